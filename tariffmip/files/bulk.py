"""Arrow's fast parser, for large text files. It declines whatever it might read differently."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from tariffmip.files.numerals import Cells


def split(
    body: bytes, delimiter: str, width: int, places: dict[str, int]
) -> dict[str, pa.ChunkedArray] | None:
    """Some columns as text; None if a row is ragged, may be blank, or has a doubtful quote."""
    types = {str(place): pa.string() for place in places.values()}
    try:
        table = csv.read_csv(
            pa.py_buffer(body),
            csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )
    except ValueError:
        return None
    columns = {name: table[str(place)] for name, place in places.items()}
    if b" " in body:
        columns = {name: compute.ascii_trim_whitespace(cells) for name, cells in columns.items()}
    if all(compute.min(compute.binary_length(cells)).as_py() == 0 for cells in columns.values()):
        return None
    if b'"' in body:
        lines = body.count(b"\n") + 1 - len(re.findall(rb"\n(?=\n)", body))
        # Arrow lets a stray quote swallow rows, and keeps quotes that follow a space.
        if table.num_rows != lines or any(_holds(cells, '"') for cells in columns.values()):
            return None
    return columns


def as_numbers(cells: pa.ChunkedArray, mark: str | None) -> Cells:
    """Floats if all cells are plain numbers with this decimal mark, or none; else their text."""
    if mark == "." or not _holds(cells, "."):
        with suppress(ValueError):
            plain = compute.replace_substring(cells, ",", ".") if mark == "," else cells
            numbers = plain.cast(pa.float64()).combine_chunks()
            return np.from_dlpack(numbers).astype(float)  # `to_numpy` would import pandas.
    return cells.to_pylist()


def _holds(cells: pa.ChunkedArray, text: str) -> bool:
    return compute.any(compute.match_substring(cells, text)).as_py()
