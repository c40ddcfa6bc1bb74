"""Split a node where its bound overestimates most. No bound depends on the choice."""

from __future__ import annotations

import math

from tariffmip.compiled import lean, lean_inlined
from tariffmip.exact.bnb import simplex, staircase
from tariffmip.exact.bnb.records import (
    BY_FIRST_PRICE,
    BY_HELPERS,
    BY_SECOND_PRICE,
    DENSITY,
    MASK_BITS,
    Record,
    Records,
    store,
)
from tariffmip.exact.bnb.region import add_cut, add_preference, grid_below, room_for_cuts
from tariffmip.market.consumers import Floats, Ints
from tariffmip.exact.bnb.demand import value, welfare

NOTHING, PRICE, FEE, DIFFERENCE, BREAK_EVEN, PREFERENCE, PATRON = range(7)
_FINEST = 1e-12
"""No range is split below this width, in units in which typical values are near 1."""


@lean
def choose(people: Records, chain: Record, work: Record, excess: float) -> tuple[int, int, int, float]:
    """What to split: its kind, the options j and m that it concerns, and its blame."""
    kind, first, second, most = NOTHING, 0, 0, 0.0
    _blame_curvature(people, chain, work, excess)
    for m in range(1, chain.size + 1):
        for j in range(m):
            if work.relaxation.stake[j, m] > 0:
                _blame_staircase(chain, work, j, m)
    for m in range(1, chain.size + 1):
        for j in range(m):
            if work.relaxation.stake[j, m] > 0:
                its_kind, blame = _blame_pair(chain, work, j, m)
                if blame > most:
                    kind, first, second, most = its_kind, j, m, blame
    for m in range(1, chain.size + 1):
        blame = _blame_price(chain, work, m) * chain.tune[25] ** work.node.streak
        if blame > most:
            kind, first, second, most = PRICE, 0, m, blame
        blame = _blame_fee(chain, work, m)
        if blame > most:
            kind, first, second, most = FEE, 0, m, blame
    if work.relaxation.patron_blame > most and room_for_cuts(work.node, chain.size) > 0:
        return PATRON, work.relaxation.patron[1], work.relaxation.patron[2], most
    return kind, first, second, most


@lean
def _blame_curvature(people: Records, chain: Record, work: Record, excess: float) -> None:
    """Blame each price for the curvature that linear cuts leave out, and a little for its width."""
    node, radius, relaxation = work.node, work.region.radius, work.relaxation
    for m in range(1, chain.size + 1):
        relaxation.price_blame[m] += chain.tune[36] * excess * radius[m]
    for index in range(node.cuts):
        cut = node.cut[index]
        if cut[5] >= 0:
            person = people[int(cut[5])]
            pull = chain.tune[37] * abs(work.programme.multiplier[relaxation.cut_row[index]])
            for j in (int(cut[0]), int(cut[1])):
                bend = min(max(person.a - node.price_low[j], 0.0), radius[j]) ** 2 * person.slope
                relaxation.price_blame[j] += pull * bend


@lean
def _blame_staircase(chain: Record, work: Record, j: int, m: int) -> None:
    """Share out a staircase's overestimate among the ranges that cause it."""
    lp, relaxation = work.programme, work.relaxation
    row, doubt = relaxation.row[j, m], relaxation.doubt[j, m]
    z, corner = simplex.form(lp, row, lp.point), lp.at[row]
    hull = lp.value[corner] + lp.multiplier[row] * (z - lp.place[corner])
    relaxation.pair_blame[j, m] += chain.tune[4] * max(
        hull - staircase.height_at(relaxation, j, m, z), 0.0
    )
    if doubt[DENSITY] == 0:
        return
    # Moving the steps is worth their density, but no more than the pull of the fees on them.
    pull = (
        chain.tune[16] * abs(lp.multiplier[row])
        + chain.tune[17] * relaxation.takers[m, 0]
        + chain.tune[18]
    )
    scale = min(pull / doubt[DENSITY], chain.tune[19])
    span = relaxation.z_high[j, m] - relaxation.z_low[j, m]
    relaxation.pair_blame[j, m] += chain.tune[6] * scale * doubt[DENSITY] * span
    if _has_few(chain, work, j, m):
        relaxation.pair_blame[j, m] += chain.tune[27] * scale * (doubt[BY_FIRST_PRICE] + doubt[BY_SECOND_PRICE]) / relaxation.undecided[j, m]
        scale *= chain.tune[28]
    relaxation.price_blame[j] += scale * doubt[BY_FIRST_PRICE]
    relaxation.price_blame[m] += scale * doubt[BY_SECOND_PRICE]
    if doubt[BY_HELPERS] > 0:
        helper = relaxation.helper[j, m]
        relaxation.pair_blame[helper[0], helper[1]] += chain.tune[5] * scale * doubt[BY_HELPERS]


@lean
def _blame_pair(chain: Record, work: Record, j: int, m: int) -> tuple[int, float]:
    """How to split a pair's range, and the blame that this can remove. Prices take the rest."""
    region, relaxation = work.region, work.relaxation
    if _has_few(chain, work, j, m):
        return PREFERENCE, chain.tune[29] * relaxation.pair_blame[j, m]
    radii = region.radius[j] + region.radius[m]
    if j == m - 1 and j > 0 and region.centre[j] - region.centre[m] < chain.tune[7] * radii:
        kind = BREAK_EVEN
        low, high = _break_even_range(work, m)
        width, blur = high - low, chain.tune[8] * relaxation.slope[j, m] * (radii + chain.tune[13])
    else:
        kind, doubt = DIFFERENCE, relaxation.doubt[j, m]
        width = relaxation.z_high[j, m] - relaxation.z_low[j, m]
        width *= room_for_cuts(work.node, chain.size) > 0
        blur = (
            chain.tune[20]
            * (doubt[BY_FIRST_PRICE] + doubt[BY_SECOND_PRICE])
            / (doubt[DENSITY] + 1e-200)
        )
        blur += chain.tune[30] * max(width - max(region.limit[j, m] + region.limit[m, j], 0.0), 0.0)
        blur += chain.tune[21] * radii * (relaxation.slope[j, m] * radii + 0.01)
    share = width / (width + blur) if width > _FINEST else 0.0
    blame = relaxation.pair_blame[j, m]
    if radii > 0:
        relaxation.price_blame[j] += chain.tune[12] * blame * (1 - share) * region.radius[j] / radii
        relaxation.price_blame[m] += chain.tune[12] * blame * (1 - share) * region.radius[m] / radii
    return kind, blame * share * (chain.tune[9] if kind == BREAK_EVEN else 1.0)


@lean_inlined
def _has_few(chain: Record, work: Record, j: int, m: int) -> bool:
    """Whether a pair is best split on one of its undecided consumers."""
    few = work.relaxation.undecided[j, m] <= chain.tune[26]
    return few and room_for_cuts(work.node, chain.size) > 0


@lean
def _pivotal(people: Records, chain: Record, members: Ints, work: Record, j: int, m: int) -> int:
    """The consumer undecided between two options who has much at stake near the maximiser."""
    node, centre, relaxation, lp = work.node, work.region.centre, work.relaxation, work.programme
    low, high = relaxation.z_low[j, m], relaxation.z_high[j, m]
    aim = _toward(low, high, simplex.form(lp, relaxation.row[j, m], lp.point), chain.tune[31])
    best, most = 0, -1.0
    for index in range(node.first, node.first + node.count):
        if members[index] >> j & members[index] >> m & 1:
            person = people[members[index] >> MASK_BITS]
            threshold = value(person, centre[m]) - (value(person, centre[j]) if j else 0.0)
            stake = welfare(person, chain, centre[m]) - (welfare(person, chain, centre[j]) if j else 0.0)
            score = person.weight * (abs(stake) + person.tie) ** chain.tune[33]
            score /= abs(threshold - aim) + chain.tune[32] * (high - low) + _FINEST
            if score > most:
                best, most = members[index] >> MASK_BITS, score
    return best


@lean_inlined
def _break_even_range(work: Record, m: int) -> tuple[float, float]:
    """The part of the range that is worth splitting: around the undecided consumers' usage."""
    relaxation, node = work.relaxation, work.node
    mean = (relaxation.x[m - 1, m] + relaxation.y[m - 1, m]) / 2
    low, high = max(node.even_low[m], -0.1 * mean), min(node.even_high[m], 3 * mean)
    return low, max(low, high)


@lean_inlined
def _blame_price(chain: Record, work: Record, m: int) -> float:
    node, relaxation, radius = work.node, work.relaxation, work.region.radius[m]
    width = node.price_high[m] - node.price_low[m]
    step = chain.price_step[m]
    if width < _FINEST or grid_below(node.price_high[m], step) <= node.price_low[m]:
        return 0.0
    curvature = relaxation.takers[m, 1] * radius**2 * chain.tune[10]
    off_grid = step * (
        relaxation.takers[m, 1] * step + abs(work.programme.gradient[2 * m + 1]) + _FINEST
    )
    return (relaxation.price_blame[m] + curvature) * (width / (2 * radius)) ** chain.tune[
        14
    ] + off_grid / 4


@lean_inlined
def _blame_fee(chain: Record, work: Record, m: int) -> float:
    node, step, fee = work.node, chain.fee_step[m], work.programme.point[2 * m]
    if step == 0 or grid_below(node.fee_high[m], step) <= node.fee_low[m]:
        return 0.0
    off_grid = abs(fee - grid_below(fee + step / 2, step))
    return work.relaxation.takers[m, 0] * off_grid + _FINEST * step


@lean_inlined
def _toward(low: float, high: float, point: float, pull: float) -> float:
    """The middle of a range, moved part of the way to a point."""
    return (1 - pull) * (low + high) / 2 + pull * min(max(point, low), high)


@lean
def split(
    people: Records, chain: Record, members: Ints, work: Record, kind: int, j: int, m: int, below: Floats, above: Floats
) -> None:
    """Store the two halves of the node."""
    node, region, relaxation, lp = work.node, work.region, work.relaxation, work.programme
    node.streak = 0 if kind == PRICE else node.streak + (kind in (DIFFERENCE, BREAK_EVEN))
    if kind in (PREFERENCE, PATRON):
        owner = relaxation.patron[0] if kind == PATRON else _pivotal(people, chain, members, work, j, m)
        add_preference(node, owner, m, j)
        node.struck = owner << MASK_BITS | 1 << j
        store(node, chain.size, below)
        node.cuts -= 1
        add_preference(node, owner, j, m)
        node.struck = owner << MASK_BITS | 1 << m
        store(node, chain.size, above)
        return
    if kind == DIFFERENCE:
        x, y = relaxation.x[j, m], relaxation.y[j, m]
        z = simplex.form(lp, relaxation.row[j, m], lp.point)
        at = _toward(relaxation.z_low[j, m], relaxation.z_high[j, m], z, chain.tune[11])
        add_cut(node, region, j, m, x, y, at)
        store(node, chain.size, below)
        node.cuts -= 1
        add_cut(node, region, m, j, y, x, -at)
        store(node, chain.size, above)
        return

    if kind == BREAK_EVEN:
        lows, highs, step = node.even_low, node.even_high, 0.0
        low, high = _break_even_range(work, m)
        at = _toward(low, high, (relaxation.x[j, m] + relaxation.y[j, m]) / 2, 0.7)
    elif kind == PRICE:
        lows, highs, step = node.price_low, node.price_high, chain.price_step[m]
        at = _toward(lows[m], highs[m], region.centre[m] + lp.point[2 * m + 1], chain.tune[15])
    else:
        lows, highs, step = node.fee_low, node.fee_high, chain.fee_step[m]
        at = _toward(lows[m], highs[m], lp.point[2 * m], 1.0)
    high = highs[m]
    highs[m] = at = grid_below(min(at, high - step / 2), step)
    store(node, chain.size, below)
    lows[m], highs[m] = at + step, high
    store(node, chain.size, above)
