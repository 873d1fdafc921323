"""A result's class: what its analysis offers, with what its design offers."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from .._files import PathLike
from ..engine import combine
from ..engine.origin import Origin
from ..engine.state import State
from ..errors import InputError
from . import storage
from .base import Results
from .controlled import ControlledResults
from .core import Core
from .natural import CrossFitResults, NaturalResults
from .staggered import AggregateResults, StaggeredResults

_ANALYSES: dict[str, Any] = {
    c._kind: c for c in (Results, NaturalResults, CrossFitResults, ControlledResults)
}


@cache
def _class(analysis: Any, design: Any) -> Any:
    if issubclass(design, analysis) or issubclass(analysis, design):
        return design if issubclass(design, analysis) else analysis
    return type(
        design.__name__,
        (design, analysis),
        {"__doc__": design.__doc__, "__module__": design.__module__},
    )


def results_for(kind: str, state: State, origin: Origin | None) -> Any:
    """Return the results object for a kind of analysis and a state."""
    design: Any = AggregateResults if "aggregate" in state.details else Results
    return _class(_ANALYSES[kind], StaggeredResults if "cells" in state.details else design)(
        state, origin
    )


Core._make = results_for


def pool(results: Sequence[Results]) -> Any:
    """Combine fits to multiply imputed data sets by Rubin's rules.

    The degrees of freedom are those of Barnard and Rubin (1999). Impute the mediator and the
    outcome within each treatment group, or the imputation model itself pulls the effects together.

    Parameters
    ----------
    results : sequence of Results
        The same fit, or the same aggregate or other derived result, for each data set.

    Returns
    -------
    Results
        Of the same class.

    Examples
    --------
    >>> import numpy as np
    >>> import mediatedid as md
    >>> data, rng = md.datasets.simulate(500, seed=1), np.random.default_rng(0)
    >>> imputed = [data.assign(x1=data.x1 + rng.normal(0, 0.1, 500)) for _ in range(5)]
    >>> fits = [md.MediatedDiD.from_formula("dY ~ G + M + x1", d).fit() for d in imputed]
    >>> list(md.pool(fits).params.index)
    ['indirect', 'direct', 'total']
    """
    fits = [results] if isinstance(results, Results) else list(results)
    if len(fits) < 2 or not all(isinstance(fit, Results) for fit in fits):
        raise InputError(
            "pool takes a list of at least two results, one for each imputed data set."
        )
    if any(fit._state.estimates.imputations > 1 for fit in fits):
        raise InputError("These results are pooled already. Pool all the single fits at once.")
    state = combine.pool([fit._state for fit in fits])
    origins = tuple(fit._origin for fit in fits if fit._origin is not None)
    origin = Origin(origins, origins[0].analysis) if len(origins) == len(fits) else None
    return results_for(fits[0]._kind, state, origin)


def load(path: PathLike) -> Results:
    """Open a file written by ``save``. No code in the file is ever run.

    Estimates, tests, summaries, tables, plots and aggregates come back the same. What needs the
    data, such as ``diagnose``, ``sensitivity`` and ``first_stage``, needs a new fit.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Results
        Of the class that was saved.

    Raises
    ------
    InputError
        If the file is damaged, or has a newer format than this version reads.

    Examples
    --------
    >>> import tempfile
    >>> import mediatedid as md
    >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/effects.mdid")
    ...     md.load(f"{folder}/effects.mdid").to_latex() == res.to_latex()
    True
    """
    kind, state = storage.read(path)
    try:
        return results_for(kind, state, None)
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise storage.damaged(path, error) from error
