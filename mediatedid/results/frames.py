"""Estimates as data frames, and how their numbers are written."""

import numpy as np
import pandas as pd

from .._arguments import fraction
from .._typing import Floats
from ..inference.estimates import Estimates


def digits_for(errors: Floats) -> int:
    """Return four decimals, or enough to show two digits of the smallest standard error."""
    smallest = errors[errors > 0].min(initial=1.0)
    return int(np.clip(1 - np.floor(np.log10(smallest)), 4, 14))


def estimates_frame(estimates: Estimates, index: pd.Index, alpha: float = 0.05) -> pd.DataFrame:
    """Tabulate estimates with their tests and intervals."""
    lower, upper = estimates.interval(estimates.critical_values(fraction("alpha", alpha))).T
    statistics = estimates.statistics
    columns = {"coef": estimates.values, "std_err": estimates.errors, "stat": statistics}
    columns |= {"pvalue": estimates.pvalues(statistics), "ci_lower": lower, "ci_upper": upper}
    return pd.DataFrame(columns, index=index.copy())
