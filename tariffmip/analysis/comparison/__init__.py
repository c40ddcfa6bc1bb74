"""The paper's question for one market: what does each structure of its Table 4 earn?"""

from tariffmip.analysis.comparison.driver import compare
from tariffmip.analysis.comparison.findings import REFERENCE, STRUCTURES, Comparison

__all__ = ["REFERENCE", "STRUCTURES", "Comparison", "compare"]
