"""`tariffmip solvers`."""

import tariffmip as tm
from tariffmip.cli import output
from tariffmip.cli.flags import AsJson


def command(*, as_json: AsJson = False) -> None:
    """List the methods: what each proves, its version, and how to get it."""
    from tariffmip.report.solvers_text import solvers_text

    table = tm.solvers()
    if as_json:
        output.print_json({"rows": table.to_dict("records")})
    else:
        print(solvers_text(table))
