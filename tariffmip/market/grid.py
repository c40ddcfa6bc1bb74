"""Multiples of a step, as the decimal numbers that a price list would print."""

from __future__ import annotations

import math
from fractions import Fraction


def multiple(index: int, step: float) -> float:
    """`index` steps: three steps of 0.1 are 0.3, not 0.30000000000000004."""
    return float(index * Fraction(repr(step)))


def steps_in(value: float, step: float) -> Fraction:
    """How many steps make `value`, reading both as the decimals that they print as."""
    return Fraction(repr(float(value))) / Fraction(repr(step))


def round_up(value: float, step: float | None) -> float:
    """The lowest multiple from `value` on; `value` itself if there is no step."""
    return value if step is None else multiple(math.ceil(steps_in(value, step)), step)


def round_down(value: float, step: float | None) -> float:
    """The highest multiple up to `value`; `value` itself if there is no step."""
    return value if step is None else multiple(math.floor(steps_in(value, step)), step)


def round_nearest(value: float, step: float | None) -> float:
    """The multiple nearest to `value`; `value` itself if there is no step."""
    return value if step is None else multiple(round(value / step), step)
