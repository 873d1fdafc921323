"""Running an analysis on one cell: its comparisons' scores, signed and added up."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..analyses.base import Analysis, Log
from ..designs.base import Comparison
from ..errors import EstimationError, InferenceWarning, MediatedDiDWarning, counted
from ..estimators.means import value
from ..inference import lineup
from ..inference.clusters import Blocks
from ..inference.covariance import LONE_CLUSTER
from ..inference.estimates import SHARED
from ..inference.freedom import unevenness
from ..inference.influence import Linearizer
from ..inference.lineup import Part
from ..inference.placebo import borrowed_spread
from ..matrices.blocks import dot, multiply
from ..matrices.sample import CONTROL, TREATED, Sample
from ..panels.panel import Panel
from ..working.base import WorkingModels
from ..working.parametric import Parametric
from .study import Study

_FEWEST_TREATED = 5  # for a propensity model
_FRAGILE = (
    10  # treated blocks; with fewer, a propensity model that fails is no fault of the formula
)
_PLACEBOS = (5, 200)  # the fewest control clusters that will do, and the most that are used


class Fitted(NamedTuple):
    """One comparison as it was run, which is enough to run it again on a resample."""

    comparison: Comparison
    sample: Sample
    analysis: Analysis
    outcome_only: bool

    def signed(self, values: Floats) -> Floats:
        """Apply the comparison's sign to values with a row for each score."""
        if self.comparison.sign == 1:
            return values
        signs = np.full(len(values), self.comparison.sign)
        signs[list(self.analysis.unsigned)] = abs(self.comparison.sign)
        return (values.T * signs).T

    def refit(self, sample: Sample, link: str) -> Floats:
        """Return the signed scores of another sample, with fresh models."""
        if len(sample.arms[CONTROL]) < 2:
            raise EstimationError("An arm had fewer than two units.")
        models = Parametric(sample, link, self.outcome_only or too_few_treated(sample))
        return self.signed(np.array([value(s) for s in self.analysis.scores(models, None)]))


@dataclass
class CellFit:
    """A cell's stored values and their influence in each sample split, or its `failure`.

    `blocks` has a part for each way of clustering, and `units` one at the level of units.
    `uneven` measures how unevenly blocks carry each reported estimate. `arms` has the treated
    units' ids, then each comparison's controls, with whether they belong to the treated group.
    """

    number: int
    failure: str | None = None
    treated: int = 0
    controls: int = 0
    values: list[Floats] = field(default_factory=list)
    blocks: list[list[Part]] = field(default_factory=list)
    units: list[Part] = field(default_factory=list)
    uneven: Floats = field(default_factory=lambda: np.empty(0))
    arms: list[tuple[Ints, bool]] = field(default_factory=list)
    lacking: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    lone: int = SHARED
    outcome_only: bool = False
    control_mean: float = np.nan
    notes: list[MediatedDiDWarning] = field(default_factory=list)
    logs: list[Log] = field(default_factory=list)
    fitted: list[Fitted] = field(default_factory=list)
    borrowed: Part | None = None


def too_few_treated(sample: Sample) -> bool:
    """Whether the treated cannot inform a propensity model."""
    treated = len(sample.arms[TREATED])
    return treated < _FEWEST_TREATED or treated <= len(sample.layouts["pseudo_propensity"])


class CellFitter:
    """Fits cells. Scores are stored as `basis` times them, from which `report` gives the columns.

    With `keep_units`, influence values are kept by unit even if there are clusters.
    """

    def __init__(self, study: Study, analysis: Analysis, keep_units: bool) -> None:
        self.study, self.analysis, self.keep_units = study, analysis, keep_units
        self.ways = study.covariance.ways()
        contrast = np.vstack([own.contrast for own in analysis.columns().values()])
        self.basis: Floats | None = None
        self.report = contrast
        if np.linalg.matrix_rank(contrast) < contrast.shape[1]:
            self.basis = contrast[_independent_rows(contrast)]
            self.report = np.linalg.lstsq(self.basis.T, contrast.T, rcond=None)[0].T.round(12)

    def stored(self, scores: Floats) -> Floats:
        """Return the stored values, given a row for each score."""
        if self.basis is None:
            return scores
        return multiply(self.basis, scores) if scores.ndim > 1 else self.basis @ scores

    def many(self, numbers: Sequence[int]) -> list[CellFit]:
        """Fit some cells."""
        return [self(number) for number in numbers]

    def __call__(self, number: int) -> CellFit:
        """Fit one cell. What keeps it from being estimated is its failure, not an error."""
        fit, comparisons = CellFit(number), []
        try:
            comparisons = [self._seen(fit, own) for own in self.study.comparisons(number)]
            runs = [self._run(fit, place, own) for place, own in enumerate(comparisons)]
            self._add_up(fit, runs)
            if self.study.covariance.kind == LONE_CLUSTER and fit.lone != SHARED:
                fit.borrowed = self._borrowed(fit)
        except EstimationError as error:
            sizes = [(len(own.treated), len(own.controls)) for own in comparisons[:1]] or [(0, 0)]
            return CellFit(number, str(error), *sizes[0])
        if self.study.covariance.kind != "bootstrap":
            fit.fitted = []
        return fit

    def _seen(self, fit: CellFit, comparison: Comparison) -> Comparison:
        """Leave out units that lack a period, to be counted once for the whole study."""
        data, arms = self.study.data, (comparison.controls, comparison.treated)
        if (
            not isinstance(data, Panel)
            or comparison.span is None
            or (seen := data.seen(comparison.span)).all()
        ):
            return comparison
        fit.lacking = np.concatenate([ids[~seen[ids]] for ids in arms])
        return replace(comparison, controls=arms[0][seen[arms[0]]], treated=arms[1][seen[arms[1]]])

    def _run(
        self, fit: CellFit, place: int, comparison: Comparison
    ) -> list[tuple[Floats, list[Part], Part]]:
        try:
            plain = self.study.sample(comparison, (fit.number, place))
            sample, analysis = self.analysis.bind(plain)
            ways = [Blocks(None if c is None else c[sample.ids], sample.nobs) for c in self.ways]
            treated = self._check_blocks(fit, comparison, sample, ways)
            key = (fit.number, place) if sample is plain else None
            forced = self.study.covariance.kind == LONE_CLUSTER or too_few_treated(sample)
            own = Fitted(comparison, sample, analysis, forced)
            try:
                found, notes, logs = self._linearize(own, ways, key)
            except EstimationError:
                if forced or treated >= _FRAGILE or "propensity" not in analysis.sides:
                    raise
                own = own._replace(outcome_only=True)
                found, notes, logs = self._linearize(own, ways, key)
        except EstimationError as error:
            if not comparison.name:
                raise
            raise EstimationError(f"Against {comparison.name}: {error}") from None
        fit.fitted.append(own)
        fit.outcome_only |= own.outcome_only and "propensity" in analysis.sides
        fit.notes += [*sample.notes, *notes]
        fit.logs += logs
        return found

    def _check_blocks(
        self, fit: CellFit, comparison: Comparison, sample: Sample, ways: Sequence[Blocks]
    ) -> int:
        """Refuse controls in one cluster, mark treated in one, and count the treated blocks."""
        split = len(sample.arms[CONTROL])
        controls, treated = slice(0, split), slice(split, sample.nobs)
        for way, blocks in enumerate(ways[:2]):
            lone = blocks.only(treated)
            if lone is not None and fit.lone == SHARED:
                fit.lone = 2 * int(blocks.names(sample.ids)[lone]) + way
            single = blocks.only(controls)
            if single is not None and not (comparison.same_group and single == lone):
                raise EstimationError(
                    "The controls are all in a single cluster, so no standard error is valid. "
                    "Add controls from other clusters."
                )
        return min(blocks.among(treated) for blocks in ways[:2])

    def _linearize(
        self, own: Fitted, ways: Sequence[Blocks], key: tuple[int, int] | None
    ) -> tuple[list[tuple[Floats, list[Part], Part]], list[MediatedDiDWarning], list[Log]]:
        sample, kind = own.sample, self.study.covariance.analytic
        # The paper's formula ignores the outcome model's error, which only weights make up for.
        kind = "jackknife" if kind == "eif" and own.outcome_only else kind
        splits = self.study.models(sample, own.outcome_only, key)
        own.analysis.prepare(splits)
        found, logs, pivots = [], [Log() for _ in splits], 0
        for models, log in zip(splits, logs):
            by_way: list[Part] = []
            for blocks in ways:
                if not by_way or kind == "jackknife":
                    linearizer = Linearizer(sample, blocks, kind)
                    values, influence = linearizer(
                        own.analysis.scores(models, None if by_way else log)
                    )
                    values, influence = (self.stored(own.signed(a)) for a in (values, influence))
                    pivots = max(pivots, len(linearizer.pivots))
                if not by_way:
                    units = Part(sample.ids, influence)
                by_way.append(Part(blocks.names(sample.ids), blocks.total(influence)))
            found.append((values, by_way, units))
        return found, _notes(splits, logs, pivots, clustered=ways[0].codes is not None), logs

    def _add_up(self, fit: CellFit, runs: list[list[tuple[Floats, list[Part], Part]]]) -> None:
        alone = len(self.study.cells) == 1 and len(runs) == 1 and not self.study.staggered

        def joined(parts: Sequence[Part]) -> Part:
            return parts[0] if alone else lineup.in_order(lineup.add(parts))

        for split in zip(*runs):
            values, by_way, units = zip(*split)
            fit.values.append(np.sum(values, axis=0))
            fit.blocks.append([joined(parts) for parts in zip(*by_way)])
            if self.ways[0] is None or self.keep_units:
                fit.units.append(fit.blocks[-1][0] if self.ways[0] is None else joined(units))
        reported = [multiply(self.report, part.values) for part in fit.blocks[0][:2]]
        fit.uneven = np.array([unevenness(own) for own in reported])
        fit.arms = [(fit.fitted[0].sample.arms[TREATED].ids, True)]
        fit.arms += [(f.sample.arms[CONTROL].ids, f.comparison.same_group) for f in fit.fitted]
        fit.treated = sum(len(ids) for ids, treated in fit.arms if treated)
        fit.controls = sum(len(ids) for ids, treated in fit.arms if not treated)
        controls = next(f for f in fit.fitted if not f.comparison.same_group).sample.arms[CONTROL]
        fit.control_mean = dot(controls.weights, controls.outcome) / float(controls.weights.sum())

    def _borrowed(self, fit: CellFit) -> Part:
        """Estimate the cell with each control cluster as the treated one."""
        study, weights = self.study, self.study.data.unit_weights
        codes = np.arange(len(study.data.labels)) if self.ways[0] is None else self.ways[0]
        ids = np.concatenate([ids for ids, _ in fit.arms])
        sizes = np.bincount(codes[ids], None if weights is None else weights[ids])
        lone = fit.lone // 2
        candidates = np.setdiff1d(np.flatnonzero(sizes), [lone])
        placebos = {}
        for block in candidates[:: 1 + (len(candidates) - 1) // _PLACEBOS[1]]:

            def choose(controls: Ints, _: Ints, block: int = block) -> tuple[Ints, Ints]:
                own = codes[controls] == block
                return controls[~own], controls[own]

            try:
                total: Any = 0.0
                for comparison in study.comparisons(fit.number, choose):
                    sample, analysis = self.analysis.bind(study.sample(comparison))
                    own = Fitted(comparison, sample, analysis, outcome_only=True)
                    total = total + own.refit(sample, study.fitter.link)
                placebos[int(block)] = self.stored(np.asarray(total))
            except EstimationError:
                continue
        if len(placebos) < _PLACEBOS[0]:
            raise EstimationError(
                f"cov_type={LONE_CLUSTER!r} needs at least {_PLACEBOS[0]} control clusters that "
                f"can stand in for the treated one, and there are {len(placebos)}."
            )
        blocks = np.array(list(placebos))
        estimates = np.array(list(placebos.values())).T
        return Part(blocks, borrowed_spread(estimates, sizes[blocks], sizes[lone]))


def _notes(
    splits: Sequence[WorkingModels], logs: Sequence[Log], pivots: int, *, clustered: bool
) -> list[MediatedDiDWarning]:
    """Gather the models' notes, and the analysis's from the split that has most."""
    notes = [note for models in splits for note in models.notes]
    if pivots:
        count = counted(pivots, "cluster" if clustered else "unit")
        notes.append(
            InferenceWarning(
                f"Some treated units can be compared with a single one only ({count} in that "
                "role), whose noise the standard errors miss. Merge rare levels or use fewer terms."
            )
        )
    return notes + max((log.notes for log in logs), key=len)


def _independent_rows(matrix: Floats) -> list[int]:
    rows: list[int] = []
    for row in range(len(matrix)):
        if np.linalg.matrix_rank(matrix[[*rows, row]]) > len(rows):
            rows.append(row)
    return rows
