"""How good heuristics are, measured against an exact method; and checks of saved results."""

from tariffmip.analysis.validation.driver import validate
from tariffmip.analysis.validation.findings import Validation
from tariffmip.analysis.validation.saved import ResultCheck, check_result

__all__ = ["ResultCheck", "Validation", "check_result", "validate"]
