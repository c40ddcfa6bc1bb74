"""Random moves of prices, each followed by sweeps that fit the fees to it.

The kernels draw nothing: each move reads one row of uniform random numbers.
"""

from __future__ import annotations

import numpy as np

from tariffmip.compiled import inlined, kernel
from tariffmip.heuristics.profit import FEE, PRICE, A, Market, copy_menu, profit
from tariffmip.heuristics.sweep import Workspace, shift_fees, snap
from tariffmip.market.consumers import Floats, Ints

SLOT, KIND, SIZE, SIGN, SOURCE, REACH, CHANCE = range(7)
DRAWS = 7
"""The random numbers of one move."""

SPLIT, ALONE, SHIFT, TURN, TURN_ALL = range(5)


@inlined
def _set_price(market: Market, menu: Floats, j: int, price: float) -> None:
    menu[PRICE, j] = snap(price, market.price_step, market.low[PRICE, j], market.high[PRICE, j])


@inlined
def _set_fee(market: Market, menu: Floats, j: int, fee: float) -> None:
    menu[FEE, j] = snap(fee, market.fee_step, market.low[FEE, j], market.high[FEE, j])


@kernel
def _sweep_one(market: Market, menu: Floats, j: int, reach: float, work: Workspace) -> float:
    """Fit one fee."""
    for k in range(menu.shape[1]):
        work.members[k] = k == j
    return shift_fees(market, menu, reach, work)


@kernel
def _sweep_below(
    market: Market, menu: Floats, price: float, reach: float, work: Workspace
) -> float:
    """Shift the fees of all tariffs up to a usage price, which keeps the choice among them."""
    for k in range(menu.shape[1]):
        work.members[k] = menu[PRICE, k] <= price and market.low[FEE, k] < market.high[FEE, k]
    return shift_fees(market, menu, reach, work)


@kernel
def regrow(market: Market, menu: Floats, slots: Ints, draws: Floats, work: Workspace) -> None:
    """Withdraw some tariffs, then add each again at the best of a few prices, with its best fee.

    `draws` has the shape (slots, prices to try, 2).
    """
    for j in slots:
        menu[FEE, j], menu[PRICE, j] = market.high[FEE, j], market.high[PRICE, j]
    for n in range(len(slots)):
        j = slots[n]
        best, fee, price = -np.inf, 0.0, 0.0
        for k in range(draws.shape[1]):
            low, someone = market.low[PRICE, j], int(draws[n, k, 0] * market.people.shape[1])
            high = min(max(market.people[A, someone], market.price_scale), market.high[PRICE, j])
            high = high if high > low else market.high[PRICE, j]
            _set_price(market, menu, j, low + draws[n, k, 1] * (high - low))
            menu[FEE, j] = market.low[FEE, j]
            reach = market.high[FEE, j] if k % 2 else 2 * market.fee_scale
            earned = _sweep_one(market, menu, j, reach, work)
            if earned > best:
                best, fee, price = earned, menu[FEE, j], menu[PRICE, j]
        menu[FEE, j], menu[PRICE, j] = fee, price


@inlined
def _next_cheaper(menu: Floats, j: int) -> int:
    """The tariff to which j's heaviest users would move: it breaks even first. -1 if none."""
    found, first = -1, np.inf
    for k in range(menu.shape[1]):
        if menu[PRICE, k] < menu[PRICE, j]:
            break_even = (menu[FEE, k] - menu[FEE, j]) / (menu[PRICE, j] - menu[PRICE, k])
            if break_even < first:
                found, first = k, break_even
    return found


@kernel
def _move(
    market: Market, menu: Floats, draw: Floats, size: float, mix: Floats, work: Workspace
) -> float:
    """Change the menu by up to `size` of the market's scales, and return its new profit."""
    tariffs = menu.shape[1]
    j = int(draw[SLOT] * tariffs)
    share = size * np.exp(-mix[4] * draw[SIZE])
    change = max(share * market.price_scale, market.price_step)
    change = change if draw[SIGN] < 0.5 else -change
    reach = mix[5] * market.fee_scale * max(share, abs(change) / market.price_scale)
    other_reach = mix[6] * market.fee_scale * size * np.exp(-mix[7] * draw[REACH])

    if draw[KIND] < mix[0]:  # Settle on, or beside, another tariff of ours or of a rival.
        k = int(draw[SOURCE] * (tariffs + market.rivals.shape[1]))
        source, k = (menu, k) if k < tariffs else (market.rivals, k - tariffs)
        _set_fee(market, menu, j, source[FEE, k])
        _set_price(market, menu, j, source[PRICE, k] + (change if draw[REACH] < 0.8 else 0.0))
        return _sweep_one(market, menu, j, reach, work)
    if draw[KIND] < mix[1]:  # Change fees only.
        if draw[SOURCE] < 0.3:
            return _sweep_one(market, menu, j, other_reach, work)
        return _sweep_below(market, menu, menu[PRICE, j], other_reach, work)

    old_price, cheaper = menu[PRICE, j], _next_cheaper(menu, j)
    _set_price(market, menu, j, old_price + change)
    if cheaper < 0 or draw[KIND] < mix[2]:
        earned = _sweep_one(market, menu, j, reach, work)
        if draw[SOURCE] < mix[3]:
            return _sweep_below(market, menu, np.inf, other_reach, work)
        return earned
    # Turn the tariff about the usage at which it breaks even with the next, then refit both ends.
    break_even = (menu[FEE, cheaper] - menu[FEE, j]) / (old_price - menu[PRICE, cheaper])
    _set_fee(market, menu, j, menu[FEE, j] - (menu[PRICE, j] - old_price) * break_even)
    _sweep_below(market, menu, menu[PRICE, j], reach, work)
    return _sweep_below(market, menu, menu[PRICE, cheaper], other_reach, work)


@kernel
def walk(
    market: Market,
    menu: Floats,
    draws: Floats,
    size: float,
    heat: float,
    mix: Floats,
    work: Workspace,
) -> float:
    """Anneal from a menu, overwrite it with the best one met, and return that one's profit.

    There is a move for each row of `draws`. The temperature falls evenly from `heat` to 0.
    """
    current, trial = np.empty(menu.shape), np.empty(menu.shape)
    copy_menu(menu, current)
    earned = profit(market, menu, work.rest)
    best = earned if heat == 0 else -np.inf
    for n in range(len(draws)):
        copy_menu(current, trial)
        needed = earned + heat * (1 - n / len(draws)) * np.log(1 - draws[n, CHANCE])
        if _move(market, trial, draws[n], size, mix, work) < needed:
            continue
        checked = profit(market, trial, work.rest)  # A sweep can misjudge a three-way tie.
        if checked >= needed:
            earned = checked
            copy_menu(trial, current)
            if earned > best and 2 * n >= len(draws) * (heat > 0):
                best = earned
                copy_menu(trial, menu)
    if best == -np.inf:
        copy_menu(current, menu)
        return earned
    return best
