"""Bounds that need no search. `docs/proofs.md` has the arguments."""

from __future__ import annotations

import numpy as np

from tariffmip.exact import sorted_market
from tariffmip.market.choice import TIE, outside_surplus
from tariffmip.market.instance import Instance
from tariffmip.run import Run


def apply(run: Run) -> None:
    """Give the run each bound that holds for its instance, and any menu that comes with one."""
    run.prove(welfare_bound(run.instance))
    if sorted_market.applies(run.instance):
        menu, bound = sorted_market.solve(run.instance)
        run.offer(menu)
        run.prove(bound)


def welfare_bound(instance: Instance) -> float:
    """What a tariff for each consumer would earn, priced at unit cost as far as slots allow."""
    people, box, cost = instance.consumers, instance.box, instance.unit_cost
    best = np.full(len(people), -np.inf)
    for price in np.unique(np.clip(cost, box.price_low, box.price_high)):
        best = np.maximum(best, people.value(price) + (price - cost) * people.usage(price))
    best -= instance.customer_cost + outside_surplus(instance)
    best += 2 * TIE * people.stake  # Once for a tie, and once more for rounding.
    return float(people.weight @ np.maximum(best, 0.0)) * (1 + TIE)
