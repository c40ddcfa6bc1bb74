"""Sums of steps and kinks in one variable z, for each pair of options j < m.

Events are merged within bins, always upward, so that nothing needs sorting and the staircase
stays short however many consumers it holds. An event alone in its bin is kept exactly.
"""

from __future__ import annotations

from tariffmip.compiled import inlined, inner
from tariffmip.exact.bnb.records import Record
from tariffmip.market.consumers import Floats

RISE, KINK, DROP = range(3)
"""The kinds of event, in the order in which they count where they coincide."""


@inner
def clear(relaxation: Record, j: int, m: int) -> None:
    """Start from the zero function."""
    relaxation.start[j, m, 0] = relaxation.start[j, m, 1] = 0.0
    for index in range(relaxation.bins[j, m]):
        events = relaxation.events[j, m, index]
        events[RISE, 0] = events[KINK, 0] = events[DROP, 0] = 0.0
        events[RISE, 1], events[DROP, 1] = relaxation.z_high[j, m], relaxation.z_low[j, m]
        events[KINK, 1] = 0.0


@inlined
def _bin(relaxation: Record, j: int, m: int, place: float) -> int:
    low, high = relaxation.z_low[j, m], relaxation.z_high[j, m]
    return min(int((place - low) / (high - low) * relaxation.bins[j, m]), relaxation.bins[j, m] - 1)


@inlined
def add_drop(relaxation: Record, j: int, m: int, height: float, place: float) -> bool:
    """Add `height` wherever z <= place. Returns whether that is so anywhere."""
    if place < relaxation.z_low[j, m]:
        return False
    relaxation.start[j, m, 0] += height
    if place < relaxation.z_high[j, m]:
        events = relaxation.events[j, m, _bin(relaxation, j, m, place)]
        events[DROP, 0] += height
        events[DROP, 1] = max(events[DROP, 1], place)
    return True


@inlined
def add_rise(relaxation: Record, j: int, m: int, height: float, place: float) -> bool:
    """Add `height` wherever z >= place. Returns whether that is so anywhere."""
    if place > relaxation.z_high[j, m]:
        return False
    if place <= relaxation.z_low[j, m]:
        relaxation.start[j, m, 0] += height
    else:
        events = relaxation.events[j, m, _bin(relaxation, j, m, place)]
        events[RISE, 0] += height
        events[RISE, 1] = min(events[RISE, 1], place)
    return True


@inlined
def add_kink(relaxation: Record, j: int, m: int, weight: float, place: float, left: bool) -> None:
    """Subtract weight·|z - place| on one side of the place. Merged kinks sit at their mean."""
    low, high = relaxation.z_low[j, m], relaxation.z_high[j, m]
    if not low < place < high:
        return
    if left:
        relaxation.start[j, m, 0] -= weight * (place - low)
        relaxation.start[j, m, 1] += weight
    events = relaxation.events[j, m, _bin(relaxation, j, m, place)]
    events[KINK, 0] += weight
    events[KINK, 1] += weight * (place - low)


@inner
def trace(relaxation: Record, j: int, m: int) -> None:
    """Walk the events from left to right, and list the staircase's corners."""
    corner, low = relaxation.corner[j, m], relaxation.z_low[j, m]
    place, height, slope = low, relaxation.start[j, m, 0], relaxation.start[j, m, 1]
    corner[0, 0], corner[0, 1] = place, height
    count = 1
    for index in range(relaxation.bins[j, m]):
        events = relaxation.events[j, m, index]
        if events[KINK, 0] > 0:
            events[KINK, 1] = min(low + events[KINK, 1] / events[KINK, 0], relaxation.z_high[j, m])
        for _ in range(3):
            kind = _leftmost(events)
            if kind < 0:
                break
            size, events[kind, 0] = events[kind, 0], 0.0
            step = max(events[kind, 1] - place, 0.0)
            place, height = max(events[kind, 1], place), height + slope * step
            corner[count, 0], corner[count, 1] = place, height
            count += 1
            if kind == KINK:
                slope -= size
            else:
                height += size if kind == RISE else -size
                corner[count, 0], corner[count, 1] = place, height
                count += 1
    high = relaxation.z_high[j, m]
    corner[count, 0], corner[count, 1] = high, height + slope * (high - place)
    relaxation.corners[j, m] = count + 1


@inlined
def _leftmost(events: Floats) -> int:
    """The kind of a bin's next event, or -1 if none is left."""
    found = -1
    for kind in range(3):
        if events[kind, 0] > 0 and (found < 0 or events[kind, 1] < events[found, 1]):
            found = kind
    return found


@inner
def height_at(relaxation: Record, j: int, m: int, z: float) -> float:
    """The staircase's value, on the upper side of a step."""
    corner = relaxation.corner[j, m]
    z = min(max(z, relaxation.z_low[j, m]), relaxation.z_high[j, m])
    near = 1e-9 * (relaxation.z_high[j, m] - relaxation.z_low[j, m])
    best = -1e300
    for k in range(relaxation.corners[j, m]):
        if abs(corner[k, 0] - z) <= near:
            best = max(best, corner[k, 1])
        elif k > 0 and corner[k - 1, 0] < z < corner[k, 0]:
            share = (z - corner[k - 1, 0]) / (corner[k, 0] - corner[k - 1, 0])
            best = max(best, corner[k - 1, 1] + share * (corner[k, 1] - corner[k - 1, 1]))
    return best


@inner
def last_below(relaxation: Record, j: int, m: int, slope: float, floor: float, way: int) -> float:
    """How far from one end the staircase less slope·z stays below `floor`.

    `way` is 1 to start from the left, and -1 from the right.
    """
    corner, count = relaxation.corner[j, m], relaxation.corners[j, m]
    k = 0 if way > 0 else count - 1
    place, short = corner[k, 0], 0.0
    for _ in range(count):
        excess = corner[k, 1] - slope * corner[k, 0] - floor
        if excess >= 0:
            return place + (corner[k, 0] - place) * short / (short + excess) if short else place
        place, short = corner[k, 0], -excess
        k += way
    return place
