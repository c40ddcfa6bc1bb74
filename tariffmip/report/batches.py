"""A batch's summary as text."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from tariffmip.market.display import number

_MOST_LINES = 40


def as_text(summary: pd.DataFrame, saved_as: Path) -> str:
    """Each run of a small batch, the totals of each method, and what failed."""
    parts = [_runs(summary)] if len(summary) <= _MOST_LINES else []
    parts.append(_totals(summary))
    failed = summary[summary["error"].notna()]
    if len(failed):
        causes = failed.drop_duplicates(["instance", "error"])
        lines = [f"  {row.instance}: {row.error}" for row in causes.head(_MOST_LINES).itertuples()]
        lines += ["  ..."] * (len(causes) > _MOST_LINES)
        parts.append("\n".join([f"{len(failed):,} of {len(summary):,} runs failed:", *lines]))
    return "\n\n".join([*parts, f"Every run is in {saved_as}"])


def _runs(summary: pd.DataFrame) -> str:
    formats = {
        "profit": number,
        "bound": lambda bound: number(bound, up=True),
        "gap": "{:.4%}".format,
        "seconds": "{:.2f}".format,
    }
    columns = ["instance", "method", "seed", "status", *formats]
    return summary[columns].to_string(index=False, na_rep="", formatters=formats)


def _totals(summary: pd.DataFrame) -> str:
    outcome = summary["status"].mask(summary["error"].notna(), "failed")
    counts = {status: outcome == status for status in ("optimal", "feasible", "failed")}
    table = pd.DataFrame({"runs": 1, **counts, "seconds": summary["seconds"]})
    totals = table.groupby(summary["method"], sort=False).sum().reset_index()
    return totals.to_string(index=False, float_format="{:,.2f}".format)
