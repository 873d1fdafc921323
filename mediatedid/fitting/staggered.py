"""Fitting every cohort-by-time cell as a two-period problem, and lining the cells up by unit."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.frame import role_name
from ..diagnostics.overlap import overlap_notes
from ..errors import DataWarning, EstimationError, counted, listing
from ..estimators.natural import NaturalEffects
from ..inference.clusters import Blocks
from ..inference.covariance import Covariance, Notes, SampleRefit, clusters_per_arm, few_clusters
from ..matrices.blocks import multiply
from ..matrices.sample import Sample
from ..panels.adoption import Adoption
from ..panels.calendar import Span
from ..report.cells import label_text
from ..results.natural import effects_contrast
from ..results.staggered import StaggeredResults
from ..working.parametric import Parametric
from .context import Context, Members, few_units
from .natural import weighting_facts
from .options import Inference


@dataclass(frozen=True)
class Cell:
    """A cohort at one time, compared with its base period. All three are places in time."""

    cohort: int
    time: int
    base: int


class Cells(Adoption):
    """The two-period cells of a staggered panel."""

    def __init__(
        self, panel: Any, spec: Any, treated: Any, group: str, anticipation: int, path: bool
    ) -> None:
        super().__init__(panel, spec, treated, anticipation)
        self.panel, self.control_group, self.path = panel, group, path
        if group == "never" and not np.isinf(self.first).any():
            raise EstimationError("No unit is never treated. Use control_group='not_yet'.")

    def cells(self) -> list[Cell]:
        """List every cell. Before adoption, each period is compared with the one before it."""
        return [
            Cell(cohort, time, time - 1 if time < cohort else cohort - 1 - self.anticipation)
            for cohort in self.cohorts
            for time in range(1, len(self.calendar))
        ]


@dataclass
class CellFit:
    """A cell on its way from `sample` to its indirect and direct effects, or to a `failure`."""

    cell: Cell
    treated: int = 0
    controls: int = 0
    notes: Notes = field(default_factory=list)
    sample: Sample | None = None
    failure: str | None = None
    ids: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    values: Floats = field(default_factory=lambda: np.empty(0))
    influence: Floats = field(default_factory=lambda: np.empty(0))


def fit_staggered(
    context: Context,
    adoption: Cells,
    missing: str,
    estimator: NaturalEffects,
    inference: Inference,
) -> StaggeredResults:
    """Fit all cells, and estimate their joint covariance with the cohorts' shares."""
    panel, covariance, cells = adoption.panel, inference.covariance, adoption.cells()
    cluster = None if inference.cluster is None else role_name(inference.cluster, "cluster")
    codes = None if cluster is None else panel.groups(inference.cluster, "cluster")
    lacking = np.zeros(len(panel.labels), dtype=bool)
    tasks = (
        (fit, context.link, estimator, covariance)
        for fit in _prepare(adoption, cells, missing, cluster, codes, lacking)
    )
    fits = list(covariance.workers.map(_fit_cell, tasks, len(cells), "Cells"))
    done = [fit for fit in fits if fit.failure is None]
    index = pd.MultiIndex.from_arrays(
        [
            panel.calendar.periods[[getattr(cell, name) for cell in cells]]
            for name in ("cohort", "time")
        ],
        names=["cohort", "time"],
    )
    if not any(fit.cell.time >= fit.cell.cohort for fit in done):
        first = next(fit for fit in fits if fit.cell.time >= fit.cell.cohort)
        raise EstimationError(
            f"No cell after adoption can be estimated. The first: {first.failure}"
        )

    used = np.zeros(len(panel.labels), dtype=bool)
    for fit in done:
        used[fit.ids] = True
    ids = np.flatnonzero(used)
    cohorts = dict.fromkeys(fit.cell.cohort for fit in done)
    sizes = np.array([adoption.cohort_weights(cohort)[ids] for cohort in cohorts])
    values, influence = _line_up(done, np.cumsum(used) - 1, sizes)
    members = Members(
        ids,
        adoption.first[ids] < len(panel.calendar.periods),
        None if codes is None else codes[ids],
        cluster,
    )
    refits = [SampleRefit(fit.sample, context.link, estimator) for fit in done if fit.sample]
    blocks, refit = Blocks(members.clusters, len(ids)), _Refit(refits, ids, sizes)
    estimates, notes = covariance.estimates(values, influence, ids, blocks, refit)

    if lacking.any():
        count = counted(lacking.sum(), "unit")
        notes.append(
            DataWarning(f"{count} lacking a period are dropped from the cells that need it.")
        )
    state = context.state(
        "Staggered Mediated Difference-in-Differences",
        estimator.method,
        covariance,
        estimates,
        members,
        facts=[
            ("Cells", f"{len(done):,} of {len(cells):,} estimated"),
            *weighting_facts(estimator),
        ],
        models=context.formulas(estimator.sides, estimator.method),
        notes=[*_cell_notes(fits, index), *notes],
        labels={"cells": index, "periods": panel.calendar.periods},
        details={"cells": [_record(fit, adoption) for fit in fits]},
    )
    return StaggeredResults(state)


def _prepare(
    adoption: Cells,
    cells: Sequence[Cell],
    missing: str,
    cluster: str | None,
    codes: Any,
    lacking: Any,
) -> Iterator[CellFit]:
    """Build each cell's sample when it is due, marking in `lacking` the units it cannot use."""
    for cell in cells:
        panel, first, span = adoption.panel, adoption.first, Span((cell.base,), (cell.time,))
        later = (
            np.inf if adoption.control_group == "never" else cell.time + adoption.anticipation + 1
        )
        spec = panel.spec.with_lags(max(cell.time - cell.cohort, 0) * adoption.path)
        arms, seen = (
            ((first >= later) & (first != cell.cohort), first == cell.cohort),
            panel.seen(span),
        )
        lacking |= (arms[0] | arms[1]) & ~seen
        controls, treated = (np.flatnonzero(arm & seen) for arm in arms)
        fit = CellFit(cell, len(treated), len(controls))
        try:
            if len(treated) < 2:
                raise EstimationError(f"The cell has {len(treated)} treated units, but needs two.")
            needing = None if cluster is None else {cluster: codes >= 0}
            sample = panel.sample(spec, controls, treated, span, needing)
            fit.notes, (fit.controls, fit.treated) = list(sample.notes), map(len, sample.arms)
            fit.sample = sample if cluster is None else sample.clustered(codes)
        except EstimationError as error:
            fit.failure = str(error)
        yield fit


def _fit_cell(
    fit: CellFit, link: str, estimator: NaturalEffects, covariance: Covariance
) -> CellFit:
    if (sample := fit.sample) is None:
        return fit
    models = Parametric(sample, link)
    try:
        values, influence, notes = covariance.linearize(sample, estimator(models))
        notes += overlap_notes(models, estimator.trim) if estimator.reweights else []
    except EstimationError as error:
        return replace(fit, sample=None, failure=str(error))
    notes += few_units(fit.controls, fit.treated)
    if sample.clusters is not None:
        notes += few_clusters(len(np.unique(sample.clusters)), *clusters_per_arm(sample))
    pair = effects_contrast(len(values))[:2]
    return replace(
        fit,
        notes=[*fit.notes, *models.notes, *notes],
        sample=sample if covariance.kind == "bootstrap" else None,
        ids=sample.ids,
        values=pair @ values,
        influence=multiply(pair, influence),
    )


def _line_up(done: Sequence[CellFit], places: Ints, sizes: Floats) -> tuple[Floats, Floats]:
    """Stack the cells' effects and then the cohorts' shares, with influence values by unit."""
    shares = sizes.mean(axis=1)
    influence = np.zeros((2 * len(done) + len(shares), sizes.shape[1]))
    for number, fit in enumerate(done):
        columns = places[fit.ids]
        for row, own in enumerate(fit.influence, 2 * number):
            influence[row][columns] = own
    influence[2 * len(done) :] = (sizes - shares[:, None]) / sizes.shape[1]
    return np.concatenate([*(fit.values for fit in done), shares]), influence


@dataclass(frozen=True)
class _Refit:
    cells: Sequence[SampleRefit]
    ids: Ints
    sizes: Floats

    def __call__(self, counts: Ints) -> Floats:
        ladders = [refit(counts) for refit in self.cells]
        pairs = [effects_contrast(len(ladder))[:2] @ ladder for ladder in ladders]
        return np.concatenate([*pairs, self.sizes @ counts[self.ids] / counts.sum()])


def _record(fit: CellFit, adoption: Cells) -> dict[str, Any]:
    cell = fit.cell
    event, steps = adoption.calendar.event_time(cell.cohort, cell.time), cell.time - cell.cohort
    early = "placebo" if steps < -adoption.anticipation else "anticipation"
    return {
        "event_time": event,
        "role": "effect" if steps >= 0 else early,
        "treated": fit.treated,
        "controls": fit.controls,
        "estimated": fit.failure is None,
        "notes": fit.failure or " ".join(dict.fromkeys(map(str, fit.notes))),
    }


def _cell_notes(fits: Sequence[CellFit], index: pd.Index) -> Notes:
    """Give one note for the skipped cells, and one for each kind of warning within cells."""
    names = [f"({label_text(label)})" for label in index]
    notes: Notes = []
    if skipped := [name for name, fit in zip(names, fits) if fit.failure]:
        notes.append(
            DataWarning(
                f"{counted(len(skipped), 'cell')} could not be estimated, and aggregates leave "
                f"them out; .skipped gives the reasons. (cohort, time): {listing(skipped, 12)}."
            )
        )
    kinds: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, fit in zip(names, fits):
        for note in fit.notes if fit.failure is None else ():
            kinds[re.sub(r"\d[\d,.]*", "", str(note).split(":")[0])][name] = note
    for found in kinds.values():
        name, note = next(iter(found.items()))
        notes.append(
            type(note)(f"In {counted(len(found), 'cell')} (see .cells), such as {name}: {note}")
        )
    return notes
