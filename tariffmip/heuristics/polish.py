"""The best fees and prices for a fixed assignment, by sequential quadratic programming.

With who takes what held fixed, the profit is smooth, and so are the constraints (9)-(11). Few of
them bind, so for each pair of options only the last few consumers who were nearest to switching
are watched. Option J, after the J tariffs, is the outside option. The variables are the J fees
and then the J prices; those on a grid stay where they are.
"""

from __future__ import annotations

import numpy as np

from tariffmip.compiled import inlined, kernel
from tariffmip.heuristics.profit import (
    FEE,
    PRICE,
    RIVAL_PRICE,
    SLOPE,
    TOLERANCE,
    WEIGHT,
    A,
    C,
    Market,
    lead_needed,
)
from tariffmip.heuristics.projection import project
from tariffmip.market.consumers import Floats, Ints

WATCHED = 4
"""Consumers for each ordered pair of options."""
FEE_CURVATURE = 1e-3
"""The profit is linear in the fees. This little curvature makes each step a projection."""
CONVERGED = 1e-11


@inlined
def _terms(people: Floats, i: int, menu: Floats, j: int) -> tuple[float, float, float]:
    """Consumer i's surplus, usage price and usage under option j. The usage is that with us."""
    if j == menu.shape[1]:
        return 0.0, people[RIVAL_PRICE, i], 0.0
    excess = max(people[A, i] - menu[PRICE, j], 0.0)
    usage = excess * people[SLOPE, i]
    return 0.5 * excess * usage + people[C, i] - menu[FEE, j], menu[PRICE, j], usage


@inlined
def _slack(people: Floats, i: int, menu: Floats, own: int, other: int) -> float:
    """How much surplus consumer i can lose, and still take `own` with a tolerance to spare."""
    surplus, price, _ = _terms(people, i, menu, own)
    other_surplus, other_price, _ = _terms(people, i, menu, other)
    loses_ties = other_price <= price if own == menu.shape[1] else other_price < price
    return surplus - other_surplus - (2 * people[TOLERANCE, i] if loses_ties else 0.0)


@kernel
def assign(people: Floats, menu: Floats, options: Ints) -> None:
    """Fill `options` with each consumer's choice."""
    for i in range(people.shape[1]):
        options[i], held, paid = menu.shape[1], 0.0, people[RIVAL_PRICE, i]
        for j in range(menu.shape[1]):
            surplus, price, _ = _terms(people, i, menu, j)
            if surplus - held >= lead_needed(price, paid, people[TOLERANCE, i]):
                options[i], held, paid = j, surplus, price


@kernel
def _watch(people: Floats, menu: Floats, options: Ints, watched: Ints) -> None:
    """For each pair of options, put the consumer nearest to switching first in `watched`."""
    count = len(watched)
    least, nearest = np.empty(count), np.empty(count, np.int64)
    for other in range(count):
        for own in range(count):
            least[own], nearest[own] = np.inf, -1
        for i in range(people.shape[1]):
            own = options[i]
            slack = _slack(people, i, menu, own, other)
            if slack < least[own]:
                least[own], nearest[own] = slack, i
        for own in range(count):
            moving = nearest[own] if own != other else -1
            for k in range(WATCHED):
                watched[own, other, k], moving = moving, watched[own, other, k]
                if moving == nearest[own]:
                    break


@kernel
def _quadratic_model(
    market: Market, menu: Floats, options: Ints, bend: Floats, scales: Floats, point: Floats
) -> None:
    """Fill `scales`, which make the curvature 1, and `point`, the model's scaled maximiser.

    `bend` is what the constraints add to each price's curvature.
    """
    people, tariffs = market.people, menu.shape[1]
    for j in range(tariffs):
        takers, usage, slope, everyone = 0.0, 0.0, 0.0, 0.0
        for i in range(people.shape[1]):
            weight = people[WEIGHT, i] if options[i] == j else 0.0
            excess = people[A, i] - menu[PRICE, j]
            its_slope = weight * people[SLOPE, i] if excess > 0 else 0.0
            takers, usage, slope = takers + weight, usage + excess * its_slope, slope + its_slope
            everyone += people[WEIGHT, i]
        crowd = takers if takers > 0 else 0.01 * everyone
        least = FEE_CURVATURE * crowd * market.fee_scale / market.price_scale**2
        fee_moves = market.fee_step == 0 and market.low[FEE, j] < market.high[FEE, j]
        price_moves = market.price_step == 0 and market.low[PRICE, j] < market.high[PRICE, j]
        scales[j] = fee_moves * np.sqrt(market.fee_scale / (FEE_CURVATURE * crowd))
        scales[tariffs + j] = price_moves / np.sqrt(max(2 * slope + bend[j], slope / 5, least))
        point[0, j] = takers * scales[j]
        marginal_profit = usage - (menu[PRICE, j] - market.unit_cost) * slope
        point[0, tariffs + j] = marginal_profit * scales[tariffs + j]


@kernel
def _linearise(
    market: Market,
    menu: Floats,
    watched: Ints,
    scales: Floats,
    normals: Floats,
    offsets: Floats,
    bends: Floats,
) -> int:
    """Fill a row for each limit and each watched consumer, and return how many there are.

    `bends` gets the curvature that a unit of each row's multiplier adds to each price.
    """
    people, tariffs = market.people, menu.shape[1]
    rows = 0
    for own in range(tariffs + 1):
        for other in range(tariffs + 1):
            for k in range(WATCHED):
                i = watched[own, other, k]
                if i < 0:
                    break
                square = 0.0
                for j in range(tariffs):
                    sign = 1.0 if j == other else -1.0 if j == own else 0.0
                    usage = _terms(people, i, menu, j)[2]
                    normals[rows, j] = sign * scales[j]
                    normals[rows, tariffs + j] = sign * usage * scales[tariffs + j]
                    bends[rows, j] = sign * people[SLOPE, i] if usage > 0 else 0.0
                    square += normals[rows, j] ** 2 + normals[rows, tariffs + j] ** 2
                if square > 0:
                    shrink = 1 / np.sqrt(square)
                    offsets[rows] = shrink * _slack(people, i, menu, own, other)
                    for j in range(tariffs):
                        normals[rows, j] *= shrink
                        normals[rows, tariffs + j] *= shrink
                        bends[rows, j] *= shrink
                    rows += 1

    for k in range(2 * tariffs):
        part, j = divmod(k, tariffs)
        for sign in (1.0, -1.0):
            if scales[k] > 0:
                limit = market.low[part, j] if sign > 0 else market.high[part, j]
                offsets[rows] = sign * (menu[part, j] - limit) / scales[k]
                for column in range(2 * tariffs):
                    normals[rows, column] = sign if column == k else 0.0
                    bends[rows, column // 2] = 0.0
                rows += 1
    return rows


@kernel
def polish(market: Market, menu: Floats, options: Ints, watched: Ints, steps: int) -> bool:
    """Overwrite the menu with up to so many steps, and return whether no more are of use.

    `watched` has the shape (J + 1, J + 1, WATCHED), and is -1 at first. The steps may end on a
    menu that breaks the assignment, so the caller must evaluate it.
    """
    tariffs = menu.shape[1]
    most = watched.size + 4 * tariffs
    normals, bends = np.empty((most, 2 * tariffs)), np.empty((most, tariffs))
    offsets, multipliers = np.empty(most), np.empty(most)
    point, scales, bend = np.empty((1, 2 * tariffs)), np.empty(2 * tariffs), np.empty(tariffs)
    rows = 0
    for _ in range(steps):
        for j in range(tariffs):
            bend[j] = 0.0
            for row in range(rows):
                bend[j] += multipliers[row] * bends[row, j]
        _watch(market.people, menu, options, watched)
        _quadratic_model(market, menu, options, bend, scales, point)
        rows = _linearise(market, menu, watched, scales, normals, offsets, bends)
        if not project(normals, offsets, rows, point, multipliers):
            return True

        converged = True
        for k in range(2 * tariffs):
            part, j = divmod(k, tariffs)
            small = CONVERGED * (market.fee_scale if part == FEE else market.price_scale)
            low, high = market.low[part, j], market.high[part, j]
            value = menu[part, j] + scales[k] * point[0, k]
            value = min(value, high) if value > low + small else low
            converged = converged and abs(value - menu[part, j]) <= small
            menu[part, j] = value
        if converged:
            return True
    return False
