"""Round numbers for a menu, where they cost nothing."""

from __future__ import annotations

import numpy as np

from tariffmip.heuristics.arrays import Scored, score
from tariffmip.heuristics.profit import Market
from tariffmip.market.consumers import Floats


def _rounded(values: Floats, digits: int) -> Floats:
    return np.array([float(f"{value:.{digits}g}") for value in values.flat]).reshape(values.shape)


def tidy(market: Market, found: Scored) -> Scored:
    """The menu without the noise of floating point: (8, 4), not (7.999999999999, 4)."""
    short = _rounded(found.menu, 7)
    is_noise = np.abs(short - found.menu) <= 1e-10 * found.menu
    menu = np.clip(np.where(is_noise, short, found.menu), market.low, market.high)
    tidied = score(market, menu)
    return tidied if tidied.profit >= found.profit - market.noise else found
