"""A simulated panel with staggered adoption, whose effects differ by cohort and event time."""

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import strict, whole_number

_RETURN = 0.6  # the outcome's slope in the mediator


def _effects(cohort: Any, time: Any) -> tuple[Any, Any]:
    """Return the treatment's effect on the mediator, and its direct effect."""
    since = time - cohort
    on = since >= 0
    return on * (0.4 + 0.1 * np.minimum(since, 3) + 0.2 / cohort), on * (0.3 * since + 2 / cohort)


@strict
def simulate_staggered(
    n: int, periods: int = 5, seed: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """Draw a balanced panel in which cohorts adopt in periods 2, 3, ... or never.

    Adoption depends on a covariate that also drives the trend and the mediator. Cohorts are
    equally likely, and differ in the outcome's level.

    Parameters
    ----------
    n : int
        Units.
    periods : int, default 5
        Periods, numbered from 1.
    seed : int or Generator, optional
        For the draws.

    Returns
    -------
    DataFrame
        Columns id, t, first (the period of adoption, or 0), G (treated now), M, x and Y.

    Examples
    --------
    >>> import mediatedid as md
    >>> md.datasets.simulate_staggered(100, periods=4, seed=1).shape
    (400, 7)
    """
    n, periods = whole_number("n", n, 1), whole_number("periods", periods, 2)
    rng, time = np.random.default_rng(seed), np.arange(1, periods + 1)
    adopts = np.minimum(rng.integers(2, periods + 3, size=(n, 1)), periods + 1)
    x = rng.standard_normal((n, 1)) - 0.5 * adopts / periods
    level = rng.standard_normal((n, 1)) + 1 / adopts
    shift, direct = _effects(adopts, time)
    m = 0.5 * x + shift + rng.standard_normal((n, periods))
    y = level + 0.2 * time * (1 + x) + direct + _RETURN * m + rng.standard_normal((n, periods))
    columns = {"id": np.arange(n)[:, None], "t": time, "first": adopts * (adopts <= periods)}
    columns |= {"G": (time >= adopts).astype(int), "M": m, "x": x, "Y": y}
    return pd.DataFrame({k: np.broadcast_to(v, (n, periods)).flatten() for k, v in columns.items()})


@strict
def true_staggered_effects(periods: int = 5) -> pd.DataFrame:
    """Return the three effects by cohort and time in the design of `simulate_staggered`.

    Examples
    --------
    >>> import mediatedid as md
    >>> md.datasets.true_staggered_effects(3).loc[(2, 2)].round(2).to_dict()
    {'indirect': 0.3, 'direct': 1.0, 'total': 1.3}
    """
    times = range(2, whole_number("periods", periods, 2) + 1)
    index = pd.MultiIndex.from_product([times, times], names=["cohort", "time"])
    shift, direct = _effects(*(index.get_level_values(i).to_numpy() for i in (0, 1)))
    indirect = _RETURN * shift
    return pd.DataFrame({"indirect": indirect, "direct": direct, "total": indirect + direct}, index)
