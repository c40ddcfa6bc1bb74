"""A dual simplex method for a sum of concave polylines, each in a linear form of the columns.

A row is minus infinity beyond its ends, so it is a constraint too. Nothing here has to be right
for a bound to hold: the method only proposes multipliers, and any multipliers give a bound.
"""

from __future__ import annotations

import math

from tariffmip.compiled import inlined, inner
from tariffmip.exact.bnb.records import Record

_FEASIBLE = 1e-12
_SMALLEST_PIVOT = 1e-9
_STEPS_A_ROW = 4


@inner
def begin_row(lp: Record, j: int, m: int, x: float, y: float) -> int:
    """Start the row F_m + y ξ_m - (F_j + x ξ_j). Columns 2j and 2j + 1 are F_j and ξ_j."""
    row = lp.rows
    lp.rows += 1
    column, coefficient = lp.column[row], lp.coefficient[row]
    column[0], column[1], column[2], column[3] = 2 * m, 2 * m + 1, 2 * j, 2 * j + 1
    coefficient[0], coefficient[1], coefficient[2], coefficient[3] = 1.0, y, -1.0, -x
    lp.first[row] = lp.last[row - 1] + 2 if row else 1
    lp.last[row] = lp.first[row] - 1
    lp.slope[lp.first[row] - 1] = math.inf
    return row


@inner
def begin_column(lp: Record) -> int:
    """Start the row that is the next column itself."""
    row = begin_row(lp, 0, 0, 0.0, 0.0)
    lp.column[row, 0], lp.coefficient[row, 2] = row, 0.0
    lp.columns = lp.rows
    return row


@inlined
def add_corner(lp: Record, row: int, place: float, value: float) -> None:
    """Extend the newest row to the right, keeping only the concave hull of its corners."""
    last = lp.last[row]
    while last >= lp.first[row]:
        if place > lp.place[last]:
            slope = (value - lp.value[last]) / (place - lp.place[last])
            if slope < lp.slope[last - 1]:
                lp.slope[last] = slope
                break
        elif value <= lp.value[last]:
            return
        last -= 1
    last += 1
    lp.place[last], lp.value[last], lp.slope[last] = place, value, -math.inf
    lp.last[row] = last


@inlined
def form(lp: Record, row: int, point: Record) -> float:
    """A row's linear form at a point."""
    total = 0.0
    for k in range(4):
        total += lp.coefficient[row, k] * point[lp.column[row, k]]
    return total


@inlined
def best_corner(lp: Record, row: int, multiplier: float) -> int:
    """The corner that maximises value - multiplier·place."""
    corner = lp.first[row]
    while lp.slope[corner] > multiplier:
        corner += 1
    return corner


@inner
def sum_gradient(lp: Record) -> None:
    """The forms of the rows that are not columns, each times its multiplier."""
    for column in range(lp.columns):
        lp.gradient[column] = 0.0
    for row in range(lp.columns, lp.rows):
        for k in range(4):
            lp.gradient[lp.column[row, k]] += lp.multiplier[row] * lp.coefficient[row, k]


@inner
def maximise(lp: Record, enough: float) -> None:
    """Set the multipliers and the point, starting from `lp.point`.

    The dual value falls with each step, so the method stops early once it is below `enough`.
    """
    dual = _start(lp)
    for _ in range(_STEPS_A_ROW * lp.rows):
        row, miss = _most_violated(lp)
        if row < 0 or dual < enough:
            return
        dual -= abs(miss) * _step(lp, row, miss, 2 * (dual - enough) / abs(miss))


@inner
def _start(lp: Record) -> float:
    """Put each row on the piece under the point, and the columns in the basis."""
    dual = 0.0
    for row in range(lp.columns, lp.rows):
        place, corner = form(lp, row, lp.point), lp.first[row]
        while corner + 1 < lp.last[row] and lp.place[corner + 1] < place:
            corner += 1
        lp.at[row] = corner
        lp.multiplier[row] = lp.slope[corner] if corner < lp.last[row] else 0.0
        dual += lp.value[corner] - lp.multiplier[row] * lp.place[corner]
    sum_gradient(lp)
    for row in range(lp.columns):
        lp.basis[row], lp.multiplier[row] = row, -lp.gradient[row]
        lp.at[row] = corner = best_corner(lp, row, lp.multiplier[row])
        lp.point[row] = lp.place[corner]
        dual += lp.value[corner] - lp.multiplier[row] * lp.place[corner]
        for column in range(lp.columns):
            lp.inverse[row, column] = 1.0 if column == row else 0.0
    return dual


@inlined
def _most_violated(lp: Record) -> tuple[int, float]:
    """The row whose form lies farthest off its piece, and by how much; -1 if none does."""
    worst, worst_miss = -1, _FEASIBLE
    for row in range(2, lp.rows):
        place, corner = form(lp, row, lp.point), lp.at[row]
        end = min(corner + 1, lp.last[row])
        miss = place - min(max(place, lp.place[corner]), lp.place[end])
        if abs(miss) > abs(worst_miss):
            worst, worst_miss = row, miss
    return worst, worst_miss


@inner
def _step(lp: Record, row: int, miss: float, longest: float) -> float:
    """Move a violated row's multiplier until it, or a basic row's, reaches the next slope."""
    way = -1.0 if miss > 0 else 1.0
    corner = min(lp.at[row] + 1, lp.last[row]) if miss > 0 else lp.at[row]
    next_piece = corner if miss > 0 else corner - 1
    length, leaving = abs(lp.slope[next_piece] - lp.multiplier[row]), -1
    for place in range(2, lp.columns):
        basic = lp.basis[place]
        lp.pivots[place] = pivot = form(lp, row, lp.inverse[place])
        if abs(pivot) > _SMALLEST_PIVOT:
            piece = lp.at[basic] if way * pivot > 0 else lp.at[basic] - 1
            reach = max((lp.multiplier[basic] - lp.slope[piece]) / (way * pivot), 0.0)
            if reach < length:
                length, leaving = reach, place

    taken = min(length, longest)
    lp.multiplier[row] += way * taken
    for place in range(2, lp.columns):
        lp.multiplier[lp.basis[place]] -= way * taken * lp.pivots[place]
    if taken < length:
        return taken
    if leaving < 0:
        lp.at[row] = next_piece
        return taken
    if way * lp.pivots[leaving] < 0:
        lp.at[lp.basis[leaving]] -= 1
    lp.basis[leaving], lp.at[row] = row, corner
    _pivot(lp, leaving, miss)
    return taken


@inlined
def _pivot(lp: Record, leaving: int, miss: float) -> None:
    """Update the inverse of the basis, and move the point onto the entering row's corner."""
    direction, scale = lp.inverse[leaving], 1 / lp.pivots[leaving]
    for column in range(2, lp.columns):
        direction[column] *= scale
        lp.point[column] -= miss * direction[column]
    for place in range(2, lp.columns):
        pivot = lp.pivots[place]
        if place != leaving and pivot != 0:
            for column in range(2, lp.columns):
                lp.inverse[place, column] -= pivot * direction[column]
