"""`tariffmip solve`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import tariffmip as tm
from tariffmip.cli import output
from tariffmip.cli.flags import AsJson, InstancePath, LimitFlags, MarketFlags, parse_options


def command(
    *,
    path: InstancePath,
    method: Annotated[
        str, Option(metavar="NAME", help="The method; `tariffmip solvers` lists them.")
    ] = "auto",
    limits: LimitFlags,
    start: Annotated[
        list[str] | None,
        Option(metavar="FEE:PRICE", help="A tariff of the starting menu; one for each slot."),
    ] = None,
    formulation: Annotated[
        str | None,
        Option(metavar="NAME", help="The Pyomo model: tight (default), paper or printed."),
    ] = None,
    option: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="An option of the method or its solver; repeatable."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="RESULT.json", help="Save the result.")] = None,
    assignments: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Save each consumer's choice.")
    ] = None,
    as_json: AsJson = False,
    market: MarketFlags,
) -> None:
    """Find the most profitable menu."""
    from tariffmip.files.writing import check_writable

    for target in filter(None, (out, assignments)):
        check_writable(target)
    instance = tm.read(path, **market.overrides())
    with output.solve_progress() as progress:
        result = tm.solve(
            instance,
            method,
            **vars(limits),
            start=start or None,
            formulation=formulation,
            options=parse_options(option),
            progress=progress,
        )
    if as_json:
        output.print_json(result.to_dict())
    else:
        print(result)
    if result.status != "failed":
        if out:
            tm.write_result(result, out)
        if assignments:
            tm.write_table(result.assignments(), assignments)
    if result.stop == "interrupted":
        raise Exit(output.INTERRUPTED)
    if result.status == "failed":
        raise Exit(output.FAILED)
