"""Numbers as people write them: decimal commas, thousands separators and currency signs."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tariffmip.errors import RowError
from tariffmip.market.consumers import Floats

Cells = Sequence[Any] | Floats
"""A column: text, or what a workbook, a Parquet file or a DataFrame holds."""

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-"}
_MARK_NAMES = {".": "point", ",": "comma"}


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    # Groups of two before the last group of three are India's lakhs and crores.
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{separator} '’])(?:\d{{2,3}}(?P=by))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
# Typographic and full-width signs, and invisible ones.
_SPELLINGS = str.maketrans("−–－．，\u00a0\u202f\u2009", "---.,   ", "\u200b\u200e\u200f\ufeff")


@functools.lru_cache(maxsize=4096)
def parse(text: str, mark: str) -> float | None:
    """The number that some text stands for, given the decimal mark; None if there is none."""
    if not (match := _GRAMMARS[mark].fullmatch(text) or _GRAMMARS[mark].fullmatch(_bare(text))):
        return None
    digits = match[0].replace(match["by"], "") if match["by"] else match[0]
    return float(digits.replace(mark, "."))


def _bare(text: str) -> str:
    """Without padding, a spreadsheet's text marks, a currency sign or an accountant's minus."""
    text = text.translate(_SPELLINGS).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    for sign in {letter for letter in text if unicodedata.category(letter) == "Sc"}:
        text = re.sub(rf"^([(+-]?) *\{sign} *| *\{sign}(\)?)$", r"\1\2", text, count=1)
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", text)


def decimal_mark(columns: Mapping[str, Cells], *, presume_point: bool) -> str | None:
    """The mark of the first cell that can be read in only one way; None if it does not matter.

    Args:
        columns: The columns that should hold numbers.
        presume_point: Whether `1.234` has a decimal point unless another cell says otherwise.
    """
    doubt = None
    for name, row, text in _marked_cells(columns):
        readings = {mark: parse(text, mark) for mark in _MARK_NAMES}
        possible = [mark for mark, value in readings.items() if value is not None]
        if len(possible) == 1:
            return possible[0]
        if possible and doubt is None and not (presume_point and "." in text):
            doubt = RowError(
                row,
                f"{name} is {text.strip()!r}, which may mean {readings['.']:g} or "
                f"{readings[',']:g}: add --decimal point or --decimal comma",
            )
    if doubt is not None:
        raise doubt
    return None


def _marked_cells(columns: Mapping[str, Cells]) -> Iterator[tuple[str, int, str]]:
    for name, cells in columns.items():
        for row, cell in enumerate(() if isinstance(cells, np.ndarray) else cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                yield name, row, cell


def to_numbers(name: str, cells: Cells, mark: str, *, gaps: bool) -> Floats:
    """A column as floats. With `gaps`, an empty cell or an `NA` is NaN rather than an error."""
    if isinstance(cells, np.ndarray):
        return cells
    with suppress(TypeError, ValueError):  # Most columns are plain, and this is much faster.
        if mark == "." and "_" not in "".join(cells):
            return np.array(list(map(float, cells)))
    return np.array([_to_number(name, row, cell, mark, gaps) for row, cell in enumerate(cells)])


def _to_number(name: str, row: int, cell: Any, mark: str, gaps: bool) -> float:
    if isinstance(cell, float):
        return cell
    text = "" if cell is None else str(cell).strip()
    if (value := parse(text, mark)) is not None:
        return value
    if gaps and text.lower() in _MISSING:
        return math.nan
    if not text:
        raise RowError(row, f"{name} is empty")
    shown = repr(text if len(text) <= 40 else f"{text[:40]}...")
    if any(parse(text, other) is not None for other in _MARK_NAMES):
        raise RowError(
            row, f"{name} is {shown}, but this table's numbers have a decimal {_MARK_NAMES[mark]}"
        )
    raise RowError(row, f"{name} must be a number, not {shown}")
