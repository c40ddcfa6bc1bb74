"""Markets with known answers, random small ones of every kind, and a choice rule of our own."""

import csv
from pathlib import Path

import numpy as np

import tariffmip as tm
from tariffmip.market.populations import KINDS

CASES = Path(__file__).parent / "cases"


def _market(a, b, weight, tariffs=None, **terms):
    return tm.Instance(tm.Consumers(a, b, weight=weight), tariffs, **terms)


# name: (instance, optimal profit). The one-tariff profits are Pindyck and Rubinfeld's.
KNOWN = {
    "tennis-1": (_market([10, 16], [1, 4], 1000, 1), 73_000),
    "tennis-2": (_market([10, 16], [1, 4], 1000, 2), 80_000),
    "keen-1": (_market([10, 16], [1, 4], [3000, 1000], 1), 1_732_000 / 11),
    "keen-2": (_market([10, 16], [1, 4], [3000, 1000], 2), 180_000),
    "computer-1": (_market([10, 8], 1, 10, 1, unit_cost=2), 370),
    "computer-2": (_market([10, 8], 1, 10, 2, unit_cost=2), 380),
    "exclude-1": (_market([50, 25], [1, 0.5], 1, 1, unit_cost=10), 800),
    "exclude-2": (_market([50, 25], [1, 0.5], 1, 2, unit_cost=10), 800),
    "loss-maker": (_market([4, 1], [1, 0.05], 1, structure="flat", unit_cost=1), 0),
}


def bracketed_cases():
    """name: (instance, profit at least, profit at most or None), from `cases/optima.txt`."""
    with (CASES / "optima.txt").open() as file:
        return {
            row["file"].removesuffix(".csv"): (
                tm.read(
                    CASES / row["file"],
                    tariffs=int(row["tariffs"]),
                    unit_cost=float(row["unit_cost"]),
                    competitors=row["competitor"].split(),
                ),
                float(row["profit_at_least"]),
                float(row["profit_at_most"]) if row["profit_at_most"] else None,
            )
            for row in csv.DictReader(file)
        }


def plain_profit(instance, menu):
    """The profit of a menu, one consumer at a time, sharing no code with the package."""
    people, total = instance.consumers, 0.0
    offers = [(*t, True) for t in menu] + [(*t, False) for t in instance.competitors]
    for a, b, c, weight in zip(people.a, people.b, people.c, people.weight, strict=True):
        options = [(0.0, False, 0.0, False, 0.0, 0.0)]
        for fee, price, ours in offers:
            usage = (a - price) / b if a > price else 0.0
            margin = fee + (price - instance.unit_cost) * usage - instance.customer_cost
            options.append((b * usage**2 / 2 + c - fee, True, usage, ours, -fee, margin * ours))
        tolerance = 1e-9 * ((a * a / (2 * b) if a else 0.0) + abs(c))
        highest = max(option[0] for option in options)
        total += weight * max(o[1:] for o in options if o[0] >= highest - tolerance)[-1]
    return total


def random_market(seed, consumers=5, tariffs=2):
    """Up to so many consumers and tariffs, with every feature of an instance but a grid."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, consumers + 1)
    drawn = tm.generate(int(size), seed, kind=str(rng.choice(list(KINDS))))
    if rng.random() < 0.2:
        drawn = drawn.take(rng.integers(0, size, size))
    idle = rng.random(size) < 0.05
    c = drawn.c - (rng.random() < 0.25) * rng.uniform(0, 15, size)
    weight = rng.uniform(0.2, 5, size) if rng.random() < 0.4 else 1
    people = tm.Consumers(drawn.a * ~idle, drawn.b * ~idle, c, weight)

    def fee():
        return round(rng.uniform(0, 0.4) * max(people.stake.mean(), 1), 1)

    def price():
        return round(rng.uniform(0, 3), 1)

    def slot():
        if rng.random() < 0.55:
            return tm.Slot()
        options = [
            tm.Slot("pay-per-use"),
            tm.Slot("flat"),
            tm.Slot(fee=fee(), price=price()),
            tm.Slot(fee=sorted([fee(), fee()])),
            tm.Slot(price=sorted([price(), price()])),
            tm.Slot(fee=(fee(), None), price=price()),
        ]
        return options[rng.integers(len(options))]

    return tm.Instance(
        people,
        structure=[slot() for _ in range(rng.integers(1, tariffs + 1))],
        unit_cost=rng.choice([0, 0.01, 1, 1, 2]),
        customer_cost=rng.choice([0, 0, 0, 1, 10]),
        competitors=[(fee(), price()) for _ in range(rng.choice([0, 0, 0, 1, 1, 2]))],
    )
