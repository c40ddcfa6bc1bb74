"""A job's model, as the adapters hand it to a solver and read the answer back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pyomo.repn.plugins.nl_writer import NLWriter

from tariffmip.errors import SolverError
from tariffmip.exact.job import Job, report, report_bound
from tariffmip.exact.settle import Point
from tariffmip.model.build import formulate
from tariffmip.model.data import Data, Units
from tariffmip.model.frame import Model


class Problem:
    """Every formulation is solved in scaled units, so that the user's units cannot matter."""

    def __init__(self, job: Job, prices: Iterable[float] = ()) -> None:
        self.job, self.units = job, Units.of(job.instance)
        self.model = formulate(Data(job.instance, self.units), job.formulation, job.start, prices)
        self.variables: list[Any] = []

    def write_nl(self, path: Path) -> None:
        """Write the model, and note the order of its variables."""
        self.variables = write_nl(self.model, path)

    def load(self, values: Sequence[float]) -> None:
        """Take a solver's values, in the order of the .nl file."""
        if len(values) != len(self.variables) or not all(abs(x) < 1e20 for x in values):
            raise SolverError("the solver returned values that are no point of the model")
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(float(value), skip_validation=True)

    def report_point(self) -> None:
        """Report the values that the model holds."""
        report("point", (Point.of(self.model), float(self.model.profit())))

    def report_bound(self, bound: float, *, exact: bool = False) -> None:
        """Report a bound on the objective; `exact` if the gap cannot have lowered it."""
        if math.isfinite(bound):
            bound *= self.units.profit
            report_bound(bound if exact else self.job.allowing_for_gap(bound, self.model.profit()))


def write_nl(model: Model, path: Path, names: tuple[Path, Path] | None = None) -> list[Any]:
    """Write a model as it is, with the names of its rows and columns if wanted.

    Returns the variables in the order of the file.
    """
    with path.open("w", encoding="utf-8", newline="") as file:
        written = NLWriter().write(
            model,
            file,
            linear_presolve=False,
            scale_model=False,
            export_defined_variables=False,
        )
    return list(written.variables)
