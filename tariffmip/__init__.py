"""Profit-maximising menus of two-part tariffs, with proofs.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tariffmip.analysis.batches import batch
    from tariffmip.analysis.calibration import calibrate
    from tariffmip.analysis.comparison import compare
    from tariffmip.analysis.out_of_sample import holdout
    from tariffmip.analysis.validation import check_result, validate
    from tariffmip.errors import InputError
    from tariffmip.exact.export import export
    from tariffmip.exact.settle import read_menu
    from tariffmip.files.instances import read
    from tariffmip.files.results import read_result, write_result
    from tariffmip.files.writing import write_table
    from tariffmip.market.consumers import Consumers
    from tariffmip.market.instance import Instance
    from tariffmip.market.populations import generate
    from tariffmip.market.result import Result, evaluate
    from tariffmip.market.tariffs import Slot, Tariff
    from tariffmip.methods import solve, solvers
    from tariffmip.model.build import build_model
    from tariffmip.report.pages import write_report
    from tariffmip.report.studies import study

__version__ = "0.1.0"

_HOMES = {
    "Consumers": "market.consumers",
    "InputError": "errors",
    "Instance": "market.instance",
    "Result": "market.result",
    "Slot": "market.tariffs",
    "Tariff": "market.tariffs",
    "evaluate": "market.result",
    "generate": "market.populations",
    "solve": "methods",
    "read": "files.instances",
    "read_result": "files.results",
    "write_result": "files.results",
    "write_table": "files.writing",
    "build_model": "model.build",
    "read_menu": "exact.settle",
    "export": "exact.export",
    "solvers": "methods",
    "validate": "analysis.validation",
    "check_result": "analysis.validation",
    "batch": "analysis.batches",
    "study": "report.studies",
    "calibrate": "analysis.calibration",
    "compare": "analysis.comparison",
    "holdout": "analysis.out_of_sample",
    "write_report": "report.pages",
}
__all__ = [
    "Consumers",
    "InputError",
    "Instance",
    "Result",
    "Slot",
    "Tariff",
    "batch",
    "build_model",
    "calibrate",
    "check_result",
    "compare",
    "evaluate",
    "export",
    "generate",
    "holdout",
    "read",
    "read_menu",
    "read_result",
    "solve",
    "solvers",
    "study",
    "validate",
    "write_report",
    "write_result",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tariffmip' has no attribute {name!r}")
    return getattr(import_module(f"tariffmip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
