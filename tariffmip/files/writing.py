"""Writing files whole or not at all."""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tariffmip.errors import InputError
from tariffmip.files.reading import blaming
from tariffmip.files.workbooks import write_workbook
from tariffmip.market.consumers import Consumers

if TYPE_CHECKING:
    import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NO_TABLES = (".toml", ".json", ".html", ".xls", ".ods", ".gz", ".zip")


def check_writable(path: str | Path) -> None:
    """Refuse an output path now, rather than after the work is done."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a device or a pipe, not a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path}: is read-only")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse outputs that cannot be written, or would overwrite an input or each other."""
    taken = [(path, "an input") for path in inputs if path]
    for path in filter(None, outputs):
        check_writable(path)
        for other, role in taken:
            if _same_file(path, other):
                raise InputError(f"{path}: is also {role} of this command: choose another name")
        taken.append((path, "another output"))


def _same_file(path: Path, other: Path) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return os.path.normcase(os.path.realpath(path)) == os.path.normcase(os.path.realpath(other))


def check_table_name(path: str | Path | None) -> None:
    """Refuse a suffix that promises a format which `write_table` does not write."""
    if path is not None and Path(path).suffix.lower() in _NO_TABLES:
        raise InputError(f"{path}: a table is saved as .csv, .tsv, .xlsx or .parquet")


@contextmanager
def atomically(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(8)}.part{target.suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(text: str, path: str | Path) -> None:
    """Save text as UTF-8."""
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(data: Any, path: str | Path) -> None:
    """Save strict JSON."""
    write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", path)


def write_table(table: pd.DataFrame | Consumers, path: str | Path) -> None:
    """Save a DataFrame or consumers: as .xlsx, .parquet or .tsv by the suffix, else as CSV.

    Numbers keep every digit. In CSV and TSV, text that a spreadsheet would run as a formula gets
    a leading apostrophe, which this package's reader removes again.
    """
    check_table_name(path)
    frame = table.to_frame() if isinstance(table, Consumers) else table
    suffix = Path(path).suffix.lower()
    with atomically(path) as scratch, blaming(path):
        if suffix == ".xlsx":
            write_workbook(frame, scratch)
        elif suffix == ".parquet":
            frame.to_parquet(scratch, index=False)
        else:
            _write_delimited(frame, scratch, "\t" if suffix == ".tsv" else ",")


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    safe = frame.rename(columns=_guarded)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map(_guarded)
    safe.to_csv(path, sep=delimiter, index=False, lineterminator="\n", errors="backslashreplace")


def _guarded(cell: Any) -> Any:
    runs = isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{cell}" if runs and not re.fullmatch(r"-\d+", cell) else cell
