"""The engine: fit every cell of a study, assemble the cells, and describe the result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import pandas as pd

from .._typing import Floats
from ..errors import EstimationError, InputError
from ..estimands.base import Estimand
from ..estimators.base import Estimator
from ..estimators.cells import CellFailure, CellFit, Fitter
from ..estimators.refusals import Request
from ..inference.covariances import ConleyTaber
from ..study.study import Study
from . import describe, memory, notes
from .assemble import Assembly
from .census import Census
from .state import SIZE, PartCounts, State, Units, labelled

#: With clusters, more cells and more influence values than these, those of units are made only on
#: request.
_KEPT_CELLS, _KEPT_INFLUENCE = 4, 2**23


def run(
    study: Study,
    estimator: Estimator,
    estimand: Estimand,
    cells: Sequence[int] | None = None,
    *,
    with_losses: bool = False,
) -> State:
    """Estimate all of a study's cells, or some.

    If `with_losses`, the findings count the data that the cells left out. The fit itself does that,
    and its further analyses and refits need not again.
    """
    numbers = range(len(study.cells)) if cells is None else cells
    size = len(numbers) * len(study.data.labels)
    fitter = estimator.fitter(
        study, estimand, len(numbers) <= _KEPT_CELLS or size <= _KEPT_INFLUENCE
    )
    memory.refuse_too_large(fitter, len(numbers))
    fits, failures, census = _fit_cells(fitter, numbers)
    _require_noise_of_treated(study, estimator, fits)
    assembly = Assembly(fitter, fits, census)
    estimates, about_inference = assembly.estimates(_Again(study, estimator, estimand, numbers))
    losses = notes.losses(study, estimator, fits, failures) if with_losses else notes.Losses()
    about_cells = notes.gather(study, estimator, fits, failures, census)
    reported = estimand.columns()
    columns = {name: found.labels for name, found in reported.items()}
    if study.averaged:
        columns[SIZE] = pd.Index([SIZE])
    branches = {
        level: pd.Index(list(dict.fromkeys(study.cells[fit.number].label[place] for fit in fits)))
        for place, level in enumerate(study.branch_levels)
    }
    parts = [
        PartCounts(
            {level: branches[level].get_loc(label) for level, label in part}, census.counts(part)
        )
        for part in census.parts
    ]
    return State(
        estimates,
        describe.description(study, estimator, estimand, fits, len(failures), census, estimates),
        labelled([study.cells[fit.number].label for fit in fits], study.design.levels),
        columns,
        describe.row_facts(study, fits, estimates),
        list(dict.fromkeys([*study.findings, *losses.findings, *about_cells, *about_inference])),
        Units(study.data.labels, assembly.ids),
        describe.cell_table(study, fits, failures, losses.by_cell) if study.averaged else None,
        branches=branches,
        parts=parts,
        bounds=tuple(name for name, found in reported.items() if found.bounds),
        vectors=tuple(name for name, found in reported.items() if found.vector),
        outcome_ranges=[fit.outcomes.spread for fit in fits],
        row_weights=[census.row_weights.get(fit.number, 0.0) for fit in fits],
    )


def _fit_cells(
    fitter: Fitter, numbers: Sequence[int]
) -> tuple[list[CellFit], list[CellFailure], Census]:
    """Return the cells that could be estimated and the others, both in order, and their census."""
    study, fits, failures = fitter.study, [], []
    census = Census(study, fitter.ways)
    for fit in _each(fitter, numbers):
        if isinstance(fit, CellFit):
            census.add(fit)
            fits.append(replace(fit, arms=()))  # its units take memory, and are counted now
        elif study.averaged:
            failures.append(fit)
        else:
            raise study.error_in(fit.number, fit.cause)
    fits.sort(key=lambda fit: fit.number)
    failures.sort()
    _require_effects(study, fits, failures)
    return fits, failures, census


def _each(fitter: Fitter, numbers: Sequence[int]) -> Iterator[CellFit | CellFailure]:
    """Fit cells. A worker gets the study once, with all of its cells."""
    study, batches = fitter.study, fitter.batches(numbers)
    workers = study.covariance.workers
    count = min(workers.count, len(batches))
    if count == 1 or not fitter.worth_sending:
        serial = replace(workers, n_jobs=1, progress=workers.progress if study.averaged else False)
        return chain.from_iterable(serial.shown(map(fitter, batches), len(batches), "Cells"))
    shares = zip(batches[start::count] for start in range(count))
    with study.data.frame.only([column for spec in study.specs for column in spec.columns]):
        fits = list(chain.from_iterable(workers.map(fitter.many, shares, count, "Cells")))
    return iter(sorted(fits, key=lambda fit: fit.number))


def _require_effects(
    study: Study, fits: Sequence[CellFit], failures: Sequence[CellFailure]
) -> None:
    """Refuse a branch in which no cell after adoption could be estimated, or nothing varies."""
    problems = {fit.number: fit.remarks.no_variation for fit in fits}
    problems |= {failure.number: failure.cause for failure in failures}
    effects = sorted(number for number in problems if study.cells[number].role == "effect")
    for numbers in study.by_branch(effects).values():
        if all(problems[number] for number in numbers):
            problem = f"No cell after adoption can be estimated. The first: {problems[numbers[0]]}"
            raise study.error_in(numbers[0], problem)


def _require_noise_of_treated(study: Study, estimator: Estimator, fits: Sequence[CellFit]) -> None:
    """Refuse a fit whose treated are all one cluster, unless its covariance is for just that.

    A refit without some cluster is not refused, since its estimates are still of use.
    """
    covariance, clusters = study.covariance, {fit.lone for fit in fits}
    single, noun = len(clusters) == 1 and None not in clusters, covariance.noun
    if study.left_out is not None or single == covariance.single_treated:
        return
    if not single:
        hint = "" if covariance.clusters else " If they share one cluster, name it with cluster=."
        raise InputError(
            f"cov_type={covariance.name!r} is for a single treated {noun}, and there are "
            f"several. Use the default, which allows for few.{hint}"
        )
    call = Request.to_fit(estimator, study).nearest_with(ConleyTaber)
    raise EstimationError(
        f"The treated are all in a single {noun}, whose own noise the data cannot show. {call} "
        f"borrows it from the controls, if you can assume that the treated {noun} is as noisy as a "
        f"control {noun} of its size."
    )


@dataclass(frozen=True)
class _Again:
    """Runs the estimand once more, for the units' influence values."""

    study: Study
    estimator: Estimator
    estimand: Estimand
    numbers: Sequence[int]

    def __call__(self, correction: float) -> Floats:
        fitter = self.estimator.fitter(self.study, self.estimand, keep_units=True)
        memory.refuse_unit_level(fitter, len(self.numbers))
        fits, _, census = _fit_cells(fitter, self.numbers)
        return Assembly(fitter, fits, census).by_unit(0, correction)()
