"""`tariffmip generate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import tariffmip as tm
from tariffmip.cli import output
from tariffmip.cli.flags import AsJson


def _level(name: str, of: str) -> Any:
    return Option(name, metavar="LEVEL", help=f"Heterogeneity of {of}: high or low.")


def command(
    *,
    consumers: Annotated[int, Option(metavar="N", help="How many consumers.")],
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table to save.")],
    seed: Annotated[int, Option(metavar="N", help="Seed of the random numbers.")] = 0,
    a: Annotated[str, _level("--a", "a")] = "high",
    saturation: Annotated[str, _level("--saturation", "the saturation level a/b")] = "high",
    c: Annotated[str, _level("--c", "c")] = "high",
    kind: Annotated[
        str,
        Option(
            metavar="NAME",
            help="table5, heavy-tails, crossing, ties, shared-a, big-c or near-identical.",
        ),
    ] = "table5",
    as_json: AsJson = False,
) -> None:
    """Draw random consumers, by default as in the paper's Table 5."""
    from tariffmip.files.writing import check_table_name, check_writable

    check_table_name(out)
    check_writable(out)
    levels = {"a": a, "saturation": saturation, "c": c}
    people = tm.generate(consumers, seed, kind=kind, **levels)
    tm.write_table(people.to_frame()[["a", "b", "c"]], out)
    if as_json:
        output.print_json(
            {"consumers": consumers, "seed": seed, "kind": kind, **levels, "out": str(out)}
        )
    else:
        print(f"saved {consumers:,} consumers to {out}")
