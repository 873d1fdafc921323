"""The results classes of each analysis under staggered adoption, and what returns any class."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal, TypeVar

from .._files import PathLike
from ..engine import pooling
from ..engine.estimation import Estimation
from ..engine.state import State
from ..errors import InputError
from ..estimators import named
from ..features import Feature
from . import storage
from .base import Results
from .controlled import ControlledResults
from .natural import CrossFitResults, NaturalResults
from .staggered import AggregateResults, By, StaggeredResults, Weights
from .two_way import TwoWayEstimates, TwoWayResults

R = TypeVar("R", bound=Results)


class AggregateNaturalResults(AggregateResults, NaturalResults):
    """Next: ``res.table(first_stage=True)``, ``res.plot()`` or ``res.sensitivity()``.

    These are averages of the natural effects. See `AggregateResults` and `NaturalResults`.
    """

    _plain = AggregateResults

    if TYPE_CHECKING:

        def first_stage(self) -> AggregateResults: ...
        def by_mediator(self, order: Literal["given", "average"] = ...) -> AggregateResults: ...


class AggregateCrossFitResults(AggregateNaturalResults, CrossFitResults):
    """Next: ``res.table()`` or ``res.plot()``. See `AggregateResults` and `CrossFitResults`."""


class AggregateControlledResults(AggregateResults, ControlledResults):
    """Next: ``res.plot()`` or ``res.table()``. See `AggregateResults` and `ControlledResults`."""


class StaggeredNaturalResults(StaggeredResults, NaturalResults):
    """Next: ``res.aggregate()`` for the overall effects, ``res.plot()``, ``print(res.summary())``.

    These are the natural effects of each cohort in each period, so `params` is indexed by
    (cohort, time, effect). See `StaggeredResults` and `NaturalResults`.
    """

    _plain, _aggregate_class = StaggeredResults, AggregateNaturalResults

    if TYPE_CHECKING:

        def aggregate(
            self,
            by: By = ...,
            *,
            min_e: float | None = ...,
            max_e: float | None = ...,
            balance_e: float | None = ...,
            weights: Weights = ...,
        ) -> AggregateNaturalResults: ...
        def first_stage(self) -> StaggeredResults: ...
        def by_mediator(self, order: Literal["given", "average"] = ...) -> StaggeredResults: ...


class StaggeredCrossFitResults(StaggeredNaturalResults, CrossFitResults):
    """Next: ``res.aggregate()`` or ``res.plot()``. See `StaggeredResults` and `CrossFitResults`."""

    _aggregate_class = AggregateCrossFitResults

    if TYPE_CHECKING:

        def aggregate(
            self,
            by: By = ...,
            *,
            min_e: float | None = ...,
            max_e: float | None = ...,
            balance_e: float | None = ...,
            weights: Weights = ...,
        ) -> AggregateCrossFitResults: ...


class StaggeredControlledResults(StaggeredResults, ControlledResults):
    """Next: ``res.plot()`` or ``res.aggregate()``. See `StaggeredResults`, `ControlledResults`."""

    _aggregate_class = AggregateControlledResults

    if TYPE_CHECKING:

        def aggregate(
            self,
            by: By = ...,
            *,
            min_e: float | None = ...,
            max_e: float | None = ...,
            balance_e: float | None = ...,
            weights: Weights = ...,
        ) -> AggregateControlledResults: ...


#: For each kind of analysis: its class without averages, with cells to average, and averaged.
_CLASSES: dict[storage.ResultKind, tuple[type[Results], type[Results], type[Results]]] = {
    "estimates": (Results, StaggeredResults, AggregateResults),
    "natural": (NaturalResults, StaggeredNaturalResults, AggregateNaturalResults),
    "crossfit": (CrossFitResults, StaggeredCrossFitResults, AggregateCrossFitResults),
    "controlled": (ControlledResults, StaggeredControlledResults, AggregateControlledResults),
}


def results_for(kind: storage.ResultKind, state: State, estimation: Estimation | None) -> Results:
    """Return a state as a result of the class that its analysis and its rows call for."""
    plain, with_cells, averaged = _CLASSES[kind]
    if Feature.EVENT_STUDY in named(state.description.method).lacks:
        return (TwoWayResults if kind == "natural" else TwoWayEstimates)(state, estimation)
    if state.cells is not None:
        return with_cells(state, estimation)
    return (plain if state.aggregation is None else averaged)(state, estimation)


def pool(results: Sequence[R]) -> R:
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
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or not all(isinstance(fit, Results) for fit in fits):
        raise InputError(
            "pool takes a list of at least two results, one for each imputed data set."
        )
    if any(fit._state.estimates.imputations > 1 for fit in fits):
        raise InputError("These results are pooled already. Pool all the single fits at once.")
    state = pooling.pool([fit._state for fit in fits])
    sources = tuple(fit._estimation for fit in fits if fit._estimation is not None)
    if len(sources) < len(fits):
        return type(fits[0])(state)
    return type(fits[0])(
        state, Estimation(sources, sources[0].estimator, sources[0].estimand, state)
    )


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
