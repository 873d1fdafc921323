"""The fits that every model offers: check the options, then run an analysis on the study."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, Literal, TypeVar, cast

from ._arguments import choice, strict
from ._parallel import Workers
from .checks import alternatives, consequences
from .checks import run as checks
from .designs.triple import keeping_mediators
from .engine import notes
from .engine.estimation import Estimation
from .engine.run import run
from .errors import EstimationError, InputError
from .estimands.base import Estimand
from .estimands.controlled import AtBaseline, Smoothing
from .estimands.curves import CurveFormula
from .estimators import CURVE_ESTIMATORS, ESTIMATORS
from .estimators.base import Estimator, WeightingOption, WeightOptions
from .estimators.comparison import holding
from .estimators.comparison.methods import LearnerOptions, MultiplyRobust, WithLearners
from .estimators.refusals import Request
from .estimators.usage import Usage
from .features import Feature
from .findings import Finding, warn
from .inference.covariances import Jackknife
from .panels.panel import Panel
from .results.base import Results
from .results.controlled import ControlledResults
from .results.kinds import results_for
from .results.natural import CrossFitResults, NaturalResults
from .results.raw_data import RawData
from .results.storage import ResultKind
from .study import options
from .study.options import CovType, Seed
from .study.setup import for_fit
from .study.study import Study

Effects = TypeVar("Effects", bound=NaturalResults)
Curve = TypeVar("Curve", bound=ControlledResults)
Learned = TypeVar("Learned", bound=CrossFitResults)
MediatorKind = Literal["discrete", "continuous", "mixed"]


class Model(Generic[Effects, Curve, Learned]):
    """A study, ready for any analysis. Its type names the results of its three fits.

    Attributes
    ----------
    formula : str
        The formula as given.
    """

    def __init__(self, study: Any = None, *data: Any, **keywords: Any) -> None:
        if not isinstance(study, Study):
            name = type(self).__name__
            ways = [f"{name}.{way}" for way in dir(self) if way.startswith("from_")]
            raise InputError(f"Build the model with one of {', '.join(ways)}.")
        self._study, self.formula = study, study.formula
        #: The default estimator, whose samples of the model's own study every fit may reuse.
        self._default = MultiplyRobust()
        self._default.prepare(study)
        self._announced: frozenset[Finding] = frozenset()

    def _repr_html_(self) -> str:
        formula = f"<code>{html.escape(self.formula)}</code>"
        return f"<p>The model {formula}. Call <code>fit()</code> for its estimates.</p>"

    def _check_reading(self) -> None:
        """Warn of what reading the data found, and of the units that no estimator can use."""
        reading = Usage(self._study).finished()
        reading.refuse_missing()
        self._announce(reading.findings())

    def _check_samples(self) -> int:
        """Make the default's samples, so that faults in the data show at once. Count their units.

        Where a panel's periods are pooled, the regressions can use units that the default cannot,
        so it is left to each fit to say which it dropped.
        """
        study, cells = self._study, range(len(self._study.cells))
        usage, span = self._default.usage(study, cells), study.cells[0].span
        usage.refuse_missing()
        found = self._default.check(study)
        if isinstance(study.data, Panel) and span is not None and len(span.pre + span.post) > 2:
            self._announce([*Usage(study).finished().findings(), *found])
        elif "outcome" in study.branch_levels:
            self._announce([*notes.count_losses(study, self._default, cells).findings, *found])
        else:
            self._announce([*usage.findings(), *found])
        return int(usage.units.sum())

    def _announce(self, findings: Sequence[Finding]) -> None:
        """Warn of some findings and of the study's own, which the fits then need not."""
        findings = [*self._study.findings, *findings]
        self._announced = frozenset(findings)
        warn(findings, self._study.outcome, self._study.mediators)

    def _fitted(
        self, kind: ResultKind, study: Study, estimator: Estimator, estimand: Estimand
    ) -> Results:
        """Fit, run the checks that every fit can afford, and warn of what is new to the user."""
        if study.data.missing == "raise":
            estimator.usage(study, range(len(study.cells))).refuse_missing()
        fitted = run(study, estimator, estimand, with_losses=True)
        other = study.covariance.when_dominated()
        if other and (reason := consequences.give_way(study, fitted, other)):
            study = replace(study, covariance=other, findings=[*study.findings, reason])
            fitted = run(study, estimator, estimand, with_losses=True)
        estimation = Estimation(study, estimator, estimand, fitted)
        state = replace(fitted, findings=[*fitted.findings, *checks.at_fit(estimation)])
        estimation.memory.warn([f for f in state.findings if f not in self._announced], state)
        return results_for(kind, state, replace(estimation, fitted=state))

    def _effects(self, kind: ResultKind, study: Study, estimator: Estimator) -> Results:
        """Fit the natural effects, unless the estimator or the covariance lacks what is asked."""
        Request.to_fit(estimator, study).require()
        study = estimator.prepare(study)
        try:
            return self._fitted(kind, study, estimator, estimator.effects(study))
        except EstimationError as error:
            if estimator.has_fixed_effects or not alternatives.two_stage_trial(study, estimator):
                raise
            advice = "Or use fit('two_stage'), which works here since it assumes one slope for all."
            raise EstimationError(f"{error} {advice}") from None

    @strict
    def plot_trends(
        self,
        ax: Any = None,
        *,
        by: Any = None,
        variables: str | Sequence[str] | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Draw the raw means of the outcomes and mediators, by group or cohort, in every period.

        A mean takes all of the group's rows that have the variable, each with its own weight, so
        it may include units that a fit drops. No covariate is adjusted for.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each panel.
        by : str or array, optional
            Give each subgroup its own panels, as in `fit`.
        variables : str or list of str, optional
            The outcomes and mediators to show; by default all.
        labels : mapping, optional
            Display names for variables, groups, subgroups and time.

        Returns
        -------
        Axes, or an array of them for several panels

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(600, periods=4, seed=1)
        >>> model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t")
        >>> [ax.get_title() for ax in model.plot_trends(labels={"Y": "Earnings"})]
        ['Earnings', 'M']
        """
        return RawData(self._study, labels, "plot_trends()").plot_trends(ax, by, variables)

    @strict
    def plot_timing(
        self, ax: Any = None, *, by: Any = None, labels: Mapping[Any, str] | None = None
    ) -> Any:
        """Draw who is treated when, as the model has read the data, and where rows are lacking.

        Up to 64 units, or groups of cross-sections, get a named row each, in order of adoption.
        With more, each cohort gets a row that states its size.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        by : str or array, optional
            A column whose values name the rows, such as the state that units live in.
        labels : mapping, optional
            Display names for units, groups and time.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(600, periods=4, seed=1)
        >>> model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t")
        >>> len(model.plot_timing().get_yticklabels())
        4
        """
        return RawData(self._study, labels, "plot_timing()").plot_timing(ax, by)

    @strict
    def fit(
        self,
        method: Literal["dr", "ipw", "imputation", "regression", "two_stage", "twfe"] = "dr",
        *,
        by: Any = None,
        each_mediator: bool = False,
        cov_type: CovType = "jackknife",
        cluster: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        weighting: WeightingOption | None = None,
        normalize: bool = False,
        trim: float | None = None,
        use_t: bool | None = None,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Effects:
        """Estimate the natural indirect, direct and total effects on the treated.

        Parameters
        ----------
        method : {"dr", "ipw", "imputation", "regression", "two_stage", "twfe"}, default "dr"
            "dr" is the paper's multiply robust estimator. "ipw" uses only the propensities and
            "imputation" only the outcome models. "regression" is the product of coefficients,
            with interactions across treatment, mediator and covariates left out.
            "two_stage" predicts the treated from a regression with unit and period effects on all
            untreated rows: it is more precise, and assumes more. "twfe" is the customary pair of
            two-way regressions, which gives one set of effects under staggered adoption too.
        by : str or array, optional
            Estimate within each value of this column, with a joint covariance. It leaves the
            formula. In a panel, ``"pre(M)"`` groups by the mediator's baseline value.
        each_mediator : bool, default False
            Try each of the model's mediators by itself, on the units that have them all.
        cov_type : {"jackknife", "sandwich", "eif", "bootstrap", "wild", "conley-taber"}
            By default the jackknife. "eif" is the paper's, and treats the working models as
            known. "wild" takes p-values and intervals from the wild cluster bootstrap, which has
            more power with about 5 to 25 treated clusters.
            "conley-taber" is for a single treated cluster, whose noise it borrows from
            the controls. statsmodels' "cluster" means the jackknife by cluster.
        cluster : str, array or list of two, optional
            Clusters, for any `cov_type`. Two give two-way clustering. After ``absorb=`` its groups
            are the default, or those of ``group=`` if it splits them. False asks for none.
        cov_kwds : dict, optional
            ``{"groups": clusters}``, as in statsmodels.
        weighting : {"likelihood", "balancing"}, optional
            The paper's odds from a logit or probit, or weights that balance the model's columns
            by construction. By default "dr" takes the paper's odds, and balancing weights
            wherever those leave a column over half a standard deviation off. With `normalize` or
            `trim`, and for "ipw", the default is "likelihood".
        normalize : bool, default False
            Scale the controls' odds to add up to the treated units' weight.
        trim : float, optional
            Give no weight to controls whose probability of treatment is at least this. 0.01
            means the same as 0.99. Treated units are all kept.
        use_t : bool, optional
            By default, an estimate that rests on under 100 effective units or clusters uses t
            with degrees of freedom of its own. False always uses the normal, or t with clusters
            minus one. True uses Satterthwaite's average for all. Standard errors stay the same.
        reps : int, default 999
            Bootstrap draws.
        seed : int or Generator, optional
            For the bootstrap. The result is the same for any `n_jobs`.
        n_jobs : int, optional
            Processes for cells and bootstrap draws, as in joblib; by default those of the active
            ``joblib.parallel_config``.
        progress : bool, optional
            Show a progress bar. By default one appears on a terminal after two seconds.

        Returns
        -------
        NaturalResults
            Under staggered adoption it is a `StaggeredResults` too. A cell that cannot be
            estimated is then listed in a warning and in ``skipped``.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(5000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
        >>> res.params.round(1).to_dict()
        {'indirect': 0.5, 'direct': 1.0, 'total': 1.5}
        """
        kind = ESTIMATORS[choice("method", method, ESTIMATORS)]
        estimator = kind(WeightOptions(weighting, trim, normalize), self._default)
        workers = Workers(n_jobs, progress)
        covariance = options.covariance(cov_type, cov_kwds, use_t, reps, seed, workers)
        clusters = options.clusters(cluster, cov_type, cov_kwds)
        study = for_fit(self._study, covariance, clusters, by, each_mediator)
        return cast(Effects, self._effects("natural", study, estimator))

    @strict
    def fit_controlled(
        self,
        at: Any = None,
        *,
        method: Literal["dr", "local", "regression"] = "dr",
        by: Any = None,
        intermediate: str | None = None,
        regressor: Any = None,
        classifier: Any = None,
        folds: Any = 5,
        repeats: int = 1,
        bandwidth: Any = None,
        kernel: Literal["gaussian", "epanechnikov"] = "gaussian",
        kind: MediatorKind | Mapping[str, MediatorKind] | None = None,
        mass_points: Any = None,
        grid: int = 25,
        weighting: WeightingOption | None = None,
        trim: float | None = None,
        cov_type: CovType | None = None,
        cluster: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Curve:
        """Estimate the direct effect on the treated with the mediator held at given values.

        Parameters
        ----------
        at : scalar, sequence, dict or DataFrame, optional
            Values of the mediator, or of its change under ``diff()``. By default
            its levels, or its mass points and a grid. With several mediators: tuples, a
            DataFrame of points, or a dict of values to cross. "baseline" holds a discrete
            mediator at each unit's own earlier value, and gives the effect by that value.
        method : {"dr", "local", "regression"}, default "dr"
            "dr" is doubly robust. "local" is the paper's kernel-weighted quadratic in the
            covariates. "regression" averages the outcome model's predictions.
        intermediate : str, optional
            Confounders of mediator and outcome that treatment affects, as in ``"z1 + z2"``. In
            a panel they come from the post period.
        regressor, classifier, folds, repeats
            Cross-fit the working models, as in `fit_crossfit`.
        bandwidth : float or "silverman", optional
            In units of the mediator; by default a narrow rule of thumb for both arms.
            "silverman" is Silverman's rule in each arm.
        kernel : {"gaussian", "epanechnikov"}, default "gaussian"
            The bandwidth is the first one's standard deviation and the second one's half-width.
        kind : {"discrete", "continuous", "mixed"}, optional
            By default detected. Like `bandwidth` and `mass_points`, it may be a dict by mediator.
        mass_points : sequence of float, optional
            The values of a mixed mediator to match exactly; by default detected.
        grid : int, default 25
            Points in the default grid, which spans what lies between the 5th and 95th
            percentiles of both arms.
        by, weighting, trim, cov_type, cluster, cov_kwds, use_t, reps, seed, n_jobs, progress
            As in `fit`.

        Returns
        -------
        ControlledResults

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(5000, mediator="binary", seed=1)
        >>> model = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data)
        >>> model.fit_controlled().params.round().to_dict()
        {0.0: 1.0, 1.0: 1.0}
        """
        holding.require_curves(self._study)
        if isinstance(method, str) and method in ESTIMATORS:
            asked = [Feature.CURVES]
            Request(
                ESTIMATORS[method], Jackknife, asked, "fit_controlled", CURVE_ESTIMATORS
            ).require()
        weights = WeightOptions(weighting, trim)
        estimator = CURVE_ESTIMATORS[choice("method", method, CURVE_ESTIMATORS)](
            weights, self._default
        )
        formula, learned = estimator.curve_formula, regressor is not None or classifier is not None
        if learned and (formula is not CurveFormula.DOUBLY_ROBUST or cov_type not in (None, "eif")):
            raise InputError("Cross-fitted curves have method='dr' and cov_type='eif'. Drop both.")
        if intermediate is not None and formula is CurveFormula.KERNEL_REGRESSION:
            raise InputError("method='local' cannot allow for intermediate confounders. Use 'dr'.")
        if learned:
            learners = LearnerOptions(regressor, classifier, folds, repeats)
            estimator = WithLearners(learners, weights, self._default)
        cov_type = cov_type or ("eif" if learned else "jackknife")
        workers = Workers(n_jobs, progress)
        covariance = options.covariance(cov_type, cov_kwds, use_t, reps, seed, workers)
        study = self._study
        if intermediate is not None:
            study = holding.with_intermediate(study, intermediate)
        categorised = tuple(filter(study.spec.is_categorised, study.spec.mediators))
        smoothing = Smoothing(kernel, bandwidth, kind, mass_points, grid, categorised)
        if baseline := holding.is_baseline(self._default.workshop(study), at):
            by = holding.baseline_groups(study, by)
            AtBaseline.require_discrete(
                self._default.workshop(study).typical_samples(1)[0], smoothing
            )
        study = for_fit(study, covariance, options.clusters(cluster, cov_type, cov_kwds), by)
        if study.setting.eligible is not None:
            study = study.with_design(study.design.changed(keeping_mediators))
        request = Request.to_fit(estimator, study)
        replace(request, call="fit_controlled", offered=CURVE_ESTIMATORS).require()
        workshop = estimator.workshop(estimator.prepare(study))
        if baseline:
            study, curve = holding.at_baseline(workshop, formula, smoothing)
        else:
            study, curve = holding.at_points(workshop, at, formula, smoothing)
        return cast(Curve, self._fitted("controlled", study, estimator, curve))

    @strict
    def fit_crossfit(
        self,
        regressor: Any,
        classifier: Any,
        *,
        folds: Any = 5,
        repeats: int = 1,
        by: Any = None,
        each_mediator: bool = False,
        cluster: Any = None,
        weighting: WeightingOption | None = None,
        normalize: bool = False,
        trim: float | None = None,
        use_t: bool | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Learned:
        """Estimate the natural effects with cross-fitted learners as working models.

        Each learner gets a DataFrame of its working model's columns. The covariance is "eif".

        Parameters
        ----------
        regressor, classifier : scikit-learn estimators or pipelines
            For the outcome's change among controls, and for both propensities. They are cloned.
        folds : int, str or array, default 5
            The number of folds, which are stratified by treatment and keep clusters whole; or
            a column or array with each row's fold.
        repeats : int, default 1
            Random splits, combined by the median rule of Chernozhukov et al. (2018).
        seed : int or Generator, optional
            For the folds, and for any learner whose ``random_state`` is not set.
        by, each_mediator, cluster, weighting, normalize, trim, use_t, n_jobs, progress
            As in `fit`.

        Returns
        -------
        CrossFitResults

        Examples
        --------
        >>> import mediatedid as md
        >>> from sklearn.linear_model import LogisticRegression, Ridge
        >>> data = md.datasets.simulate(2000, seed=1)
        >>> model = md.MediatedDiD.from_formula("dY ~ G + M*x2 + x1", data)
        >>> model.fit_crossfit(Ridge(), LogisticRegression(), seed=1).fit_statistics.shape
        (4, 3)
        """
        estimator = WithLearners(
            LearnerOptions(regressor, classifier, folds, repeats),
            WeightOptions(weighting, trim, normalize),
            self._default,
        )
        covariance = options.covariance("eif", None, use_t, 2, seed, Workers(n_jobs, progress))
        clusters = options.clusters(cluster, "eif", None)
        study = for_fit(self._study, covariance, clusters, by, each_mediator)
        return cast(Learned, self._effects("crossfit", study, estimator))
