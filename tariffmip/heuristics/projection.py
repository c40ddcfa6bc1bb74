"""The nearest point of a small polyhedron, by Goldfarb and Idnani's dual active-set method."""

from __future__ import annotations

import numpy as np

from tariffmip.compiled import inlined, kernel
from tariffmip.market.consumers import Floats


@inlined
def _dot(first: Floats, row: int, second: Floats, other_row: int) -> float:
    total = 0.0
    for k in range(first.shape[1]):
        total += first[row, k] * second[other_row, k]
    return total


@kernel
def _orthogonalise(normals: Floats, row: int, basis: Floats, parts: Floats, place: int) -> float:
    """One step of Gram and Schmidt. Returns the squared length of what is left of the normal.

    That rest goes to `basis[place]`, and the multiples taken off it to `parts[place]`.
    """
    for k in range(basis.shape[1]):
        basis[place, k] = normals[row, k]
    for earlier in range(place):
        part = _dot(basis, place, basis, earlier) / parts[earlier, earlier]
        parts[place, earlier] = part
        for k in range(basis.shape[1]):
            basis[place, k] -= part * basis[earlier, k]
    parts[place, place] = _dot(basis, place, basis, place)
    return parts[place, place]


@kernel
def project(
    normals: Floats, offsets: Floats, rows: int, point: Floats, multipliers: Floats
) -> bool:
    """Move `point[0]` to the nearest x with `normals @ x + offsets >= 0` in the first `rows`.

    The normals have length 1. Fills `multipliers`, and returns False if it finds no such x.
    """
    size = normals.shape[1]
    basis, parts = np.empty((size + 1, size)), np.empty((size + 1, size + 1))
    trade, active = np.empty(size + 1), np.empty(size + 1, np.int64)
    accuracy = 1e-14 * np.sqrt(_dot(point, 0, point, 0))
    for row in range(rows):
        multipliers[row] = 0.0
    held, entering = 0, -1

    for _ in range(20 * size):
        if entering < 0:
            worst = -accuracy
            for row in range(rows):
                slack = _dot(normals, row, point, 0) + offsets[row]
                if slack < worst and multipliers[row] == 0:
                    worst, entering = slack, row
            if entering < 0:
                return True

        # Go along the active faces until the entering row holds, or a multiplier reaches zero.
        rest = _orthogonalise(normals, entering, basis, parts, held)
        free = rest > 1e-20 and held < size
        length = -(_dot(normals, entering, point, 0) + offsets[entering]) / rest if free else np.inf
        leaving = -1
        for n in range(held - 1, -1, -1):
            trade[n] = parts[held, n]
            for later in range(n + 1, held):
                trade[n] -= parts[later, n] * trade[later]
            if trade[n] > 1e-12 and multipliers[active[n]] < length * trade[n]:
                length, leaving = multipliers[active[n]] / trade[n], n
        if length == np.inf:
            return False
        for k in range(size if free else 0):
            point[0, k] += length * basis[held, k]
        for n in range(held):
            multipliers[active[n]] -= length * trade[n]
        multipliers[entering] += length

        if leaving < 0:
            active[held], held, entering = entering, held + 1, -1
        else:
            multipliers[active[leaving]], held = 0.0, held - 1
            for n in range(leaving, held):
                active[n] = active[n + 1]
                _orthogonalise(normals, active[n], basis, parts, n)
    return False
