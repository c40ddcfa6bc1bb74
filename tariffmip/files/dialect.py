"""What a user can say about how a table was saved."""

from __future__ import annotations

from dataclasses import dataclass

from tariffmip.errors import InputError

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_MARKS = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class Dialect:
    """How a table was saved. Whatever is None is worked out from the file.

    Attributes:
        encoding: A text encoding that Python knows, such as `cp1250`.
        delimiter: The character between cells, or its name.
        decimal: The decimal mark, `.` or `,`, or its name.
        sheet: The name of a workbook's sheet.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, str | None):
                raise InputError(f"{name} must be text, not {value!r}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"unknown encoding {self.encoding!r}; cp1252 is one") from None
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError(f"delimiter must be one character or tab, not {delimiter!r}")
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            mark = _MARKS.get(self.decimal.lower(), self.decimal)
            if mark not in (".", ","):
                raise InputError(f"decimal must be point or comma, not {mark!r}")
            object.__setattr__(self, "decimal", mark)
