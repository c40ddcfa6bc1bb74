"""How a result prints itself, in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING

import numpy as np

from tariffmip.errors import InputError
from tariffmip.market.instance import Instance
from tariffmip.market.outcome import Outcome, outcomes
from tariffmip.market.tariffs import Menu, Tariff

if TYPE_CHECKING:
    from tariffmip.market.result import Result

HEADER = ("tariff", "fee", "price", "consumers", "usage", "profit")
_STOPS = {
    "time_limit": ", stopped at the time limit",
    "interrupted": ", interrupted",
    "error": ", stopped by an error",
}


def number(value: float, *, up: bool = False) -> str:
    """An amount with two decimals, or five significant digits if that is more.

    `up` rounds upward, so that a printed bound is still a bound.
    """
    if value and not 1e-6 <= abs(value) < 1e12:
        return f"{value + up * abs(value) * 1e-6:.6e}"
    decimals = max(2, 4 - math.floor(math.log10(abs(value)))) if value else 2
    shown = round(value, decimals)
    return f"{shown + (up and shown < value) * 10.0**-decimals:,.{decimals}f}"


def exactly(value: float) -> str:
    """The shortest text that reads back as this very fee or price."""
    return (
        np.format_float_positional(value, trim="-")
        if 1e-6 <= value < 1e15
        else f"{value!r}".removesuffix(".0")
    )


def printable_menu(result: Result) -> Menu:
    """The result's menu in as few digits as still earn every figure that is printed beside it.

    An optimal fee leaves some customer exactly indifferent, so plain rounding could lose them.
    """
    if result.instance is None or result.profit is None:
        return result.menu
    wanted = number(result.profit), [_figures(outcome) for outcome in result.tariffs]
    for menu in _roundings(result.menu):
        if menu == result.menu:
            break
        if result.method != "evaluate" and not _fits(result.instance, menu):
            continue
        total, each = outcomes(result.instance, menu)
        if (number(total), [_figures(outcome) for outcome in each]) == wanted:
            return menu
    return result.menu


def _fits(instance: Instance, menu: Menu) -> bool:
    try:
        instance.check_menu(menu)
    except InputError:
        return False
    return True


def _roundings(menu: Menu) -> Iterator[Menu]:
    for digits in (6, 7, 8, 10, 12):
        for rounding in (ROUND_HALF_EVEN, ROUND_FLOOR):
            shorten = Context(digits, rounding).create_decimal
            yield tuple(Tariff(*(float(shorten(repr(x))) for x in tariff)) for tariff in menu)


def _figures(outcome: Outcome) -> tuple[str, str, str]:
    return f"{outcome.consumers:,.10g}", number(outcome.usage), number(outcome.profit)


def rows(result: Result) -> list[tuple[str, ...]]:
    """The cells under `HEADER`."""
    return [
        (str(j + 1), exactly(fee), exactly(price), *_figures(result.tariffs[j]))
        for j, (fee, price) in enumerate(printable_menu(result))
    ]


def summary(result: Result) -> list[tuple[str, str]]:
    """(label, text) for what is known about the menu."""
    how = f"{result.method}, {result.seconds:.2f} s{_STOPS.get(result.stop, '')}"
    lines = [] if result.method == "evaluate" else [("status", f"{result.status} ({how})")]
    if result.profit is not None:
        lines.append(("profit", number(result.profit)))
    if result.bound is not None:
        gap = "" if result.gap and result.profit == 0 else f" (gap {result.gap:.4%})"
        lines.append(("bound", number(result.bound, up=True) + gap))
    elif result.method != "evaluate" and result.profit is not None:
        lines.append(("bound", "none: a better menu may exist"))
    if result.error:
        lines.append(("error", result.error))
    return lines


def as_text(result: Result) -> str:
    """The summary above an aligned table."""
    lines = [f"{label:<8}{text}" for label, text in summary(result)]
    if result.tariffs:
        table = [HEADER, *rows(result)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in table)]
    return "\n".join(lines)


def as_html(result: Result) -> str:
    """The same as an HTML fragment."""
    lines = "<br>".join(f"<b>{label}</b> {html.escape(text)}" for label, text in summary(result))
    head = "".join(f"<th>{name}</th>" for name in HEADER)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows(result))
    return f"<p>{lines}</p>" + (f"<table><tr>{head}</tr>{body}</table>" if body else "")
