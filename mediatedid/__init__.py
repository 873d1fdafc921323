"""Causal mediation analysis in difference-in-differences.

Start from `MediatedDiD`, or from `StaggeredMediatedDiD` if units adopt at different times.
"""

from . import _moved, datasets
from ._version import __version__
from .errors import (
    DataWarning,
    DiagnosticWarning,
    EstimationError,
    InferenceWarning,
    InputError,
    MediatedDiDError,
    MediatedDiDWarning,
    OverlapWarning,
)
from .findings import Finding
from .model import MediatedDiD
from .report.cells import Latex
from .report.compare import summary_col
from .report.plots import plot_results
from .report.table import Table
from .results.base import Results
from .results.controlled import ControlledResults
from .results.kinds import load, pool
from .results.natural import CrossFitResults, NaturalResults
from .results.staggered import AggregateResults, StaggeredResults
from .staggered import StaggeredMediatedDiD

_moved.register()

__all__ = [
    "AggregateResults",
    "ControlledResults",
    "CrossFitResults",
    "DataWarning",
    "DiagnosticWarning",
    "EstimationError",
    "Finding",
    "InferenceWarning",
    "InputError",
    "Latex",
    "MediatedDiD",
    "MediatedDiDError",
    "MediatedDiDWarning",
    "NaturalResults",
    "OverlapWarning",
    "Results",
    "StaggeredMediatedDiD",
    "StaggeredResults",
    "Table",
    "__version__",
    "datasets",
    "load",
    "plot_results",
    "pool",
    "summary_col",
]
