"""How profit responds to one fee or price while the rest of the menu stays put.

A consumer takes the tariff up to some threshold, and a fallback beyond it. So one pass over the
consumers gives a whole curve, where the choice rule would need a pass for each point.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tariffmip.market.choice import NOTHING, TIE, choose
from tariffmip.market.consumers import Consumers, Floats
from tariffmip.market.instance import Instance
from tariffmip.market.tariffs import Menu, Tariff


class Response(NamedTuple):
    """One tariff, and what each consumer would get, use, pay as a fee and earn us without it."""

    instance: Instance
    tariff: Tariff
    surplus: Floats
    usage: Floats
    fee: Floats
    margin: Floats

    def to_fee(self, fees: Floats) -> Floats:
        """The menu's profit at each of some rising fees of this tariff."""
        market, people, price = self.instance, self.instance.consumers, self.tariff.price
        usage = people.usage(price)
        highest_fee = people.value(price) - self._to_beat(wins_ties=usage >= self.usage)
        gain = (price - market.unit_cost) * usage - market.customer_cost - self.margin
        takers, gained = _sums_from(fees, highest_fee, people.weight, people.weight * gain)
        return self._profit_without + fees * takers + gained

    def to_price(self, prices: Floats) -> Floats:
        """The menu's profit at each of some rising usage prices of this tariff."""
        market, people, fee = self.instance, self.instance.consumers, self.tariff.fee
        # Of two tied tariffs, the one with the higher fee has the higher usage.
        needed = self._to_beat(wins_ties=fee >= self.fee) + fee - people.c
        choke = np.where(people.a > 0, people.a, -np.inf)
        highest_price = np.where(needed > 0, choke - np.sqrt(2 * people.b * np.abs(needed)), np.inf)
        gain = fee - market.customer_cost - self.margin
        (gained,) = _sums_from(prices, highest_price, people.weight * gain)
        slope = people.weight * people.slope
        most, lost = _sums_from(prices, np.minimum(highest_price, choke), people.a * slope, slope)
        return self._profit_without + gained + (prices - market.unit_cost) * (most - prices * lost)

    @property
    def _profit_without(self) -> float:
        return float(np.sum(self.instance.consumers.weight * self.margin))

    def _to_beat(self, wins_ties: np.ndarray) -> Floats:
        return self.surplus + np.where(wins_ties, -TIE, TIE) * self.instance.consumers.stake


def responses(instance: Instance, menu: Menu) -> Iterator[Response]:
    """One response for each tariff of the menu."""
    people = instance.consumers
    option, chosen = _outcome(instance, menu)
    for j, tariff in enumerate(menu):
        fallback = chosen.copy()
        takers = np.flatnonzero(option == j)
        if len(takers):
            theirs = Consumers(people.a[takers], people.b[takers], people.c[takers])
            market = Instance(theirs, **instance.terms())
            fallback[:, takers] = _outcome(market, menu[:j] + menu[j + 1 :])[1]
        yield Response(instance, tariff, *fallback)


def _outcome(instance: Instance, menu: Menu) -> tuple[np.ndarray, Floats]:
    """Each consumer's option, and the four rows that a `Response` keeps of it."""
    choices = choose(instance, menu)
    fees = np.array([0.0, *(offer.fee for offer in (*menu, *instance.competitors))])
    fee = fees[choices.option - NOTHING]
    return choices.option, np.stack([choices.surplus, choices.usage, fee, choices.margin])


def _sums_from(points: Floats, thresholds: Floats, *columns: Floats) -> list[Floats]:
    """For each point, each column's sum over the rows whose threshold is that point or more."""
    reached = np.searchsorted(points, thresholds, side="right")
    totals = (np.bincount(reached, column, len(points) + 1) for column in columns)
    return [total[::-1].cumsum()[::-1][1:] for total in totals]
