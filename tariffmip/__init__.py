"""Profit-maximising menus of two-part tariffs, with proofs.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts fast.
"""

from importlib import import_module
from typing import Any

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
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tariffmip' has no attribute {name!r}")
    return getattr(import_module(f"tariffmip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
