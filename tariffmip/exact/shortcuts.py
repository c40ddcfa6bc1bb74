"""Bounds that need no search. `docs/proofs.md` has the arguments."""

from __future__ import annotations

import numpy as np

from tariffmip.exact import sorted_market
from tariffmip.market.choice import TIE, first_best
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
    people = instance.consumers
    best = first_best(instance) + 2 * TIE * people.stake  # Once for a tie, and once for rounding.
    return float(np.sum(people.weight * np.maximum(best, 0.0))) * (1 + TIE)
