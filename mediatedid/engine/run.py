"""The engine: fit every cell of a study, assemble the cells, and describe the result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import pandas as pd

from .._typing import Floats
from ..estimands.base import Analysis
from ..estimators.comparison.cells import CellFit, CellFitter
from ..estimators.regression import analyses as fixed_effects
from ..estimators.regression.assembly import RegressionAssembly
from ..estimators.regression.cells import RegressionFitter
from ..study.study import Branch, Study
from . import describe, memory, notes
from .assemble import Assembly
from .census import Census
from .state import SIZE, PartCounts, State, Units, labelled

#: With clusters and more influence values than this, those of units are made only on request.
_KEPT_INFLUENCE = 2**23


def run(study: Study, analysis: Analysis, cells: Sequence[int] | None = None) -> State:
    """Run an analysis on all of a study's cells, or on some."""
    numbers = range(len(study.cells)) if cells is None else cells
    keep_units = study.keeps_models or len(numbers) * len(study.data.labels) <= _KEPT_INFLUENCE
    fitter = _fitter(study, analysis, keep_units)
    memory.refuse_too_large(fitter, len(numbers))
    fits, census = _fit_cells(fitter, numbers)
    done = [fit for fit in fits if fit.failure is None]
    kind = RegressionAssembly if isinstance(fitter, RegressionFitter) else Assembly
    assembly = kind(fitter, done, census)
    estimates, about_inference = assembly.estimates(_Again(study, analysis, numbers))
    columns = {name: found.labels for name, found in analysis.columns().items()}
    if study.averaged:
        columns[SIZE] = pd.Index([SIZE])
    branches = {
        level: pd.Index(list(dict.fromkeys(study.cells[fit.number].label[place] for fit in done)))
        for place, level in enumerate(study.branch_levels)
    }
    parts = [
        PartCounts(
            {level: branches[level].get_loc(label) for level, label in part}, census.counts(part)
        )
        for part in census.parts
    ]
    findings = [*study.findings, *notes.gather(study, fits, census), *about_inference]
    return State(
        estimates,
        describe.description(study, analysis, fits, census, estimates),
        labelled([study.cells[fit.number].label for fit in done], study.design.levels),
        columns,
        describe.row_facts(study, done, estimates),
        list(dict.fromkeys(findings)),
        Units(study.data.labels, assembly.ids),
        describe.cell_table(study, fits) if study.averaged else None,
        branches=branches,
        parts=parts,
        bounds=tuple(name for name, found in analysis.columns().items() if found.bounds),
        outcome_ranges=[fit.extremes[1] - fit.extremes[0] for fit in done],
    )


def _fitter(study: Study, analysis: Analysis, keep_units: bool) -> CellFitter:
    kind = RegressionFitter if analysis.method in fixed_effects.METHODS else CellFitter
    return kind(study, analysis, keep_units)


def _fit_cells(fitter: CellFitter, numbers: Sequence[int]) -> tuple[list[CellFit], Census]:
    study, fits = fitter.study, []
    census = Census(study, fitter.ways)
    for fit in _each(fitter, numbers):
        if fit.failure is None:
            census.add(fit)
        elif not study.averaged:
            raise study.error_in(fit.number, fit.failure)
        fits.append(fit)
    fits.sort(key=lambda fit: fit.number)
    _require_effects(study, fits)
    lone = {fit.lone for fit in fits if fit.failure is None}
    study.covariance.check_treated(single=len(lone) == 1 and None not in lone)
    return fits, census


def _each(fitter: CellFitter, numbers: Sequence[int]) -> Iterator[CellFit]:
    """Fit cells. A worker gets the study once, with all of its cells."""
    study, batches = fitter.study, fitter.batches(numbers)
    workers = study.covariance.workers
    count = min(workers.count, len(batches))
    # Learners spread their own work, and a regression's cells are too quick to be worth sending.
    if count == 1 or study.keeps_models or isinstance(fitter, RegressionFitter):
        serial = replace(workers, n_jobs=1, progress=workers.progress if study.averaged else False)
        return chain.from_iterable(serial.shown(map(fitter, batches), len(batches), "Cells"))
    shares = zip(batches[start::count] for start in range(count))
    with study.data.frame.only([column for spec in study.specs for column in spec.columns]):
        fits = list(chain.from_iterable(workers.map(fitter.many, shares, count, "Cells")))
    return iter(sorted(fits, key=lambda fit: fit.number))


def _require_effects(study: Study, fits: Sequence[CellFit]) -> None:
    """Refuse a branch in which no cell after adoption could be estimated."""
    branches: dict[Branch, list[CellFit]] = {}
    for fit in fits:
        if study.cells[fit.number].role == "effect":
            branches.setdefault(study.branch(fit.number), []).append(fit)
    for cells in branches.values():
        problems = [fit.no_variation or fit.failure for fit in cells]
        if all(problems):
            problem = f"No cell after adoption can be estimated. The first: {problems[0]}"
            raise study.error_in(cells[0].number, problem)


@dataclass(frozen=True)
class _Again:
    """Runs the analysis once more, for the units' influence values."""

    study: Study
    analysis: Analysis
    numbers: Sequence[int]

    def __call__(self) -> Floats:
        fitter = _fitter(self.study, self.analysis, keep_units=True)
        memory.refuse_unit_level(fitter, len(self.numbers))
        fits, census = _fit_cells(fitter, self.numbers)
        done = [fit for fit in fits if fit.failure is None]
        return Assembly(fitter, done, census).by_unit(0)()
