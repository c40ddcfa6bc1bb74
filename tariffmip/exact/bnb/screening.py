"""Strike the options that a consumer takes at no menu of a node."""

from __future__ import annotations

from tariffmip.compiled import lean, lean_inlined
from tariffmip.exact.bnb.demand import is_beaten, look, usage, welfare
from tariffmip.exact.bnb.records import MASK, MASK_BITS, Record, Records
from tariffmip.market.consumers import Ints



@lean
def screen(people: Records, chain: Record, members: Ints, work: Record) -> bool:
    """Narrow each member's options, and list those who stay unsettled after the node's old list.

    Along the way, sum up who is undecided between each pair of options. Returns False if a
    consumer has no option left, as the node then holds no menu.
    """
    node, region, outlook, size = work.node, work.region, work.outlook, chain.size
    _forget_pairs(size, work.relaxation)
    start = end = node.first + node.count
    for index in range(node.first, start):
        row, mask = members[index] >> MASK_BITS, members[index] & MASK
        person = people[row]
        if row == node.struck >> MASK_BITS:
            mask &= ~node.struck
        if mask & (mask - 1):
            mask = _strike_by_break_even(person, mask, size, node, region)
            count = look(person, mask, size, node, region, outlook)
            for place in range(count):
                if is_beaten(person, outlook.options[place], count, node, region, outlook):
                    mask &= ~(1 << outlook.options[place])
        if mask == 0:
            return False
        if mask & (mask - 1):
            _count_pairs(person, chain, mask, work)
        elif _settle(person, mask, node):
            continue
        members[end] = row << MASK_BITS | mask
        end += 1
    node.first, node.count = start, end - start
    node.struck = 0
    return True


@lean_inlined
def _strike_by_break_even(
    person: Record, mask: int, size: int, node: Record, region: Record
) -> int:
    """Of two neighbouring tariffs, the cheaper by the unit wins iff mean usage passes break-even.

    Unlike a limit on fee differences, this tells two tariffs apart however alike they are.
    """
    for m in range(2, size + 1):
        fewest = usage(person, (node.price_high[m - 1] + node.price_high[m]) / 2)
        most = (usage(person, node.price_low[m - 1]) + usage(person, node.price_low[m])) / 2
        if fewest - person.blur > node.even_high[m]:
            mask &= ~(1 << (m - 1))
        elif most + person.blur < node.even_low[m] or most == 0 <= node.even_low[m]:
            mask &= ~(1 << m)
    return mask


@lean_inlined
def _settle(person: Record, mask: int, node: Record) -> bool:
    """Add a consumer with one option to its sums, unless usage stops within its price range."""
    j = 0
    while mask >> j > 1:
        j += 1
    if j == 0:
        return True
    if node.price_low[j] < person.a < node.price_high[j]:
        return False
    node.settled[j, 0] += person.weight
    if person.a >= node.price_high[j]:
        node.settled[j, 1] += person.weight * person.slope
        node.settled[j, 2] += person.weight * person.slope * person.a
    return True


@lean
def _forget_pairs(size: int, relaxation: Record) -> None:
    for m in range(1, size + 1):
        for j in range(m):
            relaxation.stake[j, m] = relaxation.slope[j, m] = 0.0
            relaxation.x[j, m] = relaxation.y[j, m] = 0.0
            relaxation.undecided[j, m] = 0


@lean_inlined
def _count_pairs(person: Record, chain: Record, mask: int, work: Record) -> None:
    """Add the consumer's usages, weighted by the welfare at stake, to each pair of their options."""
    outlook, relaxation = work.outlook, work.relaxation
    for m in range(1, chain.size + 1):
        if mask >> m & 1:
            outlook.level[m] = welfare(person, chain, work.region.centre[m])
            for j in range(m):
                if mask >> j & 1:
                    at_stake = (
                        abs(outlook.level[m] - outlook.level[j]) if j else abs(outlook.level[m])
                    )
                    stake = person.weight * (at_stake + person.tie) + 1e-200
                    relaxation.undecided[j, m] += 1
                    relaxation.stake[j, m] += stake
                    relaxation.x[j, m] += stake * outlook.usage[j]
                    relaxation.y[j, m] += stake * outlook.usage[m]
                    relaxation.slope[j, m] += stake * person.slope
