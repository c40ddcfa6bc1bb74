"""One consumer's usage, value and welfare, at a price and over a range of prices."""

from __future__ import annotations

import math

from tariffmip.compiled import inlined
from tariffmip.exact.bnb.records import Record


@inlined
def usage(person: Record, price: float) -> float:
    """The units used (4)."""
    return max(person.a - price, 0.0) * person.slope


@inlined
def mean_usage(person: Record, node: Record, m: int) -> tuple[float, float]:
    """Bounds on the mean usage between the prices of tariffs m - 1 and m. Usage is convex."""
    fewest = usage(person, (node.price_high[m - 1] + node.price_high[m]) / 2)
    most = (usage(person, node.price_low[m - 1]) + usage(person, node.price_low[m])) / 2
    return fewest, most


@inlined
def value(person: Record, price: float) -> float:
    """The surplus before the fee (7), less that of staying away."""
    return max(person.a - price, 0.0) ** 2 * person.slope / 2 + person.c


@inlined
def welfare(person: Record, chain: Record, price: float) -> float:
    """The consumer's surplus plus the firm's profit, in which the fee cancels."""
    margin = (price - chain.unit_cost) * usage(person, price) - chain.customer_cost
    return value(person, price) + margin


@inlined
def weigh(person: Record, chain: Record, node: Record, j: int, outlook: Record) -> None:
    """Fill in the range of welfare under option j. It peaks where price is nearest to unit cost."""
    if j:
        low, high = node.price_low[j], node.price_high[j]
        outlook.best[j] = welfare(person, chain, min(max(chain.unit_cost, low), high))
        outlook.worst[j] = min(welfare(person, chain, low), welfare(person, chain, high))


@inlined
def look(person: Record, mask: int, size: int, node: Record, outlook: Record) -> int:
    """Fill in the consumer's view of the options in the mask, and return their number."""
    count = 0
    for j in range(size + 1):
        outlook.options[count] = j
        count += mask >> j & 1
    for j in range(1, size + 1):  # Doing all of them is quicker than asking which.
        outlook.most[j] = value(person, node.price_low[j])
        outlook.least[j] = value(person, node.price_high[j])
    return count


@inlined
def most_value(region: Record, outlook: Record, j: int, tilt: float) -> float:
    """The maximum of value + tilt·ξ under option j. Value is convex, so it is at an end."""
    swing = tilt * region.radius[j]
    return max(outlook.most[j] - swing, outlook.least[j] + swing)


@inlined
def least_value(person: Record, node: Record, region: Record, j: int, tilt: float) -> float:
    """The minimum of value + tilt·ξ for a tilt of 0 or more. It is where usage equals the tilt."""
    price = min(max(person.a - tilt * person.b, node.price_low[j]), node.price_high[j])
    return value(person, price) + tilt * (price - region.centre[j]) if j else 0.0


@inlined
def least_lead(
    person: Record, node: Record, region: Record, outlook: Record, m: int, j: int
) -> float:
    """A lower bound on the surplus of option m less that of j, in the whole region."""
    ahead = least_value(person, node, region, m, region.y[j, m])
    return ahead - most_value(region, outlook, j, region.x[j, m]) - region.limit[j, m]


@inlined
def is_beaten(
    person: Record, j: int, count: int, node: Record, region: Record, outlook: Record
) -> bool:
    """Whether another option of the outlook always leads option j by more than a tie."""
    lead = -math.inf
    for place in range(count):
        m = outlook.options[place]
        if m != j:
            lead = max(lead, least_lead(person, node, region, outlook, m, j))
    return lead > (person.tie if j else person.stay)


@inlined
def welfare_gain(
    person: Record, chain: Record, node: Record, outlook: Record, m: int, j: int
) -> float:
    """An upper bound on the welfare of option m less that of j. Both have been weighed."""
    gain = outlook.best[m] - outlook.worst[j]
    if j == 0 or m == 0:
        return gain
    # Prices are ordered, and a move along them adds welfare only toward unit cost.
    dear, cheap = node.price_high[min(j, m)], node.price_low[max(j, m)]
    toward = min(dear, person.a) - chain.unit_cost if m > j else chain.unit_cost - cheap
    return min(gain, max(toward, 0.0) * max(min(dear, person.a) - cheap, 0.0) * person.slope)
