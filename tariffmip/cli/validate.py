"""`tariffmip validate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import tariffmip as tm
from tariffmip.cli import output
from tariffmip.cli.flags import AsJson, LimitFlags, MarketFlags, ReportPath, parse_options
from tariffmip.cli.saving import check_targets
from tariffmip.errors import InputError


def command(
    *,
    path: Annotated[
        Path, Argument(metavar="INSTANCE|FOLDER", help="An instance file, or a folder of them.")
    ],
    methods: Annotated[
        str | None, Option(metavar="A,B", help="The heuristics (default: all that apply).")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="Runs of each, with successive seeds.")] = 5,
    reference: Annotated[str, Option(metavar="NAME", help="The exact method.")] = "bnb",
    option: Annotated[
        list[str] | None,
        Option(metavar="METHOD.NAME=VALUE", help="An option of one heuristic; repeatable."),
    ] = None,
    limits: LimitFlags,
    result: Annotated[
        Path | None,
        Option(metavar="RESULT.json", help="Check this saved result, instead of heuristics."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Save the rows.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Save a plot of gap against time.")
    ] = None,
    report: ReportPath = None,
    as_json: AsJson = False,
    market: MarketFlags,
) -> None:
    """Measure heuristics against an exact method, or check a saved result."""
    from tariffmip.report.validation_text import validation_text

    if result:
        if any((methods, option, out, plot, report, runs != 5, reference != "bnb")):
            raise InputError("--result takes no flags for heuristics, and saves no files")
        _check(result, path, limits, market, as_json)
        return

    _check_outputs(path, out, plot, report)
    with output.solve_progress() as progress:
        validation = tm.validate(
            path,
            methods,
            runs=runs,
            reference=reference,
            **vars(limits),
            options=_by_method(option),
            progress=progress,
            **market.overrides(),
        )
    if as_json:
        output.print_json(validation.to_dict())
    else:
        print(validation_text(validation))
    if validation.refuted:
        print("error: A HEURISTIC BEAT A BOUND: the exact method is wrong", file=sys.stderr)
    if any(row["best"] is not None for row in validation.records()):
        _save(validation, out, plot, report)
    if validation.interrupted:
        raise Exit(output.INTERRUPTED)
    if not validation.ok:
        raise Exit(output.FAILED)


def _check(
    result: Path, path: Path, limits: LimitFlags, market: MarketFlags, as_json: bool
) -> None:
    given = {name: value for name, value in vars(limits).items() if name != "gap"}
    check = tm.check_result(result, path, **given, **market.overrides())
    if as_json:
        output.print_json(check.to_dict())
    else:
        print(check)
    if not check.ok:
        raise Exit(output.FAILED)


def _by_method(pairs: list[str] | None) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    for key, value in parse_options(pairs).items():
        method, dot, name = key.partition(".")
        if not dot:
            raise InputError(f"an option must name its method, as in anneal.t=0.1, not {key!r}")
        options.setdefault(method, {})[name] = value
    return options


def _check_outputs(path: Path, out: Path | None, plot: Path | None, report: Path | None) -> None:
    from tariffmip.files.instances import find_instances

    if any((out, plot, report)):
        for instance in find_instances(path) if path.is_dir() else [path]:
            check_targets(instance, plot, report, table=out)
    if plot:
        from tariffmip.report.validation_plots import check_picture_name

        check_picture_name(plot)


def _save(validation: Any, out: Path | None, plot: Path | None, report: Path | None) -> None:
    if out:
        tm.write_table(validation.rows, out)
    if plot:
        from tariffmip.report.validation_plots import write_gaps

        write_gaps(validation, plot)
    if report:
        tm.write_report(validation, report)
