"""`tariffmip export`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import tariffmip as tm
from tariffmip.cli import output
from tariffmip.cli.flags import AsJson, InstancePath, MarketFlags


def command(
    *,
    path: InstancePath,
    out: Annotated[Path, Option(metavar="MODEL.nl", help="The file: .nl, .gms, .lp or .mps.")],
    formulation: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="tight (default), paper, printed; for .lp and .mps: grid (default), relaxation.",
        ),
    ] = None,
    as_json: AsJson = False,
    market: MarketFlags,
) -> None:
    """Write the model as a file for another solver."""
    files = [str(x) for x in tm.export(tm.read(path, **market.overrides()), out, formulation)]
    if as_json:
        output.print_json({"files": files})
    else:
        print(f"saved {', '.join(files)}")
