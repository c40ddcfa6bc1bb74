"""Reading instances."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

from tariffmip.errors import InputError
from tariffmip.market.consumers import Consumers
from tariffmip.market.instance import Instance

INSTANCE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".toml")


def read(path: str | Path, **overrides: Any) -> Instance:
    """Read a consumer table. Keywords are those of `Instance`."""
    try:
        with Path(path).open(newline="") as file:
            columns: Any = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
        consumers = Consumers(**columns)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    return Instance(consumers, name=Path(path).stem, **overrides)
