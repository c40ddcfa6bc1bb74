"""Whether the held-out estimate tracks a menu's true profit, on simulated usage.

Each trial draws a sample from a known population, observes its usage with noise, calibrates,
solves and estimates. The truth is the same menu's profit in a large fresh sample. Errors are
shares of the mean truth; the table gives their mean, and its standard error.
"""

import argparse

import numpy as np
import pandas as pd

import tariffmip as tm

PRICES = np.linspace(0, 6, 13)
POPULATION = 200_000


def draw(size: int, seed: int, kind: str) -> tm.Consumers:
    """Consumers without c, which usage cannot reveal."""
    people = tm.generate(size, seed, kind=kind)
    return tm.Consumers(people.a, people.b)


def observe(people: tm.Consumers, noise: float, seed: int) -> pd.DataFrame:
    """Everyone's usage at each price, with proportional noise."""
    usage = np.array([people.usage(price) for price in PRICES])
    usage *= np.random.default_rng(seed).lognormal(-(noise**2) / 2, noise, usage.shape)
    ids, prices = np.meshgrid(np.arange(len(people)), PRICES)
    return pd.DataFrame({"id": ids.ravel(), "price": prices.ravel(), "usage": usage.ravel()})


def trial(size: int, seed: int, population: tm.Instance, kind: str, noise: float) -> list[float]:
    """The errors in sample and held out, the truth, and whether the interval held it."""
    consumers = tm.calibrate(observe(draw(size, seed, kind), noise, seed)).consumers
    result = tm.solve(population.replace(consumers=consumers), "search", threads=1)
    estimate = tm.holdout(result, seed=seed, threads=1)
    truth = tm.evaluate(population, result.menu).profit / POPULATION * len(consumers)
    covered = estimate.low <= truth <= estimate.high
    return [estimate.in_sample - truth, estimate.expected - truth, truth, covered]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 100, 300])
    parser.add_argument("--kinds", nargs="+", default=["table5", "heavy-tails"])
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--noise", type=float, default=0.1)
    arguments = parser.parse_args()

    print("| Population | Sample | In-sample error | Held-out error | 95% interval holds truth |")
    print("|---|" + "--:|" * 4)
    for kind in arguments.kinds:
        population = tm.Instance(draw(POPULATION, 0, kind), tariffs=2, unit_cost=1)
        for size in arguments.sizes:
            seeds = range(1, arguments.trials + 1)
            rows = np.array([trial(size, s, population, kind, arguments.noise) for s in seeds])
            shares = rows[:, :2] / rows[:, 2].mean()
            mean, error = shares.mean(axis=0), shares.std(axis=0, ddof=1) / np.sqrt(len(rows))
            errors = " | ".join(f"{mean[k]:+.1%} ± {error[k]:.1%}" for k in (0, 1))
            print(f"| {kind} | {size} | {errors} | {rows[:, 3].sum():.0f} of {len(rows)} |")


if __name__ == "__main__":
    main()
