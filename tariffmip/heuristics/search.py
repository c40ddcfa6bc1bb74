"""Our heuristic: a race among menus, each improved by sweeps and an exact local solver."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tariffmip.compiled import announcing_compilation
from tariffmip.errors import amount
from tariffmip.heuristics import arrays
from tariffmip.heuristics.arrays import Scored, score
from tariffmip.heuristics.driver import SLICE, Driver, driving
from tariffmip.heuristics.options import read_options
from tariffmip.heuristics.polish import WATCHED, assign, polish
from tariffmip.heuristics.profit import Market
from tariffmip.heuristics.rounding import tidy
from tariffmip.heuristics.sweep import workspace
from tariffmip.heuristics.walk import DRAWS, regrow, walk
from tariffmip.market.consumers import Consumers, Floats, Ints
from tariffmip.market.instance import Instance
from tariffmip.market.result import Stop
from tariffmip.run import Run

T: Any = dict(  # noqa: C408
    moves=30,
    rounds=1.0,
    first=24,
    last=3,
    stages=4,
    regrow=0.4,
    size=0.5,
    heat=0.3,
    hspan=3.0,
    tries=3,
    m0=0.1,
    m1=0.25,
    m2=0.5,
    m3=0.3,
    m4=4.0,
    m5=3.0,
    m6=2.0,
    m7=3.0,
    pol=2,
    sspan=1.0,
    fresh=0.1,
)


@dataclass(frozen=True)
class SearchOptions:
    """`effort` multiplies the number of attempts."""

    effort: float = 1.0

    def __post_init__(self) -> None:
        amount("effort", self.effort, positive=True)


class Attempt(NamedTuple):
    """One try at improving a menu, with all its random numbers."""

    start: Floats
    withdrawn: Ints
    prices: Floats
    moves: Floats
    size: float
    heat: float


def solve(run: Run) -> Stop:
    """The method `search`."""
    improve(run, effort=read_options(SearchOptions, run.settings.options).effort)
    return run.halt() or "finished"


@functools.cache
def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    market = arrays.as_market(Instance(Consumers([1.0], [1.0]), 1))
    _attempt(market, _plan(market, Scored(0.0, market.high), np.random.default_rng(0), True, 1.0))


def improve(run: Run, *, seconds: float = math.inf, effort: float = 1.0) -> None:
    """Search from scratch and from `run.menu`, and leave the best menu found in `run`."""
    with run.starting_up(), announcing_compilation():
        warm_up()
    with driving(run, seconds) as driver:
        whole = driver.market
        menus = [] if run.menu is None else [arrays.as_array(run.menu)]
        menus = [np.clip(menu, whole.low, whole.high) for menu in menus]
        size = 1500
        first = True
        while True:
            market = (
                whole
                if 2 * size > whole.people.shape[1]
                else arrays.sample(whole, size, driver.rng)
            )
            menus = _race(driver, market, menus, effort, first)
            if market is whole:
                break
            size, first = size * 5, False


def _race(
    driver: Driver, market: Market, menus: list[Floats], effort: float, first: bool
) -> list[Floats]:
    rng, tariffs = driver.rng, market.low.shape[1]
    pairs = market.people.shape[1] * tariffs
    field = [score(market, menu) for menu in menus]
    width = max(2, round(T["first"] * min(tariffs, 4) / 3 * effort**0.5)) if first else len(field)
    total = effort * T["rounds"] * 12 * min(tariffs, 5) ** 2
    if not first:
        total = min(total, effort * 3e6 / pairs)
    scale = 1.0 if first else 2 * market.people.shape[1] ** (-1 / 3)
    blank = Scored(-math.inf, market.high)
    field += [blank] * (width if first else 0)
    for stage in range(T["stages"]):
        per = total / T["stages"]
        for _ in range(max(1, round(per / len(field)))):
            plans = [_plan(market, parent, rng, parent is blank, scale) for parent in field]
            batch = max(1, SLICE // (4 * pairs * len(plans[0].moves)))
            for at in range(0, len(plans), batch):
                children = driver.map(
                    functools.partial(_attempt, market),
                    plans[at : at + batch],
                    4 * pairs * len(plans[0].moves),
                )
                for k, child in enumerate(children, at):
                    if child.profit > field[k].profit:
                        field[k] = child
                best = max(field, key=lambda found: found.profit)
                if market is not driver.market:
                    best = score(driver.market, best.menu)
                if driver.improves(best):
                    driver.offer(tidy(driver.market, best))
                driver.check()
        field.sort(key=lambda found: -found.profit)
        distinct = [
            f
            for k, f in enumerate(field)
            if k == 0 or field[k - 1].profit - f.profit > 100 * market.noise
        ]
        keep = max(2, round(width * (T["last"] / width) ** ((stage + 1) / (T["stages"] - 1))))
        field = (distinct * keep)[:keep]
    return [found.menu for found in field]


def _plan(
    market: Market, parent: Scored, rng: np.random.Generator, fresh: bool, scale: float
) -> Attempt:
    consumers, tariffs = market.people.shape[1], market.low.shape[1]
    kind, size, heat = rng.random(3).tolist()
    withdrawn = (
        tariffs
        if fresh or (scale == 1 and kind < T["fresh"])
        else int(scale == 1 and kind < T["regrow"])
    )
    heat = (
        0.0
        if withdrawn
        else T["heat"]
        * abs(parent.profit)
        * consumers ** (-2 / 3)
        / tariffs
        * math.exp(-T["hspan"] * heat)
    )
    return Attempt(
        parent.menu,
        rng.permutation(tariffs)[:withdrawn],
        rng.random((withdrawn, T["tries"], 2)),
        rng.random((T["moves"] * tariffs, DRAWS)),
        scale * T["size"] * (1.0 if withdrawn else math.exp(-T["sspan"] * size)),
        heat,
    )


def _attempt(market: Market, plan: Attempt) -> Scored:
    menu, work = plan.start.copy(), workspace(market)
    regrow(market, menu, plan.withdrawn, plan.prices, work)
    mix = np.array([T[f"m{k}"] for k in range(8)])
    found = Scored(walk(market, menu, plan.moves, plan.size, plan.heat, mix, work), menu)
    options = np.empty(market.people.shape[1], np.int64)
    for _ in range(T["pol"]):
        menu = found.menu.copy()
        assign(market.people, menu, options)
        polish(market, menu, options, np.full((len(menu[0]) + 1,) * 2 + (WATCHED,), -1), 16)
        polished, before = score(market, menu), found.profit
        if polished.profit >= before - market.noise:
            found = polished
        if polished.profit <= before + market.noise:
            break
    return found
