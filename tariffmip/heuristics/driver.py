"""What every heuristic needs around its kernels: the market, threads, the clock and offers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from tariffmip.heuristics.arrays import Scored, as_market
from tariffmip.run import Run

Value = TypeVar("Value")

SLICE = 20_000_000
"""The most consumer-tariff pairs that one kernel call should visit: some tens of milliseconds."""
WORTH_A_THREAD = 150_000
"""Tasks that visit fewer pairs are over before another thread has woken up."""


class Halt(Exception):
    """The time is up, or the user has interrupted."""


class Driver:
    """Runs one heuristic's kernels for a `Run`.

    Attributes:
        market: The instance, for the kernels.
        pairs: Consumers times tariffs, the cost of evaluating one menu.
        rng: The source of all random numbers. Only the calling thread may draw from it.
    """

    def __init__(self, run: Run, seconds: float, pool: ThreadPoolExecutor) -> None:
        self.run = run
        self._deadline = run.seconds + seconds
        self.market = as_market(run.instance)
        self.pairs = self.market.people.shape[1] * run.instance.tariffs
        self.rng = np.random.default_rng(run.settings.seed)
        self._pool = pool
        self._offered = -math.inf

    def check(self) -> None:
        """Show progress, and raise `Halt` if the heuristic must end."""
        if self.run.halt() or self.run.seconds >= self._deadline:
            raise Halt

    def improves(self, found: Scored) -> bool:
        """Whether a menu beats all that were offered."""
        return found.profit > self._offered

    def offer(self, found: Scored) -> None:
        """Hand a menu to the run, if it is the best so far."""
        if self.improves(found):
            self._offered = found.profit + 1e-12 * abs(found.profit)
            self.run.offer(self.run.instance.nearest_menu(*found.menu))

    def map(self, task: Callable[[Any], Value], items: Iterable[Any], pairs: int) -> list[Value]:
        """`task` of each item, in order, on threads if each visits enough `pairs` to pay."""
        if self.run.threads > 1 and pairs >= WORTH_A_THREAD:
            return list(self._pool.map(task, items))
        return [task(item) for item in items]


@contextmanager
def driving(run: Run, seconds: float = math.inf) -> Iterator[Driver]:
    """A driver for a block, which `Halt` ends quietly."""
    pool = ThreadPoolExecutor(run.threads)
    try:
        yield Driver(run, seconds, pool)
    except Halt:
        pass
    finally:
        pool.shutdown(cancel_futures=True)
