"""Why is `gradient` below the paper's? Try other readings of what the paper leaves open.

Each cell is the mean quality, the best of five runs over the optimum, with two tariffs.
"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Callable

import numpy as np
from benchmark_heuristics import PUBLISHED, print_table
from scipy import optimize

import tariffmip as tm
from tariffmip.heuristics.driver import driving
from tariffmip.heuristics.gradient import GradientOptions
from tariffmip.heuristics.profit import profits
from tariffmip.heuristics.starts import starts
from tariffmip.market.consumers import Floats
from tariffmip.market.settings import Settings
from tariffmip.run import Run

Population = Callable[[int, int], tm.Consumers]
Method = Callable[[tm.Instance, int], float]


def uniform(consumers: int, seed: int) -> tm.Consumers:
    """The paper draws a, b and c uniformly. These ranges are a guess."""
    return tm.Consumers(
        *np.random.default_rng(seed).uniform((1, 0.1, 0), (5, 1, 5), (consumers, 3)).T
    )


def similar(consumers: int, seed: int) -> tm.Consumers:
    return tm.generate(consumers, seed, a="low", saturation="low", c="low")


def steepest(number: int) -> Method:
    options = {"starts": number}
    return lambda market, seed: tm.solve(market, "gradient", seed=seed, options=options).profit


def quasi_newton(instance: tm.Instance, seed: int) -> float:
    """SLSQP from the starts of `gradient`, with its finite differences."""
    options, best = GradientOptions(), -np.inf
    with driving(Run(instance, Settings(seed=seed), "gradient")) as driver:
        market = driver.market
        span, unit = market.high - market.low, market.fee_scale * len(instance.consumers)
        nudges = options.step * np.eye(span.size + 1, span.size, -1)

        def loss(x: Floats) -> tuple[float, Floats]:
            nonlocal best
            earned = profits(market, market.low + (x + nudges).reshape(-1, *span.shape) * span)
            best = max(best, earned[0])
            return -earned[0] / unit, (earned[0] - earned[1:]) / options.step / unit

        for menu in starts(driver, options.starts):
            x, box = ((menu - market.low) / span).ravel(), optimize.Bounds(0, 1)
            optimize.minimize(
                loss, x, jac=True, method="SLSQP", bounds=box, options={"maxiter": 30}
            )
    return float(best)


READINGS: dict[str, tuple[Population, Method]] = {
    "`gradient` as it is": (tm.generate, steepest(100)),
    "Quasi-Newton steps (SLSQP)": (tm.generate, quasi_newton),
    "Uniform a, b and c": (uniform, steepest(100)),
    "Table 5's low heterogeneity": (similar, steepest(100)),
    "1,000 starts": (tm.generate, steepest(1000)),
    "10,000 starts": (tm.generate, steepest(10_000)),
}


def quality(population: Population, method: Method, sizes: tuple[int, ...], seeds: range) -> str:
    drawn = [tm.Instance(population(n, s + n), 2, unit_cost=1) for n in sizes for s in seeds]
    shares = [max(method(each, run) for run in range(5)) / tm.solve(each).profit for each in drawn]
    return f"{statistics.fmean(shares):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2)
    seeds = range(70_000, 70_000 + parser.parse_args().replications)
    rows = [["The paper", *(both.split(",")[0] for both in PUBLISHED["gradient"])]]
    for name, reading in READINGS.items():
        rows.append([name, *(quality(*reading, n, seeds) for n in ((5, 10, 15, 30), (100, 300)))])
    print_table(("Reading", "5 to 30 consumers", "100 and 300"), rows)


if __name__ == "__main__":
    main()
