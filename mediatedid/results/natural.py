"""What results gain from the natural effects, whatever the design."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from ..checks import history
from ..designs.base import BRANCHES
from ..engine import corrections
from ..errors import EstimationError, InputError, UnavailableError, counted
from ..estimands.base import Estimand
from ..estimands.natural import Natural
from ..estimators.base import Estimator
from ..estimators.comparison.estimator import ComparisonEstimator
from ..features import Feature
from ..findings import warn
from ..report.protocol import Presentation
from ..study.study import Study
from ..working.base import WorkingModels
from ..working.crossfit import CrossFitted
from ..working.export import StatsmodelsFits
from ..working.parametric import Parametric
from .base import Results
from .frames import estimates_frame
from .proportion import UNBOUNDED, ProportionMediated, proportion
from .sensitivity import Sensitivity
from .storage import ResultKind

if TYPE_CHECKING:
    from typing_extensions import Self


class NaturalResults(Results):
    """Next: ``print(res.summary())``, ``res.table(first_stage=True)``, ``res.sensitivity()``.

    These are the natural indirect, direct and total effects on the treated. See `Results` for
    estimates, tests, tables and saving.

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

    _kind: ClassVar[ResultKind] = "natural"
    #: The class of other estimates with the same rows, such as the first stage.
    _plain: ClassVar[type[Results]] = Results

    @property
    def _each_mediator(self) -> bool:
        """Whether the fit tried each mediator by itself, even if this part of it has but one."""
        return "mediator" in self._state.branches

    def _needing_mediators(self, purpose: str) -> str:
        if not self.model.mediators:
            raise UnavailableError(f"{purpose} needs a mediator, and this fit has mediator=None.")
        return purpose

    def _analysed(self, purpose: str, ask: Callable[[Estimator, Study], Estimand]) -> Results:
        """Run what the estimator gives when asked, once for all the results of this fit."""
        estimation = self._with_data(purpose)
        estimand = ask(estimation.estimator, estimation.studies[0])
        estimation = replace(estimation, shown=estimand, corrections=())
        return self._plain(estimation.run(estimand, purpose), estimation)

    def _splits(self, purpose: str) -> tuple[WorkingModels, ...]:
        """Return the working models of a fit that is one comparison."""
        estimation, setting = self._with_data(purpose), self._state.description.setting
        study, estimator = estimation.study(purpose), estimation.estimator
        has_several = setting.timing or setting.eligible or setting.shape == "cross_sections"
        if has_several or study.design.levels:
            raise UnavailableError(
                f"{purpose} belongs to one comparison of two groups, and this fit has several. "
                "describe() and diagnose() report on all of them."
            )
        self._require(Feature.WORKING_MODELS)
        assert isinstance(estimator, ComparisonEstimator)
        if len(study.comparisons(0)) > 1:
            raise UnavailableError(
                f"{purpose} belongs to one comparison, and this design has several."
            )
        return estimator.workshop(study).only_models()

    @property
    def components(self) -> pd.DataFrame:
        """The means τ(1,1), τ(0,1) and τ(0,0), with the columns of `summary_frame`.

        τ(g, g*) is the treated units' mean outcome change under treatment g, with the mediator
        as it would be under treatment g*. In cross-sections it is their mean outcome after.
        """
        self._require(Feature.COMPONENTS)
        if "components" in self._state.columns:
            return estimates_frame(*self._state.view("components"))
        estimation = self._with_data("components")
        estimator, study = estimation.estimator, estimation.studies[0]
        means = estimator.effects(study, with_means=True)
        if (variance := self._state.description.noise_variance) is not None:
            means = estimator.without_noise(study, variance, with_means=True)
        state = replace(estimation, shown=means).refit(lambda study: study)
        return estimates_frame(*state.view("components"))

    @cached_property
    def working_models(self) -> Mapping[str, Any]:
        """The working models as statsmodels results, each fitted when first looked up.

        Keys are "outcome", "propensity", "pseudo_propensity", and "trend" or else one
        "trend[M]" for each mediator column's regression among controls. Their standard errors
        are statsmodels' defaults and play no part in ours. A propensity that has balancing weights
        is no statsmodels model, and is left out.
        """
        (models,) = self._splits("working_models")
        if self._state.description.setting.scale == "ratio":
            raise UnavailableError("The models of growth have no counterpart in statsmodels.")
        assert isinstance(models, Parametric)
        effects = self._with_data("working_models").estimand
        assert isinstance(effects, Natural)
        assert self._state.units is not None
        sides = ("outcome", "trend") if models.outcome_only else effects.estimator.sides
        labels = self._state.units.labels
        return StatsmodelsFits(models, sides, labels, self.model.endog_names, effects.additive)

    @strict
    def proportion_mediated(self, alpha: float = 0.05) -> "ProportionMediated | pd.Series":
        """Return indirect over total with Fieller's interval, and warn if that is unbounded.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ProportionMediated
            Of the overall effects, if staggered. With subgroups or arms, a Series of them.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(2000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
        >>> print(res.proportion_mediated())
        Proportion mediated: 0.341; 95% Fieller interval [0.2..., 0.40...].
        """
        found = self._proportion(alpha)
        each = [found] if isinstance(found, ProportionMediated) else found
        unbounded = [UNBOUNDED(str(share)) for share in each if not share.bounded]
        warn(unbounded, self.model.endog_names, self.model.mediators)
        return found

    def _proportion(self, alpha: float) -> "ProportionMediated | pd.Series":
        self._needing_mediators("proportion_mediated()")
        state = self._overall()._state
        if not set(state.levels) <= set(BRANCHES):
            raise InputError(
                "The proportion mediated needs aggregate('overall') or average(), and has no "
                "meaning for differences."
            )
        found = [proportion(state.estimates.take(row), alpha) for row in state.places("params")]
        return found[0] if state.rows is None else pd.Series(found, state.rows.copy(), dtype=object)

    def _presentation(self) -> Presentation:
        facts = super()._presentation()
        if not self.model.mediators:
            return facts
        return replace(facts, first_stage=self.first_stage, proportion_mediated=self._proportion)

    def _remarks(self, alpha: float) -> list[str]:
        if self._state.rows is not None or not self.model.mediators:
            return super()._remarks(alpha)
        return [str(proportion(self._estimates, alpha))]

    @strict
    def first_stage(self) -> Results:
        """Estimate the effect of treatment on each mediator, among the treated.

        It is the total effect with the mediator as the outcome, as it enters the formula, and with
        the same propensity, weights and covariance. For a bare ``M`` that is a gap in levels. Write
        ``diff(M)`` for a difference-in-differences.

        Returns
        -------
        Results
            With a row for each mediator term, aggregated as this result is.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(5000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit()
        >>> res.first_stage().params.round(1).to_dict()
        {'M': 1.0}
        """
        purpose = self._needing_mediators("first_stage()")
        stage = self._analysed(purpose, lambda estimator, study: estimator.first_stage(study))
        return stage._derive(history.with_note_on_levels)

    @strict
    def by_mediator(self, order: Literal["given", "average"] = "given") -> Results:
        """Split the indirect effect among the mediators, in shares that add up to it.

        Parameters
        ----------
        order : {"given", "average"}, default "given"
            "given" takes the mediators to be in causal order: a share is what a mediator adds to
            those before it, so effects that run through it to later ones count for it. "average"
            is the mean of that over every order, for mediators with no known order.
            Under ``method="twfe"``, "given" is Gelbach's decomposition, which needs no order.

        Returns
        -------
        Results
            With a row for each mediator, aggregated as this result is.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> model = md.MediatedDiD.from_formula("dY ~ G + M + x2", data, mediator=["M", "x2"])
        >>> list(model.fit().by_mediator().params.index)
        ['M', 'x2']
        """
        mediators, title = self.model.mediators, "Indirect Effect by Mediator"
        if "mediator" in self._state.levels or not mediators:
            raise InputError(
                "by_mediator() splits a joint indirect effect. Fit with several mediators, and "
                "without each_mediator."
            )
        if choice("order", order, ("given", "average")) == "average" and len(mediators) > 1:
            purpose = "by_mediator(order='average')"
            if self._state.description.percent:
                raise InputError("Call by_mediator(order='average') first, and percent() on that.")
            return self._analysed(purpose, lambda estimator, study: estimator.average_shares(study))
        if len(mediators) > 1 and "shares" not in self._state.columns:
            raise UnavailableError("This file holds no shares. Fit the model again.")
        name = "shares" if len(mediators) > 1 else "params"
        labels = pd.Index(mediators, name="mediator")
        return self._corrected(
            self._plain, partial(corrections.only, name=name, title=title, labels=labels)
        )

    @strict
    def test_paths(self) -> pd.DataFrame:
        """Test for an indirect effect by testing both of its paths.

        The effect is zero if treatment does not move the mediator, or if the mediator does not
        move the outcome. So the larger of the two p-values tests it, often with more power than
        its own t statistic has. The outcome model must be linear in each mediator.

        Returns
        -------
        DataFrame
            The p-values of the ``first_stage`` and of the ``slope``, and their maximum,
            ``pvalue``, for each mediator. A staggered fit tests its overall effects.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit()
        >>> bool(res.test_paths().loc["M", "pvalue"] < 0.01)
        True
        """
        purpose, overall = self._needing_mediators("test_paths()"), self._overall()
        assert isinstance(overall, NaturalResults)
        self._require(Feature.SLOPES)
        if "comparison" in self._state.levels:
            raise InputError("A difference between indirect effects has no two paths to test.")
        slopes = overall._analysed(purpose, lambda estimator, study: estimator.slopes(study))
        index = overall._state.rows if "mediator" in self._state.levels else slopes._index
        paths = {"first_stage": overall.first_stage().pvalues, "slope": slopes.pvalues}
        tests = pd.DataFrame({name: p.to_numpy() for name, p in paths.items()}, index)
        return tests.assign(pvalue=tests.max(axis=1, skipna=False))

    @strict
    def with_reliability(
        self, reliability: float | None = None, *, noise_variance: float | None = None
    ) -> "Self":
        """Correct the split for noise in the mediator, and leave the total as it is.

        Classical error shrinks the indirect effect by the mediator's reliability, if the outcome
        is linear in it. Give one of the two numbers, which the intervals take as known.

        Parameters
        ----------
        reliability : float, optional
            The share of the mediator's variance that is not noise, given the covariates, *as the
            mediator enters*. That of a change is usually far below that of a level.
        noise_variance : float, optional
            The variance of the noise in one measurement, which must be independent over time. Each
            cell then gets its own reliability, so prefer this with over two periods. It needs the
            data.

        Returns
        -------
        NaturalResults
            Of this result's class.

        Examples
        --------
        >>> import mediatedid as md
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
        >>> round(float(res.with_reliability(0.5).params["indirect"] / res.params["indirect"]), 6)
        2.0
        """
        self._needing_mediators("with_reliability()")
        about = self._state.description
        if (reliability is None) == (noise_variance is None):
            raise InputError("Pass either reliability or noise_variance.")
        if reliability is not None and not (_is_number(reliability) and 0 < reliability <= 1):
            raise InputError(f"reliability must be above 0 and at most 1, not {reliability!r}.")
        if noise_variance is not None and not (_is_number(noise_variance) and noise_variance >= 0):
            raise InputError(f"noise_variance must be zero or more, not {noise_variance!r}.")
        if (about.reliability, about.noise_variance) != (None, None):
            raise InputError("This result is corrected already. Correct the fit itself.")
        if self._state.description.setting.scale == "ratio":
            raise UnavailableError(
                "with_reliability() needs an outcome that is linear in the mediator, and under "
                "scale='ratio' it is exponential. Fit with scale='difference'."
            )
        if not self._has_one_linear_mediator():
            raise InputError(
                "with_reliability() corrects for classical error in one continuous mediator that "
                "enters as a single column. Fit that mediator alone, without its powers, its "
                "baseline or its path."
            )
        if reliability is None:
            return self._without_noise(float(noise_variance or 0.0))
        corrected = self._corrected(
            type(self), partial(corrections.with_reliability, reliability=float(reliability))
        )
        uneven = [f for f in corrected._state.findings if f.kind == corrections.UNEVEN_RELIABILITY]
        warn(uneven, about.outcome, about.mediators)
        return corrected

    def _without_noise(self, variance: float) -> "Self":
        """Estimate every cell anew, each with its own reliability."""
        estimation, about = self._with_data("noise_variance="), self._state.description
        if about.percent:
            raise InputError("Call with_reliability() first, and percent() on that.")
        shown = estimation.estimator.without_noise(estimation.studies[0], variance)
        estimation = replace(estimation, shown=shown)
        state = replace(estimation.refit(lambda study: study), findings=self._state.findings)
        if more := state.description.cells_skipped - about.cells_skipped:
            raise EstimationError(
                f"In {counted(more, 'cell')}, noise of this variance would be all of the "
                "mediator's variance or more. Check noise_variance."
            )
        return type(self)(state, estimation)

    def _has_one_linear_mediator(self) -> bool:
        """Whether noise shrinks the indirect effect in proportion, as far as we can tell."""
        about = self._state.description
        if len(about.mediators) != 1 or (
            about.setting.timing and about.setting.timing.mediator_path
        ):
            return False
        if not set(about.forms.values()) <= {"level", "change"}:  # a baseline is noisy too
            return False
        if self._estimation is None or self._each_mediator:
            return True
        return self._estimation.estimator.is_linear_in(
            self._estimation.studies[0], *about.mediators
        )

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
            The share of the outcome change's residual variance that the confounder explains;
            in cross-sections and for the regressions, of the outcome's.
        cf_d : float, default 0.03
            The share of the variance of the true weights (the Riesz representer) that is due
            to the confounder. For the regressions, its share of the mediator's residual variance.
        rho : float, default 1.0
            The correlation between the two; 1 is the worst case.
        benchmark : str or list, optional
            Observed covariates whose strength to measure. A nested list is left out together.
        alpha : float, default 0.05
            One minus the two-sided confidence level, as in `conf_int`.

        Returns
        -------
        Sensitivity
            For this result's rows. A staggered fit gives its overall effects; aggregate first
            for others.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
        >>> list(res.sensitivity(cf_y=0.05, cf_d=0.05).bounds.columns)
        ['ci_lower', 'lower', 'coef', 'upper', 'ci_upper']
        """
        self._needing_mediators("sensitivity()")
        about = self._state.description
        if about.setting.scale == "ratio":
            raise UnavailableError(
                "The bounds of sensitivity() assume parallel trends in differences. Fit with "
                "scale='difference'."
            )
        if about.percent or about.reliability is not None:
            raise InputError("Call sensitivity() on the fit itself, before it is rescaled.")
        return Sensitivity(self, cf_y, cf_d, rho, benchmark, alpha, self._has_one_linear_mediator())


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


class CrossFitResults(NaturalResults):
    """Next: check ``res.fit_statistics``, then go on as with `NaturalResults`.

    These are natural effects from cross-fitted learners.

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
        learners = self._state.description.cross_fitting
        return pd.DataFrame.from_dict(learners.statistics if learners else {}, orient="index")

    @property
    def folds(self) -> pd.DataFrame:
        """Each unit's fold, with a column per split."""
        return self._by_split([split.folds for split in self._learned("folds")])

    @cached_property
    def working_models(self) -> Mapping[str, Any]:
        """Each working model's out-of-fold predictions, with a column per split."""
        splits = self._learned("working_models")
        return {
            target.side: self._by_split([split.predictions[target] for split in splits])
            for target in splits[0].targets
            if target.stage in (0, splits[0].last)
        }

    def _learned(self, purpose: str) -> list[CrossFitted]:
        if learned := [s for s in self._splits(purpose) if isinstance(s, CrossFitted)]:
            return learned
        raise UnavailableError(
            f"{purpose} needs the learners, and the treated were too few to use them. "
            "fit(method='imputation') gives the same estimates, with their working models."
        )

    def _by_split(self, columns: Sequence[Any]) -> pd.DataFrame:
        return self._by_unit(np.transpose(columns), pd.RangeIndex(len(columns), name="split"))

    def _remarks(self, alpha: float) -> list[str]:
        if self.fit_statistics.empty:
            return super()._remarks(alpha)
        scores = self.fit_statistics["r2"].items()
        fits = ", ".join(f"{side.replace('_', '-')} {score:.3f}" for side, score in scores)
        return [*super()._remarks(alpha), f"Out-of-fold R-squared: {fits}."]
