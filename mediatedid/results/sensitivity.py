"""The report of `NaturalResults.sensitivity`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arguments import choice, fraction, strict
from .._typing import Floats
from ..checks.confounding import ConfoundingBounds, benchmarks
from ..columns.values import plain, shown
from ..engine.estimation import Estimation
from ..engine.state import crossed
from ..errors import InputError
from ..estimands.natural import EFFECTS
from ..estimands.sensitivity import strength
from ..estimators import named
from ..report import plots
from ..report.cells import level_text
from ..report.estimates import digits_for
from ..report.words import EFFECT_LABELS, Words
from .base import Results
from .report import Exhibit, Report

Benchmark = str | Sequence[str | Sequence[str]] | None
_SPLIT = EFFECTS[:2]  # a confounder of mediator and trend leaves the total effect alone


class Sensitivity(Report):
    """How hidden confounding or non-parallel trends would change the conclusions.

    Print it, export it like a table, or plot it. Each attribute has the result's own rows, such
    as subgroups or event times, as outer levels of its index.

    Attributes
    ----------
    bounds : DataFrame
        For the indirect and direct effects: the estimate, its ``lower`` and ``upper`` bounds
        under the stated confounder, and confidence limits for those bounds.
    robustness_values : DataFrame
        The common value of cf_y and cf_d at which a bound reaches zero (``rv``), and at which
        its confidence limit does (``rv_alpha``).
    benchmarks : DataFrame
        cf_y, cf_d and rho of each benchmark covariate, and how far including it moves the
        direct effect. Over several comparisons the first three are averages.
    breakdown : DataFrame
        The bias, in units of the outcome, at which each estimate becomes zero (``to_zero``)
        and at which it stops being significant (``to_insignificance``).
    reliability : Series
        The mediator's reliability at which noise in it would explain the whole direct effect: the
        proportion mediated. NaN where the two effects differ in sign, so that no noise could, and
        for a mediator that ``with_reliability`` cannot correct.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
    >>> report = res.sensitivity(cf_y=0.05, cf_d=0.05, benchmark="x1")
    >>> bool(report.bounds.loc["direct", "ci_lower"] > 0)
    True
    """

    _title = "Sensitivity Analysis"
    bounds: pd.DataFrame
    robustness_values: pd.DataFrame
    benchmarks: pd.DataFrame
    breakdown: pd.DataFrame
    reliability: pd.Series
    rho: float
    alpha: float
    _result: Results
    _confounded: tuple[str, str]
    _bounds: ConfoundingBounds
    _rows: pd.Index | None
    _groups: list[list[str]]
    _digits: int
    _linear_mediator: bool

    def __init__(
        self,
        result: Results,
        cf_y: float,
        cf_d: float,
        rho: float,
        benchmark: Benchmark,
        alpha: float,
        linear_mediator: bool,
    ) -> None:
        self.cf_y, self.cf_d = fraction("cf_y", cf_y, zero=True), fraction("cf_d", cf_d, zero=True)
        if not isinstance(rho, Real) or not 0 < abs(float(rho)) <= 1:
            raise InputError(f"rho must be a correlation other than zero, not {rho!r}.")
        self.rho, self.alpha = rho, fraction("alpha", alpha)
        self._result, overall = result, result._overall()
        estimation, effects = overall._with_data("sensitivity()"), overall._estimates
        self._confounded = estimation.estimator.confounded
        self._groups = _benchmark_groups(estimation, benchmark)
        self._rows, self._digits = overall._state.rows, digits_for(effects.errors)
        self._bounds = ConfoundingBounds(estimation, overall._state, alpha)
        index = crossed(self._rows, pd.Index(_SPLIT, name="effect"))
        limits = self._bounds.limits(strength(cf_y, cf_d, rho)).reshape(-1, 4)
        self.bounds = pd.DataFrame(limits, index, ["ci_lower", "lower", "upper", "ci_upper"])
        self.bounds.insert(2, "coef", self._bounds.values.ravel())
        self.robustness_values = pd.DataFrame(index=index)
        for name, sampling in (("rv", False), ("rv_alpha", True)):
            by_effect = [
                self._bounds.robustness(effect, rho, sampling=sampling) for effect in (0, 1)
            ]
            self.robustness_values[name] = np.transpose(by_effect).ravel()
        self.benchmarks = benchmarks(estimation, self._groups)
        room = np.maximum(abs(effects.values) - effects.critical_values(alpha) * effects.errors, 0)
        breakdown = {"to_zero": effects.values, "to_insignificance": np.sign(effects.values) * room}
        self.breakdown = pd.DataFrame(breakdown, overall._index.copy())
        indirect, direct = self._bounds.values.T
        self._linear_mediator = linear_mediator
        explicable = linear_mediator & (indirect * direct > 0)
        shares = np.where(explicable, indirect, np.nan) / (indirect + direct)
        self.reliability = pd.Series(
            shares, crossed(self._rows, pd.Index(["direct"], name="effect"))
        )

    def aggregate(self, by: str = "overall", **limits: float) -> "Sensitivity":
        """Return the same report for an aggregate of a staggered fit.

        Parameters
        ----------
        by, **limits
            As in `StaggeredResults.aggregate`.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(900, periods=3, seed=1)
        >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
        >>> res.sensitivity().aggregate("cohort").bounds.index.names
        FrozenList(['cohort', 'effect'])
        """
        options = self.cf_y, self.cf_d, self.rho, self._groups, self.alpha, self._linear_mediator
        return Sensitivity(self._result._aggregated(by, **limits), *options)

    def _exhibits(self) -> dict[str, Exhibit]:
        level, words = level_text(self.alpha), Words().about([self._result])

        def exhibit(frame: pd.DataFrame, names: list[str], caption: str, *notes: str) -> Exhibit:
            frame = frame.set_axis(names, axis=1)
            if self._rows is not None:
                blocks = [self._row_title(row, words) for row in range(len(self._rows))]
                inner = frame.index.get_level_values(-1)[: len(frame) // len(blocks)]
                frame.index = pd.MultiIndex.from_product([blocks, inner.rename(None)])
            frame = frame.rename(index=EFFECT_LABELS)
            return Exhibit(frame, caption, self._digits, notes)

        limits = [f"{level} limit", "Lower bound", "Estimate", "Upper bound", f"{level} limit"]
        targets = ["To zero", "To insignificance"]
        exhibits = {
            "bounds": exhibit(self.bounds, limits, "Bounds under the confounder", *self._meaning()),
            "robustness_values": exhibit(
                self.robustness_values,
                targets,
                "Robustness values: the confounder's equal shares that would overturn each effect",
            ),
        }
        if len(self.benchmarks):
            exhibits["benchmarks"] = exhibit(
                self.benchmarks,
                [
                    "Outcome share",
                    f"{self._confounded[0].capitalize()} share",
                    "Correlation",
                    "Change in direct",
                ],
                "Strength of observed covariates",
                "The first three columns are cf_y, cf_d and rho of a confounder as strong.",
            )
        exhibits["breakdown"] = exhibit(
            self.breakdown,
            targets,
            "Violation of parallel trends that would overturn each effect",
            "A violation is the extra change that the treated would have had without treatment: "
            "given the covariates for the total effect, and given the mediator too for the "
            "direct effect. For the indirect effect it is the first minus the second.",
        )
        if self.reliability.notna().any():
            exhibits["reliability"] = exhibit(
                self.reliability.to_frame(),
                ["Reliability"],
                "Noise in the mediator that would explain the direct effect",
                "The share of the mediator's variance that is not noise, as the mediator enters "
                "and given the covariates, at which with_reliability() leaves no direct effect.",
            )
        return exhibits

    def _meaning(self) -> list[str]:
        state = self._result._state
        levels = state.description.setting.shape == "cross_sections"
        in_regression = named(state.description.method).has_fixed_effects
        outcome = "" if in_regression else "'s level" if levels else "'s change"
        lines = [
            f"A confounder of the mediator and the outcome{outcome} explains a share {self.cf_y:g} "
            f"of that outcome's residual variance and {self.cf_d:g} of {self._confounded[1]}, with "
            f"a correlation of {self.rho:g} between the two. It "
            "moves the direct and indirect effects equally in opposite directions, and leaves "
            "the total effect alone."
        ]
        if in_regression:
            lines += ["It has that strength in each regression."] * ("comparison" in state.levels)
        elif levels or "comparison" in state.levels or state.cells or state.aggregation:
            lines.append("It has that strength in each comparison, in the worst direction.")
        return lines

    def _row_title(self, row: int, words: Words) -> str:
        if self._rows is None:
            return ""
        labels = self._rows[row] if self._rows.nlevels > 1 else [self._rows[row]]
        pairs = zip(self._rows.names, map(plain, labels))
        return ", ".join(words.label(level, label, titled=True) for level, label in pairs)

    def _facts(self) -> Sequence[tuple[str, str]]:
        return [("Confounder", f"cf_y = {self.cf_y:g}, cf_d = {self.cf_d:g}, rho = {self.rho:g}")]

    def _notes(self) -> Sequence[str]:
        findings = self._result._raised_findings()
        understated = (
            "Some cells have too few treated units for a propensity model. Their bounds take the "
            "controls as evenly weighted, and are too narrow if the arms differ much."
        )
        if self._result.presentation.outcome_model_alone == "nowhere":
            return findings
        return [*findings, understated]

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        effect: Literal["direct", "indirect"] = "direct",
        limit: float | None = None,
        row: Any = None,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Draw contours of the bound on the side of zero, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        effect : {"direct", "indirect"}, default "direct"
            The effect to bound.
        limit : float, optional
            The largest share on both axes; by default enough to show every marked point.
        row : label, optional
            The subgroup, event time or other row to draw; by default the least robust one from
            adoption on.
        labels : dict, optional
            Display names of benchmarks and groups.
        """
        self._result._raised_findings()
        column, words = _SPLIT.index(choice("effect", effect, _SPLIT)), Words(labels)
        values = self.robustness_values["rv"].to_numpy()[column::2]
        place, count = self._place(row, values), len(self._groups)
        marks = {"Stated confounder": (self.cf_y, self.cf_d)}
        marks["Robustness value"] = (values[place], values[place])
        strengths = self.benchmarks.iloc[place * count : (place + 1) * count]
        for group, found in zip(self._groups, strengths.itertuples()):
            marks[" + ".join(map(words, group))] = found.cf_y, found.cf_d
        if limit is None:
            limit = float(np.clip(1.5 * np.max(list(marks.values())), 0.05, 0.95))
        marks = {name: mark for name, mark in marks.items() if max(mark) <= limit}
        shares = fraction("limit", limit) * np.linspace(0, 1, 61) ** 2
        factors = strength(shares[:, None], shares, self.rho)
        knots = np.linspace(0, factors.max(), 20)
        at_knots = [
            self._bounds.towards_zero(column, knot, sampling=False)[place] for knot in knots
        ]
        side = "Lower" if self._bounds.values[place, column] > 0 else "Upper"
        where = self._row_title(place, words.about([self._result]))
        title = f"{side} bound on the {effect} effect{f': {where}' if where else ''}"
        bound = np.interp(factors, knots, at_knots)
        return plots.contours(ax, shares, bound, marks, title, self._confounded[1])

    def _place(self, row: Any, robustness: Floats) -> int:
        rows = self._rows
        if row is None:
            if rows is not None and "event_time" in rows.names:
                robustness = robustness + (rows.get_level_values("event_time") < 0)
            return int(np.argmin(robustness))
        if rows is None or row not in list(rows):
            known = "This report has a single one" if rows is None else f"They are {shown(rows)}"
            raise InputError(f"row={row!r} is not one of the rows. {known}.")
        return list(rows).index(row)


def _benchmark_groups(estimation: Estimation, benchmark: Benchmark) -> list[list[str]]:
    entries = [benchmark] if isinstance(benchmark, str) else benchmark or []
    groups = [[entry] if isinstance(entry, str) else list(entry) for entry in entries]
    if groups:
        covariates = estimation.estimator.covariates(estimation.studies[0])
        for name in (name for group in groups for name in group):
            choice("benchmark", name, covariates)
    return groups
