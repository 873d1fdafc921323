"""What results gain from a staggered design, whatever the analysis."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from .._typing import Floats
from ..checks import placebos
from ..engine import combine
from ..engine.estimation import Step
from ..engine.state import SIZE, CellTable, State
from ..errors import InputError, MediatedDiDError, UnavailableError
from ..features import Feature
from ..inference import bands
from ..report.cells import Grid
from ..report.estimates import degrees_text, estimates_grid
from ..report.frames import frame_grid
from ..report.protocol import Presentation
from ..report.words import Words
from ..study.study import Study
from ..thresholds import MOST_PLACEBO_CELLS
from .base import Level, Results
from .pretrends import PretrendBounds, RestrictionName

if TYPE_CHECKING:
    from typing_extensions import Self

Alternative = Literal["any", "trend"]
By = Literal["overall", "event", "cohort", "calendar"]
Weights = Literal["cohort", "rows"]

_ROWS_ON_A_SCREEN = 20


class _OverTime(Results, ABC):
    """What a staggered fit and its aggregates share."""

    @abstractmethod
    def placebo_test(self) -> pd.DataFrame:
        """Test that the estimates before adoption are zero."""

    @abstractmethod
    def _event_study(self) -> "AggregateResults":
        """Return the averages by event time, or the aggregate that this result is."""

    def _presentation(self) -> Presentation:
        return replace(super()._presentation(), placebo_test=self.placebo_test)

    @strict
    def pretrend_bounds(
        self,
        m: float | Iterable[float] | None = None,
        *,
        restriction: RestrictionName = "relative",
        event_time: float | None = None,
        alpha: float = 0.05,
    ) -> PretrendBounds:
        """Allow for violations of parallel trends that resemble those before adoption.

        These are Rambachan and Roth's (2023) bounds. Either kind of base period will do. To choose
        the periods, call this on ``aggregate("event", ...)``.

        Parameters
        ----------
        m : float or list of float, optional
            The sizes of violation to allow. By default 0.5, 1, 1.5 and 2 for relative magnitudes;
            for smoothness, five from zero to about the largest change in slope before adoption.
        restriction : {"relative", "smoothness"}, default "relative"
            Under "relative", the violation may change in each period after the base by `m` times
            its largest change between two periods before. Under "smoothness", its slope may change
            by `m`, in the outcome's units, from one period to the next: zero is a linear trend.
        event_time : number, optional
            The one to bound. By default the plain average of those from adoption on, as in
            ``aggregate("event").average()``.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        PretrendBounds

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(900, periods=4, seed=1).query("first != 2")
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> list(res.pretrend_bounds(m=[0.5, 1]).breakdown.index)
        ['indirect', 'direct', 'total']
        >>> res.pretrend_bounds(m=[0, 0.05], restriction="smoothness").bounds.shape
        (6, 5)
        """
        self._require(Feature.PRETREND_BOUNDS)
        study = self._event_study()
        return PretrendBounds(study, study._anew, m, event_time, alpha, restriction)


class AggregateResults(_OverTime):
    """Next: ``res.table()``, ``res.plot()``, or ``res.average()`` for one summary row.

    These are cohort-by-time estimates averaged by event time, cohort or calendar time, or overall.
    The result has the members of its analysis too, such as those of `NaturalResults`, and their
    results are averaged the same way. ``conf_int(uniform=True)`` holds over all rows at once.

    Examples
    --------
    >>> import mediatedid as md
    >>> panel = md.datasets.simulate_staggered(600, periods=3, seed=1)
    >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
    >>> res.aggregate("overall").proportion_mediated().bounded
    True
    """

    _fit: "StaggeredResults | None" = None
    #: The step that leads from that fit to this result, if a single one does.
    _averaging: combine.Averaging | None = None

    def _event_study(self) -> "AggregateResults":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_fit": self._fit, "_averaging": self._averaging}

    def _anew(self, study: Callable[[Study], Study] | None, cells: Step | None) -> State | None:
        """Return this result for a changed study or changed cells, unless a file lacks those."""
        if study is None and self._fit is not None and self._averaging is not None:
            return replace(self._averaging, before=cells)(self._fit._state)
        if (estimation := self._estimation) is None:
            return None
        estimation = estimation if cells is None else estimation.before_averaging(cells)
        return estimation.refit(study or (lambda same: same))

    def _repr_html_(self) -> str:
        """Set a long summary's effects side by side, and fold the summary itself away."""
        summary = super()._repr_html_()
        if len(self._index) <= _ROWS_ON_A_SCREEN or self._state.levels == self._state.branch_levels:
            return summary
        table = self.table(beside=True, caption=self._state.description.title).as_html()
        return f"{table}\n<details><summary>Summary</summary>\n{summary}\n</details>"

    @strict
    def average(self) -> "Self":
        """Return the aggregate's summary row, as the R package did defines it.

        Event times from adoption on count equally, as do periods; cohorts count by their size.

        Returns
        -------
        AggregateResults
            Indexed by effect.

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(600, periods=3, seed=1)
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> list(res.aggregate("event").average().params.index)
        ['indirect', 'direct', 'total']
        """
        if SIZE not in self._state.columns and self._state.levels != self._state.branch_levels:
            raise InputError(
                "This result lacks the cohorts' sizes, as differences, percentages and aggregates "
                "saved by version 0.1 do. Call average() first, or aggregate anew."
            )
        average = self._derive(combine.average)
        average._fit = self._fit
        return average

    @strict
    def placebo_test(
        self, *, alternative: Alternative = "any", reps: int = bands.REPS, seed: int | None = 0
    ) -> pd.DataFrame:
        """Test, for each effect, that the estimates before adoption are zero.

        An event study tests the rows that it shows. Other aggregates give their fit's test.

        Parameters
        ----------
        alternative : {"any", "trend"}, default "any"
            "trend" tests the placebos' mean for a steady drift, which "any" often misses. It refits
            against a universal base and controls that do not change, and its statistic is a t.
        reps, seed : int
            The multiplier bootstrap behind the p-value.

        Returns
        -------
        DataFrame
            As from `StaggeredResults.placebo_test`.

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(900, periods=4, seed=1)
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> res.aggregate("event").placebo_test()["restrictions"].to_dict()
        {'indirect': 2, 'direct': 2, 'total': 2}
        """
        choice("alternative", alternative, ("any", "trend"))
        if alternative == "any" and placebos.has_event_study(self._state):
            return placebos.of_event_study(self._state, reps, seed)
        if self._fit is not None:
            return self._fit.placebo_test(alternative=alternative, reps=reps, seed=seed)
        if alternative == "trend" and (means := self._state.trend) is not None:
            return placebos.of_trend(self._state, lambda: means)
        raise UnavailableError(
            "This test takes the placebo cells of the staggered fit, which this aggregate no "
            "longer has. Call placebo_test() on the fit."
        )

    def _to_save(self) -> State:
        state = super()._to_save()
        if self._fit is None or not placebos.has_event_study(state):
            return state
        return replace(state, trend=self._fit._trend_to_save())


class StaggeredResults(_OverTime):
    """Next: ``res.aggregate()`` for the overall effects, ``res.plot()`` for the event study.

    These are estimates for each cohort and period, including placebo periods before adoption, so
    `params` is indexed by (cohort, time, effect). The result has the members of its analysis too:
    those of `NaturalResults` after ``fit``, and of `ControlledResults` for curves.

    Examples
    --------
    >>> import mediatedid as md
    >>> panel = md.datasets.simulate_staggered(600, periods=3, seed=1)
    >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
    >>> res.cells["role"].tolist()
    ['effect', 'effect', 'placebo', 'effect']
    """

    #: The class of this result's averages.
    _aggregate_class: ClassVar[type[AggregateResults]] = AggregateResults

    def __repr__(self) -> str:
        return f"{self._overall()!r}\nEach cohort and period is in params and summary_frame()."

    @property
    def _cells(self) -> CellTable:
        assert self._state.cells is not None
        return self._state.cells

    @property
    def cells(self) -> pd.DataFrame:
        """Every cohort and time: its event time, role, units per arm, status and notes.

        The role is "effect", "placebo", or "anticipation" for the periods in between.
        """
        frame = pd.DataFrame(map(vars, self._cells.records), self._cells.labels.copy())
        return frame.drop(columns="cohort")

    @property
    def skipped(self) -> pd.DataFrame:
        """The rows of `cells` that could not be estimated; their notes give the reason."""
        return self.cells.query("not estimated")

    @strict
    def aggregate(
        self,
        by: By = "overall",
        *,
        min_e: float | None = None,
        max_e: float | None = None,
        balance_e: float | None = None,
        weights: Weights = "cohort",
    ) -> AggregateResults:
        """Average the cells, by default weighting cohorts by their size.

        Standard errors include the sampling error of those sizes.

        Parameters
        ----------
        by : {"overall", "event", "cohort", "calendar"}, default "overall"
            "event" keeps the periods before adoption; the others use only those from it on.
        min_e, max_e : number, optional
            The first and the last event time to use. A `max_e` below zero averages the placebos.
        balance_e : number, optional
            Use only cohorts that are seen for this long after adoption, and only that long, so
            that their mix does not change from adoption on.
        weights : {"cohort", "rows"}, default "cohort"
            "rows" counts each cell by the weight of its treated rows, as ``did2s`` does. The two
            differ if units leave or weights change over time. "rows" needs the data.

        Returns
        -------
        AggregateResults
            Indexed by effect if overall, else by (event time, cohort or time, effect).

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(900, periods=5, seed=1)
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> res.aggregate("event", min_e=-1, balance_e=1).params.index.unique(0).tolist()
        [-1, 0, 1]
        """
        fit = self._by_rows if choice("weights", weights, ("cohort", "rows")) == "rows" else self
        return fit._aggregated(by, min_e=min_e, max_e=max_e, balance_e=balance_e)

    @cached_property
    def _by_rows(self) -> "Self":
        """The same cells with sizes of their own, whose sampling error takes a refit."""
        old = self._with_data("aggregate(weights='rows')")
        estimation = old.with_studies(lambda study: replace(study, sized_by_rows=True))
        estimation = estimation.forgetting_analyses()
        state = replace(estimation.refit(lambda study: study), findings=self._state.findings)
        return type(self)(state, estimation)

    @strict
    def placebo_test(
        self,
        *,
        alternative: Alternative = "any",
        over: Literal["cells", "event"] | None = None,
        reps: int = bands.REPS,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Test, for each effect, that all estimates before adoption and anticipation are zero.

        The statistic is the absolute t with the smallest p-value: the largest, unless their
        degrees of freedom differ.

        Parameters
        ----------
        over : {"cells", "event"}, optional
            Test each cohort's cells, or their averages by event time. By default the cells,
            unless there are over 200 or some cohort is too small to test by itself.
        alternative : {"any", "trend"}, default "any"
            "trend" tests the placebos' mean for a steady drift, which "any" often misses. It refits
            against a universal base and controls that do not change, and its statistic is a t.
        reps, seed : int
            The multiplier bootstrap behind the p-value.

        Returns
        -------
        DataFrame
            The columns statistic, pvalue and restrictions, by effect.

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(900, periods=4, seed=1)
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> res.placebo_test()["restrictions"].to_dict()
        {'indirect': 3, 'direct': 3, 'total': 3}
        """
        if choice("alternative", alternative, ("any", "trend")) == "trend":
            return placebos.of_trend(self._state, lambda: self._trend_means)
        if (
            choice("over", over, ("cells", "event", None)) or placebos.best_over(self._state)
        ) == "cells":
            return placebos.of_cells(self._state, reps, seed)
        return self._event_study().placebo_test(reps=reps, seed=seed)

    @cached_property
    def _trend_means(self) -> State:
        return placebos.trend_means(self._state, self._estimation)

    @property
    def _trend_is_quick(self) -> bool:
        """Whether summaries and files can afford the test for a trend, which may take a refit."""
        count = sum(record.role == "placebo" for record in self._cells.estimated)
        return count <= MOST_PLACEBO_CELLS

    def _trend_to_save(self) -> State | None:
        """Return the placebos' mean, unless it cannot be had or would take a long refit."""
        at_hand = "_trend_means" in vars(self) or self._state.trend is not None
        if at_hand or self._trend_is_quick or not placebos.trend_needs_refit(self._state):
            with suppress(MediatedDiDError):
                return self._trend_means
        return None

    def _to_save(self) -> State:
        return replace(super()._to_save(), trend=self._trend_to_save())

    def _aggregated(self, by: str, **given: float | None) -> AggregateResults:
        limits = {name: limit for name, limit in given.items() if limit is not None}
        for name, limit in limits.items():
            if not isinstance(limit, Real) or isinstance(limit, bool) or np.isnan(float(limit)):
                raise InputError(f"{name} must be an event time, such as 3, not {limit!r}.")
        if choice("by", by, self._cells.averages) in self._averages and not limits:
            return self._averages[by]
        step = combine.Averaging(by, given.get("min_e"), given.get("max_e"), given.get("balance_e"))
        result = self._related(self._aggregate_class, step(self._state), step)
        result._fit, result._averaging = self, step
        if not limits:
            self._averages[by] = result
        return result

    @cached_property
    def _averages(self) -> dict[str, AggregateResults]:
        """The plain averages that have been taken, since tables and plots ask for them often."""
        return {}

    def _overall(self) -> AggregateResults:
        return self._aggregated("overall")

    def _event_study(self) -> AggregateResults:
        return self._aggregated("event")

    def _to_compare(self, level: Level | None) -> AggregateResults:
        return self._aggregated("cohort") if level == "cohort" else self._overall()

    def _presentation(self) -> Presentation:
        event_study = self._event_study if "event" in self._cells.averages else None
        return replace(super()._presentation(), overall=self._overall, event_study=event_study)

    def _summary_tables(self, alpha: float, cells: bool) -> list[Grid]:
        overall = self._overall()
        tables = [_with_degrees(overall, alpha, "Overall effects", overall._at_hand(alpha))]
        if "event" in self._cells.averages:
            tables.append(
                _with_degrees(self._event_study(), alpha, "Effects by time since adoption", [])
            )
        if any(record.role == "placebo" for record in self._cells.estimated):
            with suppress(UnavailableError):  # a wild bootstrap, saved without data
                tables.append(self._placebo_grid())
        if cells:
            caption = (
                f"Effects by {' and '.join(self._state.levels[len(self._state.branch_levels) :])}"
            )
            tables.append(_with_degrees(self, alpha, caption.replace("time", "period"), []))
        return tables

    def _placebo_grid(self) -> Grid:
        tests = self.placebo_test().set_axis(["worst |t|", "p-value", "restrictions"], axis=1)
        caption, digits = "Joint placebo tests: all effects before adoption are zero", [2, 3, 0]
        if self._trend_is_quick:
            with suppress(MediatedDiDError):
                trend = self.placebo_test(alternative="trend")
                tests["t, trend"], tests["p, trend"] = trend.to_numpy()[:, :2].T
                digits += [2, 3]
        return frame_grid(tests, digits, caption, Words().about([self]))

    def _restrictions(self, hypothesis: Any) -> tuple[Floats, Floats]:
        if isinstance(hypothesis, str) and self._effects & set(re.findall(r"\w+", hypothesis)):
            raise InputError(
                "A staggered fit has estimates for each cohort and period. For overall effects, "
                f"use res.aggregate().t_test({hypothesis!r})."
            )
        return super()._restrictions(hypothesis)

    @property
    def _effects(self) -> set[str]:
        return {label for label in self._state.columns["params"] if isinstance(label, str)}


def _with_degrees(result: Results, alpha: float, caption: str, notes: list[str]) -> Grid:
    """Lay out one of a summary's several tables, each of which has its degrees of freedom."""
    if result.use_t:
        notes = [*notes, f"Degrees of freedom of t: {degrees_text(result.degrees_of_freedom)}."]
    return estimates_grid(result, result.summary_frame(alpha), alpha, caption, notes)
