"""The sharpest test of the branch and bound: ask it to prove something false.

`solve` starts from a heuristic's menu, which is often optimal, so a wrong cut would go unseen. Here
the tree gets no menu, learns none, and must fail to discard a profit that is known to be earned.
"""

import math

import numpy as np
from markets import random_market

import tariffmip as tm
from tariffmip.exact.bnb import frontier
from tariffmip.exact.bnb.problem import Problem
from tariffmip.exact.bnb.records import TASK, WORKSPACE

WORK = np.zeros(1, WORKSPACE)[0]


def proves_less_than(instance, profit, budget=150_000):
    """Whether the tree, within a budget of work, shows that every menu earns less than a profit."""
    problem = Problem(instance, 1e-6 * abs(profit))
    cutoff = (profit - 1e-9 * abs(profit) - 1.01 * problem.allowance) / problem.unit - 1e-13
    for order in problem.chains():
        if not order:
            if cutoff < 0:
                return False
            continue
        chain = problem.chain(order)
        task = np.zeros(1, TASK)[0]
        task.cutoff, task.level, task.profit, task.budget = cutoff, -math.inf, math.inf, budget
        root = frontier.Bundle(chain, *problem.root(chain, 1e30))
        left = frontier.explore(problem, root, task, np.zeros(1, np.int64), WORK)
        if left.open or task.cutoff > cutoff:
            return False
    return True


def random_lopsided_market(seed, consumers=4, tariffs=2):
    """A random market in which some rows are up to 10¹² times as large as others, in some way."""
    instance = random_market(seed, consumers, tariffs)
    people, rng = instance.consumers, np.random.default_rng([seed, 1])

    def factors(chance, most):
        return 10 ** (rng.uniform(0, most, len(people)) * (rng.random(len(people)) < chance))

    usage, c = factors(0.4, 12), people.c - (factors(0.2, 12) - 1)
    rows = tm.Consumers(people.a, people.b / usage, c, people.weight * factors(0.2, 9))
    if rng.random() < 0.5:
        return instance.replace(consumers=rows)
    capped = tm.Slot(fee=(0, 50), price=(0, instance.unit_cost))  # Out of reach of a giant's money.
    return instance.replace(consumers=rows, structure=[capped] * instance.tariffs)


def random_grid_market(seed, consumers=4, tariffs=2):
    """A random market on a coarse grid of fees and prices. Slots without a grid point widen."""
    instance = random_market(seed, consumers, tariffs)
    top = max(instance.consumers.value(0).max(), 1)
    fee_step = min(step for step in (0.5, 2, 5, 10, 20, 50, 1e3, 1e5) if top / step < 9)
    steps = {"fee_step": fee_step, "price_step": (0.5, 0.9, 1)[seed % 3]}
    try:
        return instance.replace(**steps)
    except ValueError:
        return instance.replace(tariffs=instance.tariffs, **steps)
