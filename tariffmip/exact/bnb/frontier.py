"""The open nodes, in bundles that threads work off side by side."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tariffmip.exact.bnb import tree
from tariffmip.exact.bnb.problem import Chain, Problem
from tariffmip.exact.bnb.records import BOUND, COUNT, FIRST, Record
from tariffmip.market.consumers import Floats, Ints

_DEPTH = 400
_ASIDE = 2000


@dataclass(frozen=True)
class Bundle:
    """A stack of nodes of one chain, with their members. The bound is the highest of theirs."""

    chain: Chain
    stack: Floats
    members: Ints
    bound: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bound", float(self.stack[:, BOUND].max()))

    @classmethod
    def of(cls, chain: Chain, stack: Floats, members: Ints) -> list[Bundle]:
        """A copy of some rows and the members that they refer to, unless there are no rows."""
        if len(stack) == 0:
            return []
        stack = stack.copy()
        start, end = stack[0, FIRST], stack[-1, FIRST] + stack[-1, COUNT]
        stack[:, FIRST] -= start
        return [cls(chain, stack, members[int(start) : int(end)].copy())]

    @property
    def size(self) -> int:
        """In bytes."""
        return self.stack.nbytes + self.members.nbytes

    def halves(self) -> list[Bundle]:
        """The same nodes in two bundles. They take turns, as neighbours are about as hard."""
        parts = (self.stack[0::2], self.stack[1::2])
        return [half for part in parts for half in Bundle.of(self.chain, part, self.members)]


class Frontier:
    """Bundles by falling bound, and among equal bounds by age, so that every run is alike.

    Attributes:
        size: Their memory in bytes.
    """

    def __init__(self, bundles: Iterable[Bundle] = ()) -> None:
        self._heap: list[tuple[float, int, Bundle]] = []
        self._ages = itertools.count()
        self.size = 0
        self.add(bundles)

    @property
    def bound(self) -> float:
        """The highest bound of any node."""
        return self._heap[0][2].bound if self._heap else -math.inf

    def copy(self) -> Frontier:
        """The same bundles, shared."""
        return Frontier(bundle for *_, bundle in sorted(self._heap))

    def add(self, bundles: Iterable[Bundle]) -> None:
        """Take bundles in."""
        for bundle in bundles:
            heapq.heappush(self._heap, (-bundle.bound, next(self._ages), bundle))
            self.size += bundle.size

    def take(self, count: int, cutoff: float) -> list[Bundle]:
        """Remove the best bundles above a cutoff. If they are too few, halve the largest."""
        taken: list[Bundle] = []
        while self.bound > cutoff and len(taken) < count:
            taken.append(heapq.heappop(self._heap)[2])
            self.size -= taken[-1].size
        while 0 < len(taken) < count:
            taken.sort(key=lambda bundle: len(bundle.stack))
            if len(taken[-1].stack) == 1:
                break
            taken += taken.pop().halves()
        return taken[::-1]


class Explored(NamedTuple):
    """What is left of a bundle after one task."""

    chain: Chain
    task: Record
    open: list[Bundle]
    aside: list[Bundle]


def explore(problem: Problem, bundle: Bundle, task: Record, halt: Ints, work: Record) -> Explored:
    """Run one task on a copy of a bundle."""
    rows, width = bundle.stack.shape
    longest = int(bundle.stack[:, COUNT].max())
    stack = np.empty((rows + _DEPTH, width))
    members = np.empty(len(bundle.members) + 4 * longest + 100_000, np.int64)
    stack[:rows], members[: len(bundle.members)] = bundle.stack, bundle.members
    aside, aside_members = np.empty((_ASIDE, width)), np.empty(longest + 200_000, np.int64)
    task["open"] = rows
    chain = bundle.chain
    tree.explore(
        problem.people, chain.record, task, stack, members, aside, aside_members, halt, work
    )
    return Explored(
        chain,
        task,
        Bundle.of(chain, stack[: task["open"]], members),
        Bundle.of(chain, aside[: task["aside"]], aside_members),
    )
