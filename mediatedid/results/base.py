"""What every results class shares."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from .._parallel import Workers
from ..engine import combine
from ..engine.corrections import in_percent
from ..engine.state import State, crossed, label_name, labelled
from ..errors import InferenceWarning, InputError, UnavailableError, listing
from ..findings import Kind, warn
from ..inference import hypotheses
from ..inference.estimates import SHARED, Estimates
from ..report.cells import Grid
from ..report.estimates import estimates_grid
from ..report.protocol import Presentation
from ..study import scales
from .descriptives import Descriptives
from .diagnosis import Diagnosis
from .display import Display
from .leave_one_out import Among, LeaveOneOut
from .presentation import presentation_of

if TYPE_CHECKING:
    from typing_extensions import Self

Level = Literal["group", "arm", "cohort"]
LEFT_UNTESTED = Kind("left_untested", "groups that a test leaves out", InferenceWarning)


class Results(Display):
    """Next: ``print(res.summary())``, ``res.findings``, then ``res.table()`` or ``res.plot()``.

    These are estimates with their covariance, tests, tables and plots. Fits create them; do not
    construct them yourself.

    Attributes
    ----------
    nobs, n_treated, n_control : int
        Units in all, and in each arm.
    n_clusters : int or None
        The number of clusters.
    cluster : str or None
        The name of the clusters.
    method, cov_type : str
        The estimator and the covariance used.
    control_mean : float
        The controls' mean of the formula's left side: a change, or in cross-sections a level.
        Staggered cells count as they do in the effects.
    reference : float or None
        The event time of a universal base period.
    nobs_label : str
        What `nobs` counts: "Units" or "Observations".

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
    >>> list(res.summary_frame().columns)
    ['coef', 'std_err', 'stat', 'pvalue', 'ci_lower', 'ci_upper']
    >>> float(res.t_test("direct = indirect").pvalue) < 0.05
    True
    """

    @strict
    def diagnose(self) -> Diagnosis:
        """Check overlap, balance and the outcome model's form in the mediator.

        The regressions have no weights, so their report has the form and the plain differences.

        Returns
        -------
        Diagnosis
            Of the whole fit, whose cells count by the size of their treated group.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit()
        >>> list(res.diagnose().balance.index)
        ['x1', 'x2', 'M', 'M squared']
        """
        return Diagnosis(self)

    @strict
    def describe(self) -> Descriptives:
        """Tabulate the outcome, mediators and covariates by arm, before and after weighting.

        Returns
        -------
        Descriptives
            Of the whole fit, with a block for each subgroup or treatment arm. The cells of a
            staggered design count as they do in the overall effect.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(1000, seed=1)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1", data).fit()
        >>> list(res.describe().means.columns)
        ['treated', 'control', 'propensity', 'pseudo_propensity']
        """
        return Descriptives(self)

    @strict
    def leave_one_out(
        self, among: Among = None, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> LeaveOneOut:
        """Fit again without each cluster in turn, or without each unit if there are no clusters.

        Every working model is refitted. A staggered fit gives its overall effects; call this on
        an aggregate for others. Under two-way clustering the first way's clusters are left out.

        Parameters
        ----------
        among : {"all", "treated"} or list, optional
            Which to leave out, or their labels. By default all if there are at most 100, and
            otherwise those with treated units. The report says which.
        n_jobs : int, optional
            Processes for the refits, as in joblib.
        progress : bool, optional
            Show a progress bar. By default one appears on a terminal after two seconds.

        Returns
        -------
        LeaveOneOut
            Its ``estimates`` have a row for each cluster left out. Refits that fail are listed
            in its ``failures``, and in one warning.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(600, seed=1).assign(state=lambda d: d.index % 20)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1", data).fit(cluster="state")
        >>> bool(res.leave_one_out().estimates["total"].min() > 0)
        True
        """
        return LeaveOneOut(self._overall(), among, Workers(n_jobs, progress))

    @strict
    def differences(self, level: Level | None = None) -> "Results":
        """Subtract each subgroup, or each treatment arm, from each later one.

        The standard errors allow for shared controls, and for clusters that span groups. A
        staggered fit compares its overall effects; aggregate first to compare others.

        Parameters
        ----------
        level : {"group", "arm", "cohort"}, optional
            What to compare, if there is a choice; by default the first of these that the result
            has. A staggered fit compares its cohorts' averages only if you ask.

        Returns
        -------
        Results
            Indexed by comparison, such as "south - north", and then as this result is.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(2000, seed=1).assign(old=lambda d: d.x2 > 0)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit(by="old")
        >>> res.differences().params.index[0]
        ('True - False', 'indirect')
        """
        result = self._to_compare(level)
        return result._derive(partial(combine.differences, level=result._level(level)))

    @strict
    def test_equal(self, level: Level | None = None) -> pd.DataFrame:
        """Test jointly, for each effect, that it is the same in all subgroups, arms or cohorts.

        Parameters
        ----------
        level : {"group", "arm", "cohort"}, optional
            As in `differences`.

        Returns
        -------
        DataFrame
            Wald's statistic (chi-squared, or F if t is in use), its p-value and the number of
            restrictions.

        Examples
        --------
        >>> import mediatedid as md
        >>> data = md.datasets.simulate(2000, seed=1).assign(old=lambda d: d.x2 > 0)
        >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", data).fit(by="old")
        >>> bool(res.test_equal().loc["indirect", "pvalue"] < 0.05)
        True
        """
        result = self._to_compare(level)
        name = result._level(level)
        batches = combine.differences_in_batches(result._with_errors(name), name)
        # The first batch implies the others, which only add their degrees of freedom.
        index, families = _by_effect(next(batches))
        degrees = [[family.variance_df[family.testable]] for family in families]
        for batch in batches:
            for known, family in zip(degrees, _by_effect(batch)[1]):
                known.append(family.variance_df[family.testable])
        tests = map(hypotheses.all_zero, families, map(np.concatenate, degrees))
        return pd.DataFrame(map(vars, tests), index)

    @strict
    def percent(self) -> "Results":
        """State the effects as percentages of the treated's mean without treatment.

        Cells are averaged first and divided afterwards, so a staggered fit gives its overall
        effects; call this on an aggregate for others. The intervals allow for the error in that
        mean. The outcome must be in levels, and its level known: a panel or cross-sections.

        Returns
        -------
        Results
            With this result's rows.

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(3000, periods=2, seed=1).eval("Y = Y + 20")
        >>> res = md.MediatedDiD.from_panel("Y ~ G + diff(M) + x", panel, "id", "t").fit()
        >>> bool(0 < res.percent().params["total"] < 10)
        True
        """
        overall, about = self._overall(), self._state.description
        estimation = overall._with_data("percent()")
        shown = estimation.shown or estimation.estimand
        if about.setting.shape == "wide":
            raise InputError("percent() needs the outcome's level, not its change. Use from_panel.")
        of_mediator = self._state.columns["params"].name == "first_stage"
        if about.percent or "comparison" in self._state.levels or of_mediator:
            raise InputError(
                "percent() takes effects on the outcome, in its own units. Call it once, and "
                "before differences()."
            )
        for spec in estimation.studies[0].specs:
            scales.require_levels(spec)
        estimation = replace(estimation, shown=estimation.estimator.with_base(shown)).then(
            in_percent
        )
        state = replace(estimation.refit(lambda study: study), findings=self._state.findings)
        return type(overall)(state, estimation)

    def _with_errors(self, level: str) -> State:
        """Leave out the rows of a single treated cluster, which no test can take, and name them."""
        state = self._state
        assert state.rows is not None
        lone = (state.estimates.lone[state.places("params")] != SHARED).any(axis=1)
        if not lone.any():
            return state
        names = listing(map(label_name, state.rows.get_level_values(level)[lone].unique()))
        detail = f"The test leaves out {level} {names}, whose treated are a single cluster."
        warn([LEFT_UNTESTED(detail)], state.description.outcome, (), "differences()")
        return combine.only_rows(state, np.flatnonzero(~lone))

    def _to_compare(self, level: Level | None) -> "Results":
        """Return the result whose rows are compared at a level."""
        return self._overall()

    def _level(self, level: Level | None) -> str:
        present = [name for name in ("group", "arm", "cohort") if name in self._state.levels]
        if not present:
            raise InputError(
                "There is nothing to compare. Fit subgroups with by=, or several treatment arms "
                "with treated=[...]. For a staggered fit's cohorts, pass level='cohort'."
            )
        return present[0] if level is None else choice("level", level, present)

    @cached_property
    def presentation(self) -> Presentation:
        """What tables and plots need to know beside the numbers."""
        return self._presentation()

    def _presentation(self) -> Presentation:
        """Return the facts, and the ways to related results. Subclasses add their own."""
        return replace(
            presentation_of(self._state),
            fewest_df=self.df_resid if self.bse.notna().any() else np.inf,
            findings=self._raised_findings,
            part=self._part,
            one_effect=self._one_effect,
        )

    def _overall(self) -> "Results":
        return self

    def _aggregated(self, by: str, **limits: float | None) -> "Results":
        """Return an average of the cells, which only a staggered fit itself has."""
        raise InputError("Only the report of a staggered fit itself has cells to aggregate.")

    def _part(self, level: str, label: Hashable) -> "Self":
        return self._derive(partial(combine.part, level=level, label=label))

    def _one_effect(self, label: Hashable) -> "Results":
        return self._related(Results, combine.one_effect(self._state, label))

    def _summary_tables(self, alpha: float, cells: bool) -> list[Grid]:
        return [estimates_grid(self, self.summary_frame(alpha), alpha, None, self._at_hand(alpha))]

    def _at_hand(self, alpha: float) -> list[str]:
        """Return the `_remarks`, or why a file saved without data cannot give them."""
        try:
            return self._remarks(alpha)
        except UnavailableError:
            return ["Further tests need what remove_data=True left out."]

    def _remarks(self, alpha: float) -> list[str]:
        """Return the lines that go right under the summary's table."""
        levels = self._state.levels
        if levels not in (["group"], ["arm"]) or len(self._state.columns["params"]) > 3:
            return []
        tests = self.test_equal()["pvalue"].dropna().items()
        pvalues = ", ".join(f"{name} {p:.3f}" for name, p in tests)
        return [f"P-values of equality across {levels[0]}s: {pvalues}."] if pvalues else []


def _by_effect(differences: State) -> tuple[pd.Index, list[Estimates]]:
    """Return the differences in each effect of each outcome and mediator, and their labels."""
    outer = differences.levels[: differences.levels.index("comparison")]
    rows: dict[tuple[Any, ...], list[int]] = {}
    for row, label in enumerate(differences.row_labels()):
        rows.setdefault(label[: len(outer)], []).append(row)
    families = [
        differences.estimates.take(places)
        for together in rows.values()
        for places in differences.places("params")[together].T
    ]
    return crossed(labelled(list(rows), outer), differences.columns["params"]), families
