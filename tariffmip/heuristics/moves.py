"""Random changes of a price, each followed by sweeps that fit the fees to it.

The kernels draw nothing: each move reads one row of uniform random numbers.
"""

from __future__ import annotations

import numpy as np

from tariffmip.compiled import inlined, inner
from tariffmip.heuristics.profit import FEE, PRICE, SLOPE, A, C, Market
from tariffmip.heuristics.sweep import Sweep, shift_fees, snap
from tariffmip.market.consumers import Floats

DRAWS = 7
SLOT, KIND, SIZE, SIGN, SOURCE, REACH, CHANCE = range(DRAWS)
"""The random numbers of one move."""

RELOCATE, ADJOIN, REFIT, REPRICE = 0.12, 0.42, 0.52, 0.67
"""KIND picks the first of these moves that it lies below, or else the turn."""
LOCAL = ADJOIN
"""The moves from here on keep a tariff near where it is."""

PRICE_SPAN, FEE_SPAN = 5.5, 2.0
"""The logarithm of the ratio of the largest step to the smallest. All scales between are tried."""


@inner
def set_tariff(market: Market, menu: Floats, j: int, fee: float, price: float) -> None:
    """Put into slot j the nearest tariff that it allows."""
    menu[FEE, j] = snap(fee, market.fee_step, market.low[FEE, j], market.high[FEE, j])
    menu[PRICE, j] = snap(price, market.price_step, market.low[PRICE, j], market.high[PRICE, j])


@inner
def _fit_fee(market: Market, menu: Floats, j: int, reach: float, sweep: Sweep) -> float:
    for k in range(menu.shape[1]):
        sweep.members[k] = k == j
    return shift_fees(market, menu, reach, sweep)


@inner
def _fit_fees_from(market: Market, menu: Floats, j: int, reach: float, sweep: Sweep) -> float:
    """Shift the fees of j and all tariffs with lower prices, which keeps the choice among them."""
    for k in range(menu.shape[1]):
        free = market.low[FEE, k] < market.high[FEE, k]
        sweep.members[k] = free and menu[PRICE, k] <= menu[PRICE, j]
    return shift_fees(market, menu, reach, sweep)


@inner
def relocate(market: Market, menu: Floats, j: int, who: float, where: float, sweep: Sweep) -> float:
    """Give a tariff a random price, and its best fee up to twice what someone would pay.

    Scaling by one consumer finds the tariffs that a common scale is too coarse for, such as a
    tiny fee for those who use next to nothing. Returns the profit.
    """
    people, low, high = market.people, market.low[PRICE, j], market.high[PRICE, j]
    i = int(np.sqrt(who) * people.shape[1])  # They are sorted by a, so this favours a high one.
    high = min(1.2 * people[A, i], high) if people[A, i] > low else high
    set_tariff(market, menu, j, market.low[FEE, j], low + where * (high - low))
    value = 0.5 * max(people[A, i] - menu[PRICE, j], 0.0) ** 2 * people[SLOPE, i]
    reach = 2 * (value + abs(people[C, i])) + 0.01 * market.fee_scale
    return _fit_fee(market, menu, j, reach, sweep)


@inlined
def _next_cheaper(menu: Floats, j: int) -> tuple[int, float]:
    """The tariff to which j's heaviest users would move, or -1, and the usage where they would."""
    found, first = -1, np.inf
    for k in range(menu.shape[1]):
        if menu[PRICE, k] < menu[PRICE, j]:
            break_even = (menu[FEE, k] - menu[FEE, j]) / (menu[PRICE, j] - menu[PRICE, k])
            if break_even < first:
                found, first = k, break_even
    return found, first


@inner
def move(market: Market, menu: Floats, draw: Floats, size: float, sweep: Sweep) -> float:
    """Change the menu by up to `size` times the market's scales, and return its new profit."""
    tariffs, kind = menu.shape[1], draw[KIND]
    j = int(draw[SLOT] * tariffs)
    step = max(size * market.price_scale * np.exp(-PRICE_SPAN * draw[SIZE]), market.price_step)
    change = step if draw[SIGN] < 0.5 else -step
    near = 1.5 * market.fee_scale * step / market.price_scale  # What that costs a heavy user.
    far = size * market.fee_scale * np.exp(-FEE_SPAN * draw[REACH])

    if kind < RELOCATE:
        return relocate(market, menu, j, draw[SOURCE], draw[SIZE], sweep)

    if kind < ADJOIN:  # Settle beside, or exactly on, a tariff of ours or of a competitor.
        k = int(draw[SOURCE] * (tariffs + market.rivals.shape[1]))
        source, k = (menu, k) if k < tariffs else (market.rivals, k - tariffs)
        set_tariff(market, menu, j, source[FEE, k], source[PRICE, k] + change * (draw[REACH] < 0.8))
        return _fit_fee(market, menu, j, near, sweep)

    if kind < REFIT:
        if draw[SOURCE] < 0.3:
            return _fit_fee(market, menu, j, far, sweep)
        return _fit_fees_from(market, menu, j, far, sweep)

    fee, price = menu[FEE, j], menu[PRICE, j]
    cheaper, break_even = _next_cheaper(menu, j)
    set_tariff(market, menu, j, fee, price + change)
    if kind < REPRICE or cheaper < 0:
        return _fit_fee(market, menu, j, near, sweep)

    # Turn the tariff about the usage at which it breaks even with the next, then refit both ends.
    set_tariff(market, menu, j, fee - (menu[PRICE, j] - price) * break_even, menu[PRICE, j])
    _fit_fees_from(market, menu, j, near, sweep)
    return _fit_fees_from(market, menu, cheaper, far, sweep)
