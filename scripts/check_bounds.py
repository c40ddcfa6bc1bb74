"""Hunt for false bounds of `bnb` on many small random instances of all kinds.

Each instance is solved, and its bound and status are held against the best of: a heuristic search,
and enumeration where the instance is tiny. Then the bare tree is asked to prove that this best
profit cannot be earned, which it must fail to do. Run it from a checkout, for the tests' oracles.
"""

from __future__ import annotations

import argparse
import collections
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import tariffmip as tm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from enumeration import best_by_assignment, best_on_grid
from false_bounds import proves_less_than, random_grid_market, random_lopsided_market
from markets import plain_profit, random_market

FAMILIES = ("tiny", "small", "tiny", "three tariffs", "both steps", "one step", "lopsided", "many")
GAP, NO_MONEY = 1e-4, 1e-3
"""An optimal menu may fall short by this share, or by this amount of money."""


def draw(seed: int) -> tuple[str, tm.Instance, float]:
    """A family, an instance of it, and a profit that enumeration has found."""
    family = FAMILIES[seed % len(FAMILIES)]
    if family in ("tiny", "lopsided"):
        instance = random_market(seed, 4, 2) if family == "tiny" else random_lopsided_market(seed)
        return family, instance, best_by_assignment(instance)
    if family == "both steps":
        instance = random_grid_market(seed)
        return family, instance, best_on_grid(instance)
    if family == "one step":
        dropped = ("fee_step", "price_step")[seed // len(FAMILIES) % 2]
        return family, random_grid_market(seed).replace(**{dropped: None}), -math.inf
    size = {"small": (12, 2), "three tariffs": (6, 3), "many": (60, 2)}[family]
    return family, random_market(seed, *size), -math.inf


def check(seed: int) -> tuple[str, list[str]]:
    """The family of one instance, and what is amiss with it."""
    family, instance, known = draw(seed)
    result = tm.solve(instance, "bnb", gap=GAP, threads=1, time_limit=2)
    rival = tm.solve(instance, "search", threads=1, seed=1, options={"effort": 0.3})
    known = max(known, plain_profit(instance, rival.menu), plain_profit(instance, result.menu))
    faults = []
    if result.bound is None or known > result.bound + 1e-12 * abs(known):
        faults.append("false bound")
    if proves_less_than(instance, known):
        faults.append("false bound of the bare tree")
    if result.status != "optimal":
        faults.append("unproven")
    elif known - result.profit > max(GAP * abs(result.profit), NO_MONEY):
        faults.append("false optimal")
    for fault in faults:
        print(
            f"seed {seed}: {fault}: {result.profit}, {result.bound}, {result.stop}", file=sys.stderr
        )
    return family, faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.instances)

    tm.solve(random_market(0), "bnb")  # Compile once, before the workers start.
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    with ProcessPoolExecutor(arguments.jobs) as workers:
        for family, faults in workers.map(check, seeds, chunksize=16):
            counts[family].update(["instances", *faults])

    columns = (
        "instances",
        "false bound",
        "false bound of the bare tree",
        "false optimal",
        "unproven",
    )
    print("| family | " + " | ".join(columns) + " |\n|---|" + "--:|" * len(columns))
    counts["all"] = sum(counts.values(), collections.Counter())
    for family, count in counts.items():
        print(f"| {family} | " + " | ".join(f"{count[name]:,}" for name in columns) + " |")
    sys.exit(any(counts["all"][name] for name in columns[1:-1]))


if __name__ == "__main__":
    main()
