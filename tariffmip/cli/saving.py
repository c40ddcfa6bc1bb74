"""The files that `solve`, `evaluate` and `compare` save beside what they print."""

from __future__ import annotations

from pathlib import Path


def check_targets(instance: Path, *targets: Path | None, table: Path | None = None) -> None:
    """Refuse outputs that would overwrite the instance, its table or each other."""
    from tariffmip.files.instances import named_table
    from tariffmip.files.writing import check_outputs, check_table_name

    check_table_name(table)
    check_outputs((*targets, table), inputs=(instance, named_table(instance)))
