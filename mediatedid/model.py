"""The two-period model: check the user's input, then hand over to a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._arguments import choice, strict
from .columns.frame import role_name
from .errors import announce
from .estimators.controlled import METHODS
from .fitting import controlled, natural, options
from .fitting.problem import Problem
from .fitting.setup import Setup
from .panels.calendar import Span
from .panels.data import Data
from .panels.rows import Rows
from .report.cells import label_text
from .results.controlled import ControlledResults
from .results.natural import CrossFitResults, NaturalResults


class MediatedDiD:
    """Mediation in a two-group, two-period difference-in-differences design.

    Build one with `from_formula` or `from_panel`, then call `fit`, `fit_controlled` or
    `fit_crossfit`.

    References
    ----------
    Deng, Y., Wei, H. and Ouyang, Z. *Difference-in-Differences with a Mediator*.
    """

    def __init__(
        self,
        setup: Setup,
        data: Data,
        arms: Any,
        span: Span | None = None,
        facts: Sequence[tuple[str, str]] = (),
    ) -> None:
        self._source = data
        self._arguments = data.spec, np.flatnonzero(arms == 0), np.flatnonzero(arms == 1), span
        self._sample = data.sample(*self._arguments)
        self._context = setup.context(data.labels, facts, [*data.notes, *self._sample.notes])
        self.formula, self.nobs = setup.spec.formula, self._sample.nobs

    def __repr__(self) -> str:
        return f"<MediatedDiD {self.formula!r}, {self.nobs:,} units>"

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        treatment: str = "G",
        mediator: str | Sequence[str] = "M",
        treated: Any = None,
        propensity: str | None = None,
        pseudo_propensity: str | None = None,
        trend: str | None = None,
        link: str = "logit",
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> "MediatedDiD":
        """Build a model from data with one row per unit.

        Parameters
        ----------
        formula : str
            The outcome model δ in patsy's notation, with the outcome's change on the left, as
            in ``"dY ~ G*M*(x1 + x2)"``. It is run as Python code.
        data : pandas or polars DataFrame
            Never changed.
        treatment : str, default "G"
            The column that marks the treated group. Inside the formula it is 0 or 1.
        mediator : str or list of str, default "M"
            The mediator, or several in causal order.
        treated : optional
            The treated group's label, unless the column is 0/1 or boolean.
        propensity : str, optional
            The right side of π. By default the formula's, less treatment and mediators.
        pseudo_propensity : str, optional
            The right side of ϖ. By default the formula's, less the treatment.
        trend : str, optional
            The right side of ν, the outcome's change among controls. By default ν follows from
            the outcome model and regressions of its mediator columns on π's terms.
        link : {"logit", "probit"}, default "logit"
            For both propensities.
        weights : str or array, optional
            Sampling weights.
        subset : array or str, optional
            The rows to use: a boolean array or column, or labels of the index.
        missing : {"drop", "raise"}, default "drop"
            What to do about units with missing values.

        Returns
        -------
        MediatedDiD

        Examples
        --------
        >>> import mediatedid as md
        >>> md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", md.datasets.simulate(500, seed=1))
        <MediatedDiD 'dY ~ G + M + x1 + x2', 500 units>
        """
        sides = {"propensity": propensity, "pseudo_propensity": pseudo_propensity, "trend": trend}
        setup = Setup(formula, data, treatment, mediator, sides, link, weights, subset, missing)
        rows = Rows(setup.table, setup.spec, weights, missing)
        return cls(setup, rows, rows.arms(setup.spec, treated))

    @classmethod
    @strict
    def from_panel(
        cls,
        formula: str,
        data: Any,
        unit: Any,
        time: Any,
        *,
        pre: Any = None,
        post: Any = None,
        treatment: str = "G",
        mediator: str | Sequence[str] = "M",
        treated: Any = None,
        propensity: str | None = None,
        pseudo_propensity: str | None = None,
        trend: str | None = None,
        link: str = "logit",
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> "MediatedDiD":
        """Build a model from a long panel.

        The left side is evaluated in each period and differenced. Mediators come from the post
        period; covariates and weights come from the pre period, as does ``pre(M)``. The
        treatment column may mark the treated group or who is treated now.

        Parameters
        ----------
        formula : str
            With the outcome's level on the left, as in ``"y ~ G + M + pre(M) + x"``.
        data : pandas or polars DataFrame
            One row per unit and period.
        unit, time : str
            Columns or index levels.
        pre, post : optional
            The periods to compare. Needed if there are more than two, or they are plain text.
        treatment, mediator, treated, propensity, pseudo_propensity, trend, link
            As in `from_formula`.
        weights, subset, missing
            As in `from_formula`.

        Returns
        -------
        MediatedDiD

        Examples
        --------
        >>> import pandas as pd
        >>> import mediatedid as md
        >>> wide = md.datasets.simulate(500, seed=1).reset_index(names="id")
        >>> long = pd.wide_to_long(wide, "Y", i="id", j="t")
        >>> md.MediatedDiD.from_panel("Y ~ G + M + x1", long, unit="id", time="t").nobs
        500
        """
        sides = {"propensity": propensity, "pseudo_propensity": pseudo_propensity, "trend": trend}
        setup = Setup(
            formula, data, treatment, mediator, sides, link, weights, subset, missing, True
        )
        panel = setup.panel(unit, time)
        span, periods = panel.calendar.choose(pre, post), panel.calendar.periods
        text = " to ".join(label_text(periods[side[0]]) for side in (span.pre, span.post))
        facts = [("Panel", f"change by {panel.unit_name}, {panel.calendar.name} {text}")]
        return cls(setup, panel, panel.arms(setup.spec, span, treated), span, facts)

    @strict
    def fit(
        self,
        method: str = "dr",
        *,
        cov_type: str = "jackknife",
        cluster: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        normalize: bool = False,
        trim: float | None = None,
        use_t: bool = False,
        reps: int = 999,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> NaturalResults:
        """Estimate the natural indirect, direct and total effects on the treated.

        Parameters
        ----------
        method : {"dr", "ipw", "imputation", "regression"}, default "dr"
            "dr" is the paper's multiply robust estimator. "ipw" uses only the propensities and
            "imputation" only the outcome models. "regression" is the product of coefficients,
            with interactions across treatment, mediator and covariates left out.
        cov_type : {"jackknife", "sandwich", "eif", "bootstrap"}, default "jackknife"
            "eif" is the paper's, and treats the working models as known. statsmodels' "cluster"
            means the jackknife by cluster.
        cluster : str or array, optional
            Clusters, for any `cov_type`. Tests then use t with clusters minus one degrees of
            freedom.
        cov_kwds : dict, optional
            ``{"groups": clusters}``, as in statsmodels.
        normalize : bool, default False
            Scale the controls' odds to add up to the treated units' weight.
        trim : float, optional
            Give no weight to controls whose probability of treatment is at least this. 0.01
            means the same as 0.99. Treated units are all kept.
        use_t : bool, default False
            Use t with Satterthwaite's degrees of freedom, which are low when a few units or
            clusters carry most of the variance. Standard errors stay the same.
        reps : int, default 999
            Bootstrap draws.
        seed : int or Generator, optional
            For the bootstrap. The result is the same for any `n_jobs`.
        n_jobs : int, optional
            Processes, as in joblib; by default those of the active ``joblib.parallel_config``.
        progress : bool, optional
            Show a progress bar. By default one appears on a terminal after two seconds.

        Returns
        -------
        NaturalResults

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(5000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
        >>> res.params.round(1).to_dict()
        {'indirect': 0.5, 'direct': 1.0, 'total': 1.5}
        """
        estimator = options.natural_estimator(method, normalize, trim)
        asked = options.inference(method, cov_type, cluster, cov_kwds, reps, seed, n_jobs, progress)
        problem, use_t = self._problem(asked.cluster), choice("use_t", use_t, (False, True))
        return natural.fit_natural(problem, estimator, asked.covariance, use_t)

    @strict
    def fit_controlled(
        self,
        at: Any = None,
        *,
        method: str = "dr",
        bandwidth: Any = None,
        kernel: str = "gaussian",
        kind: str | Mapping[str, str] | None = None,
        mass_points: Any = None,
        grid: int = 25,
        trim: float | None = None,
        cov_type: str = "jackknife",
        cluster: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        reps: int = 999,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ControlledResults:
        """Estimate the direct effect on the treated with the mediator held at given values.

        Parameters
        ----------
        at : scalar, sequence, dict or DataFrame, optional
            Values of the mediator. By default its levels, or its mass points and a grid. With
            several mediators: tuples, a DataFrame of points, or a dict of values to cross.
        method : {"dr", "local", "regression"}, default "dr"
            "dr" is doubly robust. "local" is the paper's kernel-weighted quadratic in the
            covariates. "regression" averages the outcome model's predictions.
        bandwidth : float, optional
            In units of the mediator; by default Silverman's rule in each arm.
        kernel : {"gaussian", "epanechnikov"}, default "gaussian"
            The bandwidth is the first one's standard deviation and the second one's half-width.
        kind : {"discrete", "continuous", "mixed"}, optional
            By default detected. Like `bandwidth` and `mass_points`, it may be a dict by mediator.
        mass_points : sequence of float, optional
            The values of a mixed mediator to match exactly; by default detected.
        grid : int, default 25
            Points in the default grid, which spans what lies between the 5th and 95th
            percentiles of both arms.
        trim, cov_type, cluster, cov_kwds, reps, seed, n_jobs, progress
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
        reweights = "propensity" in METHODS[choice("method", method, METHODS)]
        limit = options.trim_limit(trim, method, reweights)
        asked = options.inference(method, cov_type, cluster, cov_kwds, reps, seed, n_jobs, progress)
        smoothing = controlled.Smoothing(kernel, bandwidth, kind, mass_points, grid)
        problem = self._problem(asked.cluster)
        return controlled.fit_controlled(problem, at, method, smoothing, limit, asked.covariance)

    @strict
    def fit_crossfit(
        self,
        regressor: Any,
        classifier: Any,
        *,
        folds: Any = 5,
        repeats: int = 1,
        cluster: Any = None,
        normalize: bool = False,
        trim: float | None = None,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CrossFitResults:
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
        cluster, normalize, trim, n_jobs, progress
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
        estimator = options.natural_estimator("dr", normalize, trim)
        asked = options.inference("dr", "eif", cluster, None, 2, seed, n_jobs, progress)
        if isinstance(folds, str) or np.ndim(folds):
            folds = self._source.groups(folds, "fold")
        problem, learners = self._problem(cluster), (regressor, classifier)
        return natural.fit_crossfit(problem, estimator, asked.covariance, learners, folds, repeats)

    def _problem(self, cluster: Any) -> Problem:
        context, sample = self._context, self._sample
        if cluster is None:
            return Problem(context, sample, None)
        name, codes = role_name(cluster, "cluster"), self._source.groups(cluster, "cluster")
        if (codes[sample.ids] < 0).any():
            sample = self._source.sample(*self._arguments, needing={name: codes >= 0})
            announce(sample.notes)
            context = replace(context, notes=[*self._source.notes, *sample.notes])
        return Problem(context, sample.clustered(codes), name)
