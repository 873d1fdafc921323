"""Fitting controlled direct effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_keywords, choice, whole_number
from ..columns.values import plain
from ..diagnostics.overlap import Overlap
from ..errors import InputError, MediatedDiDWarning, OverlapWarning, listing
from ..estimators.controlled import METHODS, ArmCurve, ControlledEffects, Point
from ..estimators.kernels import KERNELS
from ..estimators.support import Support
from ..inference.covariance import Covariance, SampleRefit, satterthwaite
from ..matrices.sample import CONTROL, TREATED, Sample
from ..report.cells import label_text
from ..results.controlled import ControlledResults, differences
from ..working.parametric import Parametric
from .problem import Problem

_THIN_WINDOW = 20  # effective units


@dataclass(frozen=True)
class Smoothing:
    """The user's choices about the mediator; some may be a mapping by mediator."""

    kernel: str
    bandwidth: Any
    kind: Any
    mass_points: Any
    grid: int

    def supports(self, problem: Problem) -> list[Support]:
        """Apply the choices to each mediator."""
        sample, kernel = problem.sample, KERNELS[choice("kernel", self.kernel, KERNELS)]
        options = {name: getattr(self, name) for name in ("kind", "mass_points", "bandwidth")}
        for option, given in options.items():
            if isinstance(given, Mapping):
                check_keywords(given, sample.mediators, option)
        return [
            Support(
                sample,
                name,
                problem.context.spec.is_categorised(name),
                kernel,
                **{o: g.get(name) if isinstance(g, Mapping) else g for o, g in options.items()},
            )
            for name in sample.mediators
        ]


def fit_controlled(
    problem: Problem,
    at: Any,
    method: str,
    smoothing: Smoothing,
    trim: float | None,
    covariance: Covariance,
) -> ControlledResults:
    """Estimate τ̄(0, m) and τ̄(1, m) at each requested m."""
    context, supports = problem.context, smoothing.supports(problem)
    requested = _requested(at, supports, whole_number("grid", smoothing.grid, 2))
    points, sample = _points(problem, supports, requested)
    windows = {support.name: support.window for support in supports}
    estimator = ControlledEffects(method, points, windows, trim)
    models = Parametric(sample, context.link)
    curves = [ArmCurve(estimator, models, arm) for arm in (CONTROL, TREATED)]
    scores = chain.from_iterable(curve.scores() for curve in curves)
    estimates, notes = covariance.infer(
        sample, scores, SampleRefit(sample, context.link, estimator)
    )
    notes = [*models.notes, *notes, *_window_notes(points, supports, curves)]
    if "propensity" in METHODS[method]:
        notes += Overlap(models, 0, trim).notes()

    # A band reaches far into the tails, where a window's few heavy weights matter most.
    band_df = satterthwaite(estimates.transform(differences(len(points))), sample)
    facts = [(f"Mediator {support.name}", support.describe()) for support in supports]
    bandwidths = {name: window.bandwidths for name, window in windows.items() if window.bandwidths}
    facts += [("Kernel", smoothing.kernel)] if bandwidths else []
    index = pd.MultiIndex.from_tuples(requested, names=sample.mediators)
    state = context.state(
        "Controlled Direct Effects",
        method,
        covariance,
        estimates,
        problem.members,
        facts=facts,
        models=context.formulas(METHODS[method], "controlled"),
        notes=notes,
        labels={"params": index if index.nlevels > 1 else index.get_level_values(0)},
        details={
            "kinds": {support.name: support.kind for support in supports},
            "bandwidths": bandwidths,
            "band_df": band_df,
            "sizes": [curve.sizes for curve in curves],
            "exact": [all(m in windows[n].atoms for n, m in p.values.items()) for p in points],
        },
    )
    return ControlledResults(state)


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)


def _requested(at: Any, supports: Sequence[Support], grid: int) -> list[tuple[Any, ...]]:
    """Read `at` as a tuple of mediator values for each point."""
    names = [support.name for support in supports]
    wanted = f"at= needs a value for each of {names}, as in at={dict.fromkeys(names, 0)}."
    if at is None:
        if len(names) > 1 and any(support.kind != "discrete" for support in supports):
            raise InputError(wanted)
        points = list(product(*(support.default_values(grid) for support in supports)))
    elif isinstance(at, Mapping | pd.DataFrame):
        if set(at) != set(names):
            raise InputError(wanted)
        columns = [_listed(at[name]) for name in names]
        points = list(product(*columns) if isinstance(at, Mapping) else zip(*columns))
    else:
        points = [tuple(_listed(point)) for point in _listed(at)]
        if len(names) > 1 and all(len(point) == 1 for point in points):
            points = [tuple(_listed(at))]
    if not points or any(len(point) != len(names) for point in points):
        raise InputError(wanted)
    return list(dict.fromkeys(points))


def _points(
    problem: Problem, supports: Sequence[Support], requested: Sequence[tuple[Any, ...]]
) -> tuple[tuple[Point, ...], Sample]:
    """Check each point, and give the sample the pieces that evaluating δ there needs."""
    sample, points, stand_ins = problem.sample, [], {}
    for values in requested:
        codes = {support.name: support.code(value) for support, value in zip(supports, values)}
        held = {support.name: support.label(codes[support.name]) for support in supports}
        settings = []
        for arm in (CONTROL, TREATED):
            setting, pieces = problem.sample.hold({**held, sample.treatment: float(arm)})
            settings.append(setting)
            stand_ins.update(pieces)
        label = ", ".join(f"{name} = {label_text(plain(value))}" for name, value in held.items())
        points.append(Point(label, codes, tuple(settings)))
    arms = (sample.arms[CONTROL], sample.arms[TREATED].with_pieces(stand_ins))
    return tuple(points), replace(sample, arms=arms)


def _window_notes(
    points: Sequence[Point], supports: Sequence[Support], curves: Sequence[ArmCurve]
) -> list[MediatedDiDWarning]:
    notes: list[MediatedDiDWarning] = []
    sizes = np.min([curve.sizes for curve in curves], axis=0)
    if thin := [point.label for point, size in zip(points, sizes) if size < _THIN_WINDOW]:
        notes.append(
            OverlapWarning(
                f"Thin window at {listing(thin)}: an arm has as few as {sizes.min():.1f} "
                "effective units. Widen the bandwidth, merge levels or leave those values out."
            )
        )
    if far := [p.label for p in points if any(s.distance(p.values[s.name]) > 1 for s in supports)]:
        notes.append(
            OverlapWarning(
                f"At {listing(far)}, an arm has no unit within one bandwidth, so the estimate "
                "interpolates across a gap."
            )
        )
    if unmatched := dict.fromkeys(label for curve in curves for label in curve.unmatched):
        notes.append(
            OverlapWarning(
                f"At {listing(unmatched)}, an arm has no unit with some of the covariate values. "
                "For those the estimate extrapolates the outcome model."
            )
        )
    return notes
