"""Benchmarks of the heuristics. Each part prints a Markdown table.

quality  `search` against proven optima, over many kinds of population.
scipy    `search` against SciPy's global optimisers on our kernel, at equal time.
paper    The paper's heuristics beside its Tables 1 and 2.
scale    The time and memory of `search` on large populations.
"""

from __future__ import annotations

import argparse
import json
import resource
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

import tariffmip as tm
from tariffmip.heuristics.arrays import as_market
from tariffmip.heuristics.profit import profits
from tariffmip.market.consumers import Floats

POPULATIONS: dict[str, dict[str, str]] = {
    "Table 5, high": {},
    "Table 5, low": {"a": "low", "saturation": "low", "c": "low"},
    **{kind: {"kind": kind} for kind in ("heavy-tails", "crossing", "ties", "shared-a", "big-c")},
    "competitors": {},
}
COMPETITORS = ((4, 1.8), (60, 0.9))
UNIT_COSTS = (1, 0.01, 1, 2)
PUBLISHED = {  # Quality and robustness with two tariffs, averaged in Tables 1 and 2.
    "gradient": ("99.5%, 3.3%", "99.8%, 1.0%"),
    "stochastic": ("98.7%, 1.7%", "99.3%, 1.2%"),
    "anneal": ("98.9%, 5.8%", "99.9%, 0.1%"),
}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def size(text: str) -> tuple[int, int]:
    consumers, tariffs = text.split("x")
    return int(consumers), int(tariffs)


def instances(args: argparse.Namespace) -> Iterator[tuple[str, tm.Instance]]:
    """Each has a seed of its own, counted from `--first-seed`."""
    seed = args.first_seed
    for replication in range(args.replications):
        for place, (consumers, tariffs) in enumerate(args.sizes):
            turn = replication + place
            for name, levels in POPULATIONS.items():
                rivals = COMPETITORS[: 1 + turn % 2] if name == "competitors" else ()
                people, cost = tm.generate(consumers, seed, **levels), UNIT_COSTS[turn % 4]
                yield name, tm.Instance(people, tariffs, unit_cost=cost, competitors=rivals)
                seed += 1


def proven(args: argparse.Namespace) -> Iterator[tuple[str, tm.Instance, float]]:
    """The instances that `bnb` proves, each with its bound, which is within 1e-5 of the optimum."""
    known, left_out = args.known, 0
    for name, instance in instances(args):
        key = instance.content_hash
        if key not in known:
            limits = {"gap": 1e-5, "time_limit": args.proof_time, "threads": args.threads}
            exact = tm.solve(instance, "bnb", seed=1, **limits)
            known[key] = exact.bound if exact.status == "optimal" else None
            if args.cache:
                args.cache.write_text(json.dumps(known))
        if known[key] is None:
            left_out += 1
        else:
            yield name, instance, known[key]
    print(f"\n{left_out} instances were left out, as they were not proven in time.")


def gap(profit: float, bound: float) -> float:
    return (bound - profit) / bound if bound > 1e-6 else 0.0


def summary(gaps: list[float]) -> list[object]:
    within = [sum(value <= limit for value in gaps) for limit in (1e-4, 1e-3)]
    return [len(gaps), *within, f"{statistics.fmean(gaps):.4%}", f"{max(gaps):.4%}"]


SUMMARY = ("Instances", "Within 0.01%", "Within 0.1%", "Mean gap", "Largest gap")


def quality(args: argparse.Namespace) -> None:
    groups: dict[str, list[float]] = defaultdict(list)
    for name, instance, bound in proven(args):
        found = tm.solve(instance, "search", threads=args.threads, options={"effort": args.effort})
        for group in (name, f"{len(instance.consumers)} × {instance.tariffs}", "all"):
            groups[group].append(gap(found.profit, bound))
    order = sorted(groups, key=lambda group: (group == "all", group not in POPULATIONS))
    print_table(("Group", *SUMMARY), ([group, *summary(groups[group])] for group in order))


def with_scipy(name: str, instance: tm.Instance, seconds: float) -> float:
    """The best profit of one of SciPy's optimisers, started again until the time is up."""
    from scipy import optimize

    market, best = as_market(instance), -np.inf
    limits = optimize.Bounds(market.low.ravel(), market.high.ravel())
    rng, deadline = np.random.default_rng(0), time.thread_time() + seconds

    def loss(x: Floats) -> Floats:
        nonlocal best
        earned = profits(market, np.ascontiguousarray(x.T).reshape(-1, *market.low.shape))
        best = max(best, earned.max())
        if time.thread_time() > deadline:
            raise TimeoutError
        return -earned if x.ndim > 1 else -earned[0]

    evolution = {"vectorized": True, "updating": "deferred", "tol": 1e-6}
    try:
        while True:
            if name == "differential_evolution":
                optimize.differential_evolution(loss, limits, seed=rng, **evolution)
            else:
                optimize.dual_annealing(loss, limits, seed=rng)
    except TimeoutError:
        return float(best)


def scipy(args: argparse.Namespace) -> None:
    """On one thread, SciPy gets the processor time that `search` took, times each factor."""
    gaps: dict[str, list[float]] = defaultdict(list)
    for _, instance, bound in proven(args):
        started = time.thread_time()
        gaps["search"].append(gap(tm.solve(instance, "search", threads=1).profit, bound))
        seconds = time.thread_time() - started
        for factor in args.factors:
            for name in ("differential_evolution", "dual_annealing"):
                profit = with_scipy(name, instance, factor * seconds)
                gaps[f"{name}, {factor:g} × the time"].append(gap(profit, bound))
    rows = (
        [name, *summary(each), int(np.sum(np.array(each) < np.array(gaps["search"]) - 1e-7))]
        for name, each in gaps.items()
    )
    print_table(("Method", *SUMMARY, "Beats search"), rows)


def paper(args: argparse.Namespace) -> None:
    """Five runs on Table 5's high-heterogeneity consumers, with two tariffs and unit cost 1."""
    rows = []
    for column, sizes in enumerate(((5, 10, 15, 30), (100, 300))):
        seeds = range(args.first_seed, args.first_seed + args.replications)
        drawn = [tm.Instance(tm.generate(n, s + n), 2, unit_cost=1) for n in sizes for s in seeds]
        found = tm.validate(drawn, args.methods, threads=args.threads).rows
        for method, each in found.groupby("method", sort=False):
            ours = f"{each['quality'].mean():.1%}, {each['robustness'].mean():.1%}"
            theirs = PUBLISHED.get(method, ("", ""))[column]
            count = f"{each['proven'].sum()} of {len(each)}"
            seconds = f"{each['seconds'].mean():.2f}"
            rows.append((f"{sizes[0]} to {sizes[-1]}", method, count, ours, theirs, seconds))
    header = ("Consumers", "Method", "Proven", "Quality, robustness", "Published", "Seconds")
    print_table(header, rows)


def scale(args: argparse.Namespace) -> None:
    """The memory is the process's peak so far, so the sizes should rise."""

    def row(consumers: int, tariffs: int) -> Sequence[object]:
        instance = tm.Instance(tm.generate(consumers, args.first_seed), tariffs, unit_cost=1)
        started = time.process_time()
        found = [tm.solve(instance, "search", seed=s, threads=args.threads) for s in range(3)]
        used = (time.process_time() - started) / len(found)
        earned = [result.profit for result in found]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return (
            f"{consumers:,} × {tariffs}",
            f"{statistics.median(result.seconds for result in found):.3f}",
            f"{used:.3f}",
            f"{gap(min(earned), max(earned)):.4%}",
            f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f}",
        )

    header = ("Size", "Seconds", "Processor seconds", "Spread of 3 seeds", "Peak MB")
    print_table(header, (row(*each) for each in args.large))


def main() -> None:
    parts = {part.__name__: part for part in (scale, quality, scipy, paper)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--parts", nargs="+", choices=parts, default=list(parts))
    sizes = [(15, 2), (30, 2), (100, 2), (300, 2), (1000, 1), (15, 3), (30, 3), (60, 3), (10, 4)]
    add("--sizes", nargs="+", type=size, default=sizes, help="as in 100x2, for quality and scipy")
    large = [(100, 3), (1000, 4), (5000, 3), (1_000_000, 3)]
    add("--large", nargs="+", type=size, default=large, help="the sizes for scale")
    add("--replications", type=int, default=2)
    add("--first-seed", type=int, default=70_000, help="search was tuned on lower seeds")
    add("--proof-time", type=float, default=5.0, help="seconds for each proof")
    add("--cache", type=Path, help="a JSON file that keeps the proven bounds between runs")
    add("--effort", type=float, default=1.0, help="of search, for quality")
    add("--factors", nargs="+", type=float, default=[1.0], help="SciPy's time over search's")
    add("--methods", default="gradient,stochastic,anneal,search", help="for paper")
    add("--threads", type=int)
    args = parser.parse_args()
    args.known = json.loads(args.cache.read_text()) if args.cache and args.cache.exists() else {}
    tm.solve(tm.Instance(tm.generate(2), 1), "search")  # Compilation is not to be timed.
    for name in args.parts:
        print(f"\n## {name}")
        parts[name](args)


if __name__ == "__main__":
    main()
