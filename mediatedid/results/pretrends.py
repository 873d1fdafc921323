"""The report of `pretrend_bounds`."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._arguments import choice, fraction, strict
from .._typing import Floats
from ..checks.cohort_lines import NO_OWN_LINE, NetOfLines, pooled_line
from ..checks.placebos import has_event_study
from ..checks.pretrends import (
    RelativeMagnitudes,
    Restriction,
    Smoothness,
    Target,
    on_spacing,
    target_of,
)
from ..columns.values import plain
from ..designs.staggered import with_fixed_controls
from ..engine.estimation import Step
from ..engine.state import State, crossed, labelled
from ..errors import EstimationError, InputError, UnavailableError
from ..findings import warn
from ..report import plots
from ..report.cells import level_text
from ..report.estimates import digits_for
from ..report.words import Words
from ..study.study import Study
from .display import Display
from .report import Exhibit, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RestrictionName = Literal["relative", "smoothness"]
#: Gives an event study anew, from a changed study and changed cells; None if a file lacks those.
Anew = Callable[[Callable[[Study], Study] | None, Step | None], State | None]

#: The default m: multiples of the largest change, or shares of the largest change in slope.
_MULTIPLES, _SHARES = (0.5, 1.0, 1.5, 2.0), (0.0, 0.1, 0.2, 0.5, 1.0)
_MEANINGS = {
    "relative": (
        "From the base period on, the violation of parallel trends may change in each period by m "
        "times its largest change before (Rambachan and Roth, 2023)."
    ),
    "smoothness": (
        "The slope of the violation of parallel trends may change by m, in the units of the "
        "effect, from one period to the next (Rambachan and Roth, 2023). The estimates are net of "
        "each cohort's trend before adoption, which at m = 0 goes on in a straight line."
    ),
}
_IN_NOTES = "the report's notes"
_CHANGING_MIX = (
    "The event study averages cohorts whose mix changes with event time, so the violations before "
    "adoption are not quite those of the cohorts after it. For one mix, use aggregate('event', "
    "balance_e=..., min_e=...)."
)
_AXIS_TITLES = {
    "relative": "Violation allowed, as a multiple of the largest before treatment",
    "smoothness": "Change allowed in the violation's slope, per period",
}


class PretrendBounds(Report):
    """Intervals that allow for violations of parallel trends like those before adoption.

    Print it, export it like a table, or plot it.

    Attributes
    ----------
    bounds : DataFrame
        By effect and size of violation ``m``: the estimate, its ``lower`` and ``upper`` bounds,
        and confidence limits that allow for the sampling error of the pre-trends too. Under
        smoothness the estimate is net of the earlier trend.
    original : DataFrame
        The usual estimate and its interval.
    breakdown : Series
        The smallest ``m`` at which each interval holds zero.
    restriction : {"relative", "smoothness"}
        What ``m`` limits.

    Examples
    --------
    >>> import mediatedid as md
    >>> panel = md.datasets.simulate_staggered(2000, periods=4, seed=1)
    >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
    >>> bool(res.pretrend_bounds(m=1).bounds.loc[("total", 1), "ci_lower"] > 0)
    True
    """

    _title = "Bounds under Non-Parallel Trends"
    bounds: pd.DataFrame
    original: pd.DataFrame
    breakdown: pd.Series
    restriction: RestrictionName
    alpha: float

    def __init__(
        self,
        result: Display,
        anew: Anew,
        m: float | Iterable[float] | None,
        event_time: float | None,
        alpha: float,
        restriction: RestrictionName = "relative",
    ) -> None:
        self.restriction = choice("restriction", restriction, _MEANINGS)
        self._result, self.alpha = result, fraction("alpha", alpha)
        fixing, self._remarks = _fixed_controls(result)
        about = result._state.description
        warn(uneven := on_spacing(about.setting.timing), about.outcome, about.mediators, _IN_NOTES)
        self._remarks += uneven
        state = result._state if fixing is None else anew(fixing, None)
        assert state is not None
        index, targets = _targets(state, event_time)
        problems: Sequence[Restriction]
        if restriction == "relative":
            problems = [RelativeMagnitudes(target, self.alpha) for target in targets]
            default = np.array(_MULTIPLES)
            if len({row.cells for row in state.row_facts}) > 1:
                self._remarks.append(_CHANGING_MIX)
        else:
            targets, on_lines = self._on_own_lines(
                state, targets, partial(anew, fixing), event_time
            )
            problems = [Smoothness(target, self.alpha) for target in on_lines]
            default = _round_sizes(max(problem.largest_bend for problem in problems))
        self._sizes = default if m is None else _sizes(m)
        self._subject = _described(targets)
        self._digits = digits_for(np.array([target.estimates.errors[0] for target in targets]))

        self.original = pd.DataFrame([_usual(target, self.alpha) for target in targets], index)
        self.bounds = pd.DataFrame(
            [problem.limits(size) for problem in problems for size in self._sizes],
            crossed(index, pd.Index(self._sizes, name="m")),
        )
        self.breakdown = pd.Series([problem.breakdown() for problem in problems], index)

    def _on_own_lines(
        self,
        state: State,
        targets: list[Target],
        anew: Callable[[Step], State | None],
        event_time: float | None,
    ) -> tuple[list[Target], list[Target]]:
        """Return the targets of the cohorts that show a trend: as they are, and net of it."""
        if all(row.cells == 1 for row in state.row_facts):
            return targets, targets
        about, first = state.description, targets[0]
        horizons = {round(t, 9): h for each in targets for t, h in zip(each.times, each.horizons)}
        universal = about.setting.timing is not None and about.setting.timing.universal_base
        lines = NetOfLines(horizons, first.base, first.step, universal)
        if (net := anew(lines)) is None:
            found, on_lines = [pooled_line()], targets
        else:
            found = [finding for finding in net.findings if finding.kind == NO_OWN_LINE]
            on_lines = _targets(net, event_time, net_of_lines=True)[1]
            if len(on_lines) < len(targets):
                raise EstimationError("In some group, no cohort has a placebo period for its line.")
            if found and (selected := anew(replace(lines, rewrites=False))):
                targets = _targets(selected, event_time)[1]
        warn(found, about.outcome, about.mediators, _IN_NOTES)
        self._remarks += found
        return targets, on_lines

    def _names(self, words: Words) -> list[str]:
        """Return each effect's name for display, with its group's."""
        index, words = self.original.index, words.about([self._result])
        return [
            ", ".join(words.label(n, plain(key), titled=True) for n, key in zip(index.names, keys))
            for keys in index.to_frame().itertuples(index=False)
        ]

    def _exhibits(self) -> dict[str, Exhibit]:
        level, names = level_text(self.alpha), self._names(Words())
        rows = pd.MultiIndex.from_product([names, [f"m = {size:g}" for size in self._sizes]])
        headings = [f"{level} limit", "Lower bound", "Estimate", "Upper bound", f"{level} limit"]
        usual = self.original.assign(breakdown=self.breakdown).set_axis(names)
        usual.columns = ["Estimate", f"{level} lower", f"{level} upper", "Breakdown m"]
        digits = dict.fromkeys(usual, self._digits)
        if self.restriction == "relative":
            digits["Breakdown m"] = 2
        else:
            digits["Breakdown m"] = digits_for(self.breakdown.to_numpy())
        return {
            "bounds": Exhibit(
                pd.DataFrame(self.bounds.to_numpy(), rows, headings),
                "Bounds by the size of the violation",
                self._digits,
                [f"For {self._subject}. {_MEANINGS[self.restriction]}"],
            ),
            "breakdown": Exhibit(
                usual, "Usual intervals, and the violation that takes them to zero", digits
            ),
        }

    def _notes(self) -> Sequence[str]:
        return [*self._remarks, *self._result._raised_findings()]

    @strict
    def plot(self, ax: "Axes | None" = None, *, labels: Mapping[Any, str] | None = None) -> "Axes":
        """Draw each effect's usual interval and its interval for each m; return the axes.

        Under smoothness the markers are net of the earlier trend, as in `bounds`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        labels : dict, optional
            Display names of the effects, the groups and the outcome.
        """
        self._result._raised_findings()
        words = Words(labels)
        names = self._names(words)
        estimates, lower, upper = (
            self.bounds[column].to_numpy().reshape(len(names), -1) for column in self.original
        )
        allowing = dict(zip(names, zip(estimates, lower, upper)))
        original = dict(zip(names, self.original.itertuples(index=False)))
        if "first_stage" in self.original.index.names:
            title = "Effect on the mediator"
        else:
            title = f"Effect on {words(self._result.model.endog_names)}"
        level, xlabel = level_text(self.alpha), _AXIS_TITLES[self.restriction]
        return plots.bounds(ax, self._sizes, allowing, original, level, xlabel, title)


def _fixed_controls(result: Display) -> tuple[Callable[[Study], Study] | None, list[str]]:
    """Return the change to controls that never change, if it is needed, and a remark on it.

    The not yet treated share the treated's drift, hide it in the placebos, and then leave.
    """
    state, timing = result._state, result._state.description.setting.timing
    if not has_event_study(state):
        raise InputError("These bounds need an event study: the fit, or aggregate('event').")
    if timing is None or timing.control_group == "never":
        return None, []
    if result._estimation is None:
        raise UnavailableError(
            "These bounds need controls that are the same before and after adoption, and a saved "
            "result cannot be refitted against them. Call pretrend_bounds() on a new fit, or fit "
            "with control_group='never' before saving."
        )
    controls = "the never treated" if timing.has_never_treated else "the last cohort"
    remark = (
        f"Refitted against {controls}, since the bounds need the same controls before and after "
        "adoption. The estimates therefore differ from the fit's."
    )
    return lambda study: study.with_design(study.design.changed(with_fixed_controls)), [remark]


def _targets(
    state: State, event_time: float | None, *, net_of_lines: bool = False
) -> tuple[pd.Index, list[Target]]:
    """Return the labels of an event study's effects, group by group, and each one's target."""
    assert state.rows is not None
    assert state.aggregation is not None
    setting = state.description.setting
    groups: dict[tuple[object, ...], dict[float, int]] = defaultdict(dict)
    for row, (*group, time) in enumerate(state.rows.to_frame().itertuples(index=False)):
        groups[tuple(group)][plain(time)] = row
    estimates = replace(state.estimates, influence=None)
    targets = [
        target_of(
            estimates.take(places),
            np.array(list(rows)),
            event_time,
            last_placebo=state.aggregation.placebo_until,
            reference=setting.reference,
            universal=setting.timing is not None and setting.timing.universal_base,
            bases=[state.row_facts[row].base_time for row in rows.values()],
            net_of_lines=net_of_lines,
        )
        for rows in groups.values()
        for places in state.places("params")[list(rows.values())].T
    ]
    return crossed(labelled(list(groups), state.levels[:-1]), state.columns["params"]), targets


def _usual(target: Target, alpha: float) -> dict[str, float]:
    """Return the estimate and its interval under parallel trends."""
    estimates = target.estimates
    lower, upper = estimates.interval(estimates.critical_values(alpha))[0]
    return {"coef": estimates.values[0], "ci_lower": lower, "ci_upper": upper}


def _sizes(m: float | Iterable[float]) -> Floats:
    """Return the user's m as rising, distinct numbers."""
    sizes = list(m) if isinstance(m, Iterable) else [m]
    if not sizes or not all(isinstance(size, Real) and 0 <= float(size) < np.inf for size in sizes):
        raise InputError(f"m takes numbers of zero or more, as in m=[0.5, 1, 2], not {m!r}.")
    return np.unique(np.array(sizes, dtype=float))


def _round_sizes(largest: float) -> Floats:
    """Return round numbers from zero to about `largest`, which can be typed to pick a row."""
    if largest == 0:
        return np.zeros(1)
    decimals = -math.floor(math.log10(largest))
    return np.array([round(share * round(largest, decimals), decimals + 1) for share in _SHARES])


def _described(targets: Sequence[Target]) -> str:
    """Say which effects are bounded."""
    times = targets[0].times
    if not all(np.array_equal(target.times, times) for target in targets):
        return "the plain average of each group's effects from adoption on"
    if len(times) == 1:
        return f"the effects at event time {times[0]:g}"
    return f"the plain average of the effects at event times {times[0]:g} to {times[-1]:g}"
