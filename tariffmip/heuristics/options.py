"""The parameters of a heuristic, from the `options` of `solve`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from tariffmip.errors import InputError, amount, unknown

Options = TypeVar("Options")

MOST_MENUS = 100_000
"""The most starts or candidates, which are all held in memory."""


def read_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """A method's dataclass of options. Names that it does not have are refused."""
    known = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    for name in given:
        if name not in known:
            raise unknown("option", name, known)
    return kind(**given)


def fraction(name: str, value: object) -> None:
    """Refuse a value that is not above 0 and at most 1."""
    if amount(name, value, positive=True) > 1:
        raise InputError(f"{name} must be a fraction, at most 1, not {value}")
