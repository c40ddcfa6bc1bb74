"""The table of methods, for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def solvers_text(table: pd.DataFrame) -> str:
    """One line a method, and then where each external solver is or how to get it."""
    methods = list(table.itertuples())
    rows = [("method", "version", "proves", "what it is")]
    for row in methods:
        proves = "optimum" if row.proves else "if global" if ":" in row.method else "nothing"
        rows.append((row.method, row.version or "not installed", proves, row.summary))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += ["", "How to get each:"]
    for row in methods:
        if row.install:
            found = f"  (found at {row.location})" if row.location else ""
            lines.append(f"  {row.method:<{widths[0]}}{row.install}{found}")
    return "\n".join(lines)
