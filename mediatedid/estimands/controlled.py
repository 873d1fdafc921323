"""Controlled direct effects, at values of the mediator that every comparison shares."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_keywords, choice, whole_number
from ..columns.values import plain
from ..description import CurveFacts, Description, Shares
from ..errors import EstimationError, InputError, OverlapWarning, listing
from ..findings import Finding, Kind
from ..formulas.expressions import PRE, Expression
from ..thresholds import THIN_WINDOW, TOO_FEW
from ..working.base import WorkingModels
from ..working.means import Score
from ..working.sample import CONTROL, TREATED, Sample
from .base import Analysis, Columns, Log
from .curves import ArmCurve, ControlledEffects, CurveFormula, Point
from .kernels import KERNELS
from .support import Support

NO_WINDOW = Kind("no_window", "a curve shaped by the formula alone")
THIN = Kind("thin_window", "few units near some values of the mediator", OverlapWarning)
GAP = Kind("gap_in_support", "values of the mediator that an arm lacks", OverlapWarning)
POINTS_LEFT_OUT = Kind("points_left_out", "values of the mediator with too few units")

_BINS = 30
_MOST_POINTS = 1000  # their joint covariance grows with the square of the number


@dataclass(frozen=True)
class Smoothing:
    """The user's choices about the mediator; some may be a mapping by mediator."""

    kernel: str
    bandwidth: Any
    kind: Any
    mass_points: Any
    grid: int
    categorised: tuple[str, ...]
    inherited: bool = False

    def supports(self, sample: Sample) -> list[Support]:
        """Apply the choices to each mediator."""
        kernel = KERNELS[choice("kernel", self.kernel, KERNELS)]
        if _lacks_window(sample):
            sample = replace(sample, arms=(sample.arms[CONTROL],) * 2)
        options = {name: getattr(self, name) for name in ("kind", "mass_points", "bandwidth")}
        for option, given in options.items():
            if isinstance(given, Mapping):
                check_keywords(given, sample.mediators, option)
        return [
            Support(
                sample,
                name,
                name in self.categorised,
                kernel,
                inherited=self.inherited,
                **{o: g.get(name) if isinstance(g, Mapping) else g for o, g in options.items()},
            )
            for name in sample.mediators
        ]

    def like(self, supports: Sequence[Support]) -> "Smoothing":
        """Treat each mediator everywhere as it was treated in one sample."""
        kinds = {support.name: support.kind for support in supports}
        masses = {s.name: list(s.window.atoms) for s in supports if s.kind == "mixed"}
        return replace(self, kind=kinds, mass_points=masses, inherited=True)


def _lacks_window(sample: Sample) -> bool:
    """Whether the treated are so few that only the outcome model can hold them at m."""
    return len(sample.arms[TREATED]) < TOO_FEW


def curve_columns(points: pd.Index) -> dict[str, Columns]:
    """Return what is reported from all τ̄(0, m), followed by all τ̄(1, m)."""
    control, treated = np.split(np.eye(2 * len(points)), 2)
    return {
        "params": Columns(points, treated - control),
        "treated": Columns(points, treated, directed=False),
        "control": Columns(points, control, directed=False),
    }


class Controlled(Analysis):
    """τ̄(0, m) and τ̄(1, m) at each requested m. Defaults come from some `typical` samples."""

    title = "Controlled Direct Effects"
    local = True
    _estimator: ControlledEffects
    _supports: list[Support]

    def __init__(
        self,
        typical: Sequence[Sample],
        at: Any,
        formula: CurveFormula,
        smoothing: Smoothing,
    ) -> None:
        self._formula, self.sides = formula, formula.value
        self.checks_weights = "propensity" in self.sides
        found = [smoothing.supports(typical[0])]
        self._smoothing = smoothing.like(found[0])
        for sample in typical[1:] if at is None else ():
            with suppress(EstimationError):  # the engine will report that cell
                found.append(self._smoothing.supports(sample))
        self._requested = _requested(at, found, whole_number("grid", smoothing.grid, 2))
        self.left_out: list[Finding] = []
        if at is None and len(found[0]) == 1:
            kept = [value for (value,) in self._requested]
            atoms = [found[0][0].label(atom) for atom in found[0][0].window.atoms]
            self.left_out = left_out_points(found[0][0].name, [a for a in atoms if a not in kept])
        index = pd.MultiIndex.from_tuples(self._requested, names=typical[0].mediators)
        self._index = index if index.nlevels > 1 else index.get_level_values(0)

    def columns(self) -> Mapping[str, Columns]:
        """Return the effects, and the means of either arm."""
        return curve_columns(self._index)

    def bind(self, sample: Sample) -> tuple[Sample, Analysis]:
        """Choose the sample's bandwidths, and give it the pieces that each point needs."""
        bound = copy(self)
        bound._supports = self._smoothing.supports(sample)
        points, sample = _points(sample, bound._supports, self._values_for(sample))
        windows = {support.name: support.window for support in bound._supports}
        formula = self._formula
        if formula is CurveFormula.DOUBLY_ROBUST and _lacks_window(sample):
            formula = CurveFormula.PREDICTED
        bound._estimator = ControlledEffects(formula, points, windows)
        return sample, bound

    def _values_for(self, sample: Sample) -> Sequence[tuple[Any, ...]]:
        """Return the mediators' values at each of a sample's points."""
        return self._requested

    def scores(self, models: WorkingModels, log: Log | None) -> Iterator[Score]:
        """Yield τ̄(0, m) at every point, then τ̄(1, m)."""
        curves = [ArmCurve(self._estimator, models, arm) for arm in (CONTROL, TREATED)]
        for curve in curves:
            yield from curve.scores()
        if log is None:
            return
        points, windows, sample = self._estimator.points, self._estimator.windows, models.sample
        if _lacks_window(sample):
            detail = (
                f"No window: with under {TOO_FEW} treated units, the curve takes its shape from "
                "the formula alone, and is flat unless that interacts treatment and mediator."
            )
            log.findings.append(NO_WINDOW(detail))
        else:
            log.findings += _window_findings(points, self._supports, curves)
        log.curve = CurveFacts(
            tuple(s.describe(is_change=s.name in sample.changes) for s in self._supports),
            self._smoothing.kernel,
            tuple(all(m in windows[n].atoms for n, m in p.values.items()) for p in points),
            tuple(tuple(curve.sizes) for curve in curves),
            histogram=_histogram(sample, points, self._supports),
        )

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Add the mean bandwidths, and the fewest effective units, over the comparisons."""
        curves = [log.curve for log in logs if log.curve is not None]
        windows = tuple(
            replace(alike[0], bandwidths=_mean([window.bandwidths for window in alike]))
            for alike in zip(*(curve.windows for curve in curves))
        )
        histogram = curves[0].histogram
        if histogram is not None:
            each = [curve.histogram for curve in curves if curve.histogram is not None]
            control, treated = _mean([h.control for h in each]), _mean([h.treated for h in each])
            histogram = Shares(control, treated, histogram.edges)
        curve = replace(
            curves[0],
            windows=windows,
            sizes=tuple(map(tuple, np.min([curve.sizes for curve in curves], axis=0).tolist())),
            varies=any(curve.windows != curves[0].windows for curve in curves),
            histogram=histogram,
        )
        return replace(description, curve=curve)


class AtBaseline(Controlled):
    """The one point at which a sample's units, who share their earlier value, all keep it.

    `labels` are all the levels that a mediator with labels has in the data.
    """

    def __init__(
        self, typical: Sample, labels: Sequence[Any], formula: CurveFormula, smoothing: Smoothing
    ) -> None:
        super().__init__([typical], ["baseline"], formula, smoothing)
        self._labels = labels

    @staticmethod
    def require_discrete(sample: Sample, smoothing: Smoothing) -> None:
        """Refuse a mediator whose baseline cannot group the units."""
        (support,) = smoothing.supports(sample)
        if support.kind != "discrete":
            raise InputError(
                f"at='baseline' needs a discrete mediator, and {support.name!r} is {support.kind}. "
                "Under diff(), at=0 holds any mediator where it was."
            )

    def has_stayers(self, sample: Sample) -> bool:
        """Whether enough units in both arms are still at their baseline."""
        return _holds(self._smoothing.supports(sample)[0], self._values_for(sample)[0][0])

    def _values_for(self, sample: Sample) -> Sequence[tuple[Any, ...]]:
        (name,) = sample.mediators
        if name in sample.changes:
            return [(0.0,)]
        # The lookup gives a category as indicators of all its levels but the first.
        earlier = sample.read(Expression.of(name), PRE)[CONTROL][0]
        if name not in sample.levels:
            return [(float(earlier),)]
        return [(self._labels[int(np.argmax(np.append(0.5, earlier)))],)]


def left_out_points(name: str, values: Sequence[Any]) -> list[Finding]:
    """Name the values of a mediator that have too few units for an estimate."""
    if not values:
        return []
    detail = (
        f"Left out {name} = {listing(map(_written, values))}, where an arm has under two units."
    )
    return [POINTS_LEFT_OUT(detail)]


def _mean(rows: Sequence[Sequence[float]]) -> tuple[float, ...]:
    return tuple(np.mean(rows, axis=0).tolist())


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)


def _requested(at: Any, typical: Sequence[Sequence[Support]], grid: int) -> list[tuple[Any, ...]]:
    """Read `at` as a tuple of mediator values for each point."""
    supports = typical[0]
    _refuse_too_many(grid if at is None else 0)
    names = [support.name for support in supports]
    wanted = f"at= needs a value for each of {names}, as in at={dict.fromkeys(names, 0)}."
    if at is None:
        if len(names) > 1 and any(support.kind != "discrete" for support in supports):
            raise InputError(wanted)
        points = _crossed([_common_values(each, grid) for each in zip(*typical)])
    elif isinstance(at, Mapping | pd.DataFrame):
        if set(at) != set(names):
            raise InputError(wanted)
        columns = [_listed(at[name]) for name in names]
        points = _crossed(columns) if isinstance(at, Mapping) else list(zip(*columns))
    else:
        points = [tuple(_listed(point)) for point in _listed(at)]
        if len(names) > 1 and all(len(point) == 1 for point in points):
            points = [tuple(_listed(at))]
    if not points or any(len(point) != len(names) for point in points):
        raise InputError(wanted)
    _refuse_too_many(len(points))
    return list(dict.fromkeys(points))


def _crossed(values: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    _refuse_too_many(math.prod(map(len, values)))
    return list(product(*values))


def _refuse_too_many(points: int) -> None:
    if points > _MOST_POINTS:
        raise EstimationError(
            f"A curve of {points:,} points is too large; the limit is {_MOST_POINTS:,}, since "
            "the memory for their covariance grows with the square. Lower grid=, or give fewer "
            "values in at=."
        )


def _common_values(supports: Sequence[Support], grid: int) -> list[Any]:
    """Return the first sample's default values, as far as the others have data there."""
    values = supports[0].default_values(grid)
    if len(supports) == 1:
        return [value for value in values if _holds(supports[0], value)] or values
    if common := [value for value in values if all(_holds(s, value) for s in supports)]:
        inner = [v for v in common if all(s.surrounds(s.code(v)) for s in supports)]
        return inner or common
    raise EstimationError(
        f"No value of {supports[0].name!r} has data in both arms of every comparison. Choose "
        "values with at=; comparisons that lack them are then listed."
    )


def _holds(support: Support, value: Any) -> bool:
    try:
        code = support.code(value)
        return support.distance(code) < 1 and support.has_two_at(code)
    except EstimationError:
        return False


def _points(
    sample: Sample, supports: Sequence[Support], requested: Sequence[tuple[Any, ...]]
) -> tuple[tuple[Point, ...], Sample]:
    """Check each point, and give the sample the pieces that evaluating δ there needs."""
    points: list[Point] = []
    stand_ins: tuple[dict[str, Any], ...] = ({}, {})
    for values in requested:
        codes = {support.name: support.code(value) for support, value in zip(supports, values)}
        held = {support.name: support.label(codes[support.name]) for support in supports}
        counterfactuals = []
        for arm in (CONTROL, TREATED):
            counterfactual, pieces = sample.hold({**held, sample.treatment: float(arm)})
            counterfactuals.append(counterfactual)
            stand_ins[TREATED].update(pieces)
            if pieces and arm == CONTROL:
                stand_ins[CONTROL].update(sample.hold({**held, sample.treatment: 0.0}, CONTROL)[1])
        label = ", ".join(f"{name} = {_written(value)}" for name, value in held.items())
        points.append(Point(label, codes, tuple(counterfactuals)))
    controls, treated = (arm.with_pieces(new) for arm, new in zip(sample.arms, stand_ins))
    return tuple(points), replace(sample, arms=(controls, treated))


def _histogram(
    sample: Sample, points: Sequence[Point], supports: Sequence[Support]
) -> Shares | None:
    """Return each arm's weighted share at a lone mediator's levels, or in bins along the curve."""
    if len(supports) > 1 or len(points) < 2:
        return None
    (support,) = supports
    codes = [point.values[support.name] for point in points]
    arms = [(arm.mediators[support.name], arm.weights / arm.weights.sum()) for arm in sample.arms]
    if support.kind == "discrete":
        control, treated = (tuple(float(w[m == code].sum()) for code in codes) for m, w in arms)
        return Shares(control, treated)
    span = min(codes), max(codes)
    control, treated = (tuple(np.histogram(m, _BINS, span, weights=w)[0]) for m, w in arms)
    return Shares(control, treated, tuple(np.linspace(*span, _BINS + 1).tolist()))


def _written(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(plain(value))


def _window_findings(
    points: Sequence[Point], supports: Sequence[Support], curves: Sequence[ArmCurve]
) -> list[Finding]:
    found, leave_out = [], "Leave those values out with at=."
    sizes = np.min([curve.sizes for curve in curves], axis=0)
    if thin := [point.label for point, size in zip(points, sizes) if size < THIN_WINDOW]:
        detail = (
            f"Thin window at {listing(thin)}: an arm has as few as {sizes.min():.1f} effective "
            "units."
        )
        remedy = "Widen the bandwidth, merge levels or leave those values out."
        found.append(THIN(detail, remedy, effective=sizes.min()))
    if far := [p.label for p in points if any(s.distance(p.values[s.name]) > 1 for s in supports)]:
        detail = (
            f"At {listing(far)}, an arm has no unit within one bandwidth, so the estimate "
            "interpolates across a gap."
        )
        found.append(GAP(detail, leave_out))
    if unmatched := dict.fromkeys(label for curve in curves for label in curve.unmatched):
        detail = (
            f"At {listing(unmatched)}, an arm has no unit with some of the covariate values. For "
            "those the estimate extrapolates the outcome model."
        )
        found.append(GAP(detail, leave_out))
    return found
