"""The report of `NaturalResults.sensitivity`."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arguments import choice, fraction, strict
from .._typing import Floats
from ..analyses.base import Analysis, Columns, Log
from ..analyses.natural import EFFECTS, Natural
from ..diagnostics import confounding
from ..engine.origin import Origin
from ..errors import InputError
from ..estimators.means import Score
from ..inference.estimates import Estimates
from ..report import plots
from ..report.cells import level_text
from ..report.table import frame_grid
from ..working.base import WorkingModels
from .frames import digits_for
from .report import Report

if TYPE_CHECKING:
    from ..report.summary import Summary

_SPLIT = EFFECTS[:2]  # a confounder of mediator and trend leaves the total effect alone


class Sensitivity(Report):
    """How hidden confounding or non-parallel trends would change the conclusions.

    Print it, export it like a table, or plot it.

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
        direct effect.
    breakdown : DataFrame
        The bias, in units of the outcome, at which each estimate becomes zero (``to_zero``)
        and at which it stops being significant (``to_insignificance``).

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> res = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit()
    >>> report = res.sensitivity(cf_y=0.05, cf_d=0.05, benchmark="x1")
    >>> bool(report.bounds.loc["direct", "ci_lower"] > 0)
    True
    """

    bounds: pd.DataFrame
    robustness_values: pd.DataFrame
    benchmarks: pd.DataFrame
    breakdown: pd.DataFrame
    rho: float
    alpha: float
    _effects: Estimates
    _splits: list[Estimates]

    def __init__(
        self,
        origin: Origin,
        effects: Estimates,
        cf_y: float,
        cf_d: float,
        rho: float,
        benchmark: str | Sequence[str | Sequence[str]] | None,
        alpha: float,
    ) -> None:
        self.cf_y, self.cf_d = fraction("cf_y", cf_y, zero=True), fraction("cf_d", cf_d, zero=True)
        if not isinstance(rho, Real) or not 0 < abs(float(rho)) <= 1:
            raise InputError(f"rho must be a correlation other than zero, not {rho!r}.")
        self.rho, self.alpha, self._effects = rho, fraction("alpha", alpha), effects
        groups = _benchmark_groups(origin, benchmark)
        self._splits = [origin.run(_Elements(origin, []), quiet=True).estimates]

        index = pd.Index(_SPLIT)
        limits = self._limits(confounding.strength(cf_y, cf_d, rho))
        self.bounds = pd.DataFrame(limits, index, ["ci_lower", "lower", "upper", "ci_upper"])
        self.bounds.insert(2, "coef", effects.values[:2])
        values = [[self._robustness(row, sampling) for sampling in (False, True)] for row in (0, 1)]
        self.robustness_values = pd.DataFrame(values, index, ["rv", "rv_alpha"])
        strengths = {
            " + ".join(group): confounding.benchmark(
                self._splits, [origin.run(_Elements(origin, group), quiet=True).estimates]
            )
            for group in groups
        }
        columns = ["cf_y", "cf_d", "rho", "change_in_direct"]
        self.benchmarks = pd.DataFrame(list(strengths.values()), list(strengths), columns, float)
        room = np.maximum(abs(effects.values) - effects.critical_values(alpha) * effects.errors, 0)
        breakdown = {"to_zero": effects.values, "to_insignificance": np.sign(effects.values) * room}
        self.breakdown = pd.DataFrame(breakdown, pd.Index(EFFECTS))

    def _limits(self, factor: float) -> Floats:
        """Return ci_lower, lower, upper and ci_upper for both effects."""
        found = confounding.bounds(self._splits, factor)
        intervals = found.interval(self._effects.critical_values(self.alpha)[:2].repeat(2))
        return np.column_stack(
            [intervals[::2, 0], *found.values.reshape(2, 2).T, intervals[1::2, 1]]
        )

    def _towards_zero(self, row: int, factor: float, sampling: bool) -> float:
        """Return the bound, or its confidence limit, on the side of zero."""
        column = 1 - sampling if self._effects.values[row] > 0 else 2 + sampling
        return float(self._limits(factor)[row, column])

    def _robustness(self, row: int, sampling: bool) -> float:
        from scipy.optimize import brentq

        def margin(share: float) -> float:
            factor = confounding.strength(share, share, self.rho)
            return np.sign(self._effects.values[row]) * self._towards_zero(row, factor, sampling)

        if margin(0) <= 0:
            return 0.0
        return 1.0 if margin(1 - 1e-9) > 0 else float(brentq(margin, 0, 1 - 1e-9))

    def summary(self) -> "Summary":
        """Return the report's tables and notes."""
        from ..report.summary import Summary

        digits, level = digits_for(self._effects.errors), level_text(self.alpha)

        def grid(frame: pd.DataFrame, names: list[str], caption: str) -> Any:
            return frame_grid(frame.set_axis(names, axis=1), digits, caption)

        limits = [f"{level} limit", "lower bound", "estimate", "upper bound", f"{level} limit"]
        targets = ["to zero", "to insignificance"]
        grids = [
            grid(self.bounds, limits, "Bounds under the confounder"),
            grid(
                self.robustness_values,
                targets,
                "Robustness values: cf_y = cf_d that takes the effect",
            ),
            grid(self.breakdown, targets, "Violation of parallel trends that takes the effect"),
        ]
        if len(self.benchmarks):
            names = ["cf_y", "cf_d", "rho", "change in direct"]
            grids.insert(2, grid(self.benchmarks, names, "Strength of observed covariates"))
        scenario = f"cf_y = {self.cf_y:g}, cf_d = {self.cf_d:g}, rho = {self.rho:g}"
        notes = [
            "A confounder of the mediator and the trend moves the direct and indirect effects "
            "equally in opposite directions, and leaves the total effect alone.",
            "A violation is the extra change that the treated would have had without treatment: "
            "given the covariates for the total effect, and given the mediator too for the "
            "direct effect. For the indirect effect it is the first minus the second.",
        ]
        return Summary("Sensitivity Analysis", [], [("Confounder", scenario)], grids, notes)

    @strict
    def plot(self, ax: Any = None, *, effect: str = "direct", limit: float | None = None) -> Any:
        """Draw contours of the bound on the side of zero, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        effect : {"direct", "indirect"}, default "direct"
            The effect to bound.
        limit : float, optional
            The largest share on both axes; by default enough to show every marked point.
        """
        row = _SPLIT.index(choice("effect", effect, _SPLIT))
        robustness = self.robustness_values["rv"].iloc[row]
        marks = {"Stated confounder": (self.cf_y, self.cf_d), "Robustness value": (robustness,) * 2}
        marks |= {name: (own.cf_y, own.cf_d) for name, own in self.benchmarks.iterrows()}
        if limit is None:
            limit = float(np.clip(1.5 * np.max(list(marks.values())), 0.05, 0.95))
        marks = {name: mark for name, mark in marks.items() if max(mark) <= limit}
        shares = fraction("limit", limit) * np.linspace(0, 1, 61) ** 2
        factors = confounding.strength(shares[:, None], shares, self.rho)
        knots = np.linspace(0, factors.max(), 20)
        bound = np.interp(factors, knots, [self._towards_zero(row, knot, False) for knot in knots])
        side = "Lower" if self._effects.values[row] > 0 else "Upper"
        return plots.contours(ax, shares, bound, marks, f"{side} bound on the {effect} effect")


def _benchmark_groups(origin: Origin, benchmark: Any) -> list[list[str]]:
    sample = origin.studies[0].typical_samples(1)[0]
    covariates = sorted(set().union(*sample.uses.values()) - {sample.treatment, *sample.mediators})
    entries = [benchmark] if isinstance(benchmark, str) else benchmark or []
    groups = [[entry] if isinstance(entry, str) else list(entry) for entry in entries]
    for name in (name for group in groups for name in group):
        choice("benchmark", name, covariates)
    return groups


class _Elements(Analysis):
    title, method = "Sensitivity", "dr"

    def __init__(self, origin: Origin, without: Sequence[str]) -> None:
        assert isinstance(origin.analysis, Natural)
        self._elements, self._without = confounding.Elements(origin.analysis.estimator), without

    def columns(self) -> dict[str, Columns]:
        return {"params": Columns(pd.RangeIndex(5), np.eye(5))}

    def scores(self, models: WorkingModels, log: Log | None) -> list[Score]:
        return self._elements(models.without(self._without) if self._without else models)
