"""Saved results."""

from __future__ import annotations

import json
from pathlib import Path

from tariffmip.errors import InputError
from tariffmip.files.writing import write_json
from tariffmip.market.result import FORMAT, Result


def write_result(result: Result, path: str | Path) -> None:
    """Save a result as JSON, with all that is needed to check it again."""
    write_json(result.to_dict(), path)


def read_result(path: str | Path) -> Result:
    """Open a saved result."""
    try:
        data = json.loads(Path(path).read_bytes())
        if data["format"] != FORMAT:
            raise InputError(f"it has format {data['format']!r}; this release reads {FORMAT}")
        return Result.from_dict(data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a saved result: {error}") from None
