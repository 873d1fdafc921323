"""Results for the natural indirect, direct and total effects."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import strict
from .._typing import Floats
from ..errors import EstimationError, UnavailableError
from ..inference.analysis import Analysis
from ..working.crossfit import CrossFitted
from ..working.export import StatsmodelsFits
from ..working.parametric import Parametric
from .base import Results
from .diagnosis import Diagnosis
from .frames import EFFECTS, estimates_frame
from .proportion import ProportionMediated, proportion
from .sensitivity import Sensitivity
from .state import State


def effects_contrast(rungs: int) -> Floats:
    """Return the map from the ladder τ(0,0), ..., τ(0,1), τ(1,1) to the three effects."""
    untreated, cross_world, observed = np.eye(rungs)[[0, -2, -1]]
    return np.array([cross_world - untreated, observed - cross_world, observed - untreated])


class NaturalResults(Results):
    """The natural indirect, direct and total effects on the treated.

    See `Results` for estimates, tests, tables and saving.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
    >>> list(res.params.index)
    ['indirect', 'direct', 'total']
    >>> res.proportion_mediated().bounded
    True
    """

    _kind = "natural"

    def __init__(self, state: State, analysis: Analysis | None = None) -> None:
        super().__init__(state)
        self._analysis = analysis

    def _reported(self) -> tuple[Floats, pd.Index]:
        return effects_contrast(len(self._state.estimates.values)), pd.Index(EFFECTS)

    def _with_data(self, purpose: str) -> Analysis:
        if self._analysis is None:
            raise UnavailableError(
                f"{purpose} needs the data, which saved results lack. Fit the model again."
            )
        return self._analysis

    @property
    def components(self) -> pd.DataFrame:
        """The means τ(1,1), τ(0,1) and τ(0,0), with the columns of `summary_frame`.

        τ(g, g*) is the treated units' mean outcome change under treatment g, with the mediator
        as it would be under treatment g*.
        """
        rungs = np.eye(len(self._state.estimates.values))[[-1, -2, 0]]
        return estimates_frame(self._derived(rungs), pd.Index(["tau(1,1)", "tau(0,1)", "tau(0,0)"]))

    @property
    def notes(self) -> list[str]:
        """The warnings and diagnostic failures that `summary` lists."""
        return list(dict.fromkeys([*super().notes, *self._failures]))

    @cached_property
    def _failures(self) -> list[str]:
        # Run on first display, so that fits in a loop do not pay for it.
        try:
            return [] if self._analysis is None else self.diagnose().failures
        except EstimationError as error:
            return [f"Diagnostics could not be run. {error}"]

    @cached_property
    def working_models(self) -> Mapping[str, Any]:
        """The working models as statsmodels results, each fitted when first looked up.

        Keys are "outcome", "propensity", "pseudo_propensity", and "trend" or else one
        "trend[M]" for each mediator column's regression among controls. Their standard errors
        are statsmodels' defaults and play no part in ours.
        """
        analysis = self._with_data("working_models")
        (models,) = analysis.splits
        assert isinstance(models, Parametric)
        sides, labels = analysis.estimator.sides, self._state.labels["units"]
        return StatsmodelsFits(
            models, sides, labels, self.model.endog_names, self.method == "regression"
        )

    @strict
    def proportion_mediated(self, alpha: float = 0.05) -> ProportionMediated:
        """Return indirect over total with Fieller's interval, and warn if that is unbounded."""
        return proportion(self._estimates, alpha, warn=True)

    def _findings(self, alpha: float) -> list[str]:
        return [str(proportion(self._estimates, alpha, warn=False))]

    @strict
    def by_mediator(self) -> Results:
        """Split the indirect effect among the mediators, taken to be in causal order.

        A mediator's share is what it adds to those before it, so effects that run through it to
        later mediators count for it. The shares add up to the indirect effect.

        Returns
        -------
        Results
            Indexed by mediator.
        """
        estimates = self._state.estimates
        steps = np.diff(np.eye(len(estimates.values)), axis=0)[:-1]
        index = pd.Index(self.model.mediators, name="mediator")
        return Results(
            self._substate("Indirect Effect by Mediator", estimates.transform(steps), index)
        )

    @strict
    def diagnose(self) -> Diagnosis:
        """Check overlap, balance and the outcome model's form in the mediator."""
        return Diagnosis(self._with_data("diagnose()"), self._state.labels["units"])

    @strict
    def sensitivity(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        *,
        rho: float = 1.0,
        benchmark: str | Sequence[str | Sequence[str]] | None = None,
        alpha: float = 0.05,
    ) -> Sensitivity:
        """Ask how strong a hidden confounder, or a break in parallel trends, would have to be.

        Parameters
        ----------
        cf_y : float, default 0.03
            The share of the outcome change's residual variance that the confounder explains.
        cf_d : float, default 0.03
            The share of the variance of the true weights (the Riesz representer) that is due
            to the confounder.
        rho : float, default 1.0
            The correlation between the two; 1 is the worst case.
        benchmark : str or list, optional
            Observed covariates whose strength to measure. A nested list is left out together.
        alpha : float, default 0.05
            One minus the two-sided confidence level, as in `conf_int`.

        Returns
        -------
        Sensitivity
        """
        analysis = self._with_data("sensitivity()")
        return Sensitivity(analysis, self._estimates, cf_y, cf_d, rho, benchmark, alpha)


class CrossFitResults(NaturalResults):
    """Natural effects from cross-fitted learners. See `NaturalResults`.

    Examples
    --------
    >>> import mediatedid as md
    >>> from sklearn.linear_model import LogisticRegression, Ridge
    >>> model = md.MediatedDiD.from_formula("dY ~ G + M + x1", md.datasets.simulate(500, seed=1))
    >>> model.fit_crossfit(Ridge(), LogisticRegression(), repeats=2, seed=1).folds.shape
    (500, 2)
    """

    _kind = "crossfit"

    @property
    def fit_statistics(self) -> pd.DataFrame:
        """Out-of-fold RMSE, R² and log loss of each working model, averaged over splits."""
        return pd.DataFrame.from_dict(self._state.details["statistics"], orient="index")

    @property
    def folds(self) -> pd.DataFrame:
        """Each unit's fold, with a column per split."""
        return self._by_split([split.folds for split in self._splits("folds")])

    @cached_property
    def working_models(self) -> Mapping[str, Any]:
        """Each working model's out-of-fold predictions, with a column per split."""
        splits = self._splits("working_models")
        return {
            target.side: self._by_split([split.predictions[target] for split in splits])
            for target in splits[0].targets
            if target.stage in (0, splits[0].last)
        }

    def _splits(self, purpose: str) -> list[CrossFitted]:
        return [s for s in self._with_data(purpose).splits if isinstance(s, CrossFitted)]

    def _by_split(self, columns: Sequence[Any]) -> pd.DataFrame:
        return self._by_unit(np.transpose(columns), pd.RangeIndex(len(columns), name="split"))

    def _findings(self, alpha: float) -> list[str]:
        scores = self.fit_statistics["r2"].items()
        fits = ", ".join(f"{side.replace('_', '-')} {score:.3f}" for side, score in scores)
        return [*super()._findings(alpha), f"Out-of-fold R-squared: {fits}."]
