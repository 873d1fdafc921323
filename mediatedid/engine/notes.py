"""A fit's findings, gathered from its cells: one of each kind for each branch."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from .. import thresholds
from ..description import Counts
from ..errors import DataWarning, counted, listing
from ..estimators.base import Estimator
from ..estimators.cells import CellFailure, CellFit
from ..estimators.refusals import Request
from ..estimators.regression.two_stage import TwoStage
from ..findings import Finding, Kind, located
from ..inference.covariances import Wild
from ..study.study import Branch, Study
from ..working.means import effective_size
from .census import Census
from .state import label_name

SKIPPED_CELLS = Kind("skipped_cells", "cells that could not be estimated", DataWarning)
NO_PROPENSITY = Kind("no_propensity", "cells that use the outcome model alone")
SINGLE_CLUSTER = Kind("single_cluster", "cells whose treated are one cluster")
FEW_UNITS = Kind("few_units", "few units")
FEW_CLUSTERS = Kind("few_clusters", "few clusters")


@dataclass(frozen=True)
class Losses:
    """The words for the data that a fit left out: over the whole fit, and by each cell's number."""

    findings: Sequence[Finding] = ()
    by_cell: Mapping[int, Sequence[Finding]] = field(default_factory=dict)


def losses(
    study: Study, estimator: Estimator, fits: Sequence[CellFit], failures: Sequence[CellFailure]
) -> Losses:
    """Ask the estimator's `usage` what was left out, unless nothing was."""
    if not (study.losses or failures or any(fit.left_some_out for fit in fits)):
        return Losses()
    return count_losses(study, estimator, [f.number for f in fits], [f.number for f in failures])


def count_losses(
    study: Study, estimator: Estimator, cells: Sequence[int], skipped: Sequence[int] = ()
) -> Losses:
    """Count what some cells leave out. Each outcome has its own gaps, so it is counted apart."""
    depth = int("outcome" in study.branch_levels)
    by_outcome: dict[Branch, list[Finding]] = {}
    by_cell: dict[int, list[Finding]] = {}
    for outcome in dict.fromkeys(study.branch(number)[:depth] for number in cells):
        ours = (
            [n for n in each if study.branch(n)[:depth] == outcome] for each in (cells, skipped)
        )
        usage = estimator.usage(study, *ours)
        by_outcome[outcome], by_cell = usage.findings(), by_cell | usage.cell_notes
    findings = [
        found if all(found in each for each in by_outcome.values()) else located(found, where)
        for outcome, own in by_outcome.items()
        for where in [study.where(outcome)]
        for found in own
    ]
    return Losses(list(dict.fromkeys(findings)), by_cell)


def gather(
    study: Study,
    estimator: Estimator,
    done: Sequence[CellFit],
    failures: Sequence[CellFailure],
    census: Census,
) -> list[Finding]:
    """Return what the cells found, and the facts of the design that bear on inference."""
    if study.averaged:
        found = [*_skipped(study, estimator, done, failures), *_over_cells(study, done, census)]
    else:
        found = []
        for fit in done:
            branch, remarks = study.branch(fit.number), fit.remarks
            found += [located(each, study.where_sampled(branch)) for each in remarks.data_findings]
            found += [located(each, study.where(branch)) for each in remarks.findings]
    if study.covariance.single_treated:
        return found
    found += _without_propensity(study, estimator, [f for f in done if f.remarks.outcome_only])
    if lone := [fit for fit in done if fit.lone is not None]:
        detail = f"The treated are a single {study.covariance.noun}{_among(study, lone)}, "
        detail += "which gives an estimate but no standard error."
        if study.averaged:
            detail += " Averages over cohorts keep them, and have one."
        found.append(SINGLE_CLUSTER(detail, cells=len(lone)))
    for branch in dict.fromkeys(study.branch(fit.number) for fit in done):
        counts = census.counts(tuple(zip(study.branch_levels, branch)))
        # One control is no trouble for a regression in which many adopters serve each other.
        ways = [w for fit in done if study.branch(fit.number) == branch for w in fit.kept.leverage]
        enough = bool(ways) and all(
            effective_size(w.squares) >= thresholds.FEW_PER_ARM for w in ways
        )
        few = _few(study, estimator, counts, by_arm=not enough)
        found += [located(finding, study.where_sampled(branch)) for finding in few]
    return found


def cell_name(label: Sequence[object]) -> str:
    """Write a cell's label."""
    return f"({', '.join(map(label_name, label))})"


def _skipped(
    study: Study, estimator: Estimator, done: Sequence[CellFit], failures: Sequence[CellFailure]
) -> Iterator[Finding]:
    """Name the cells that could not be estimated, and count the treated that they take away."""
    if not failures:
        return
    skipped = [cell_name(study.cells[failure.number].label) for failure in failures]
    detail = (
        f"{counted(len(skipped), 'cell')} could not be estimated, and aggregates leave them out"
    )
    every, lost = Counter[tuple[Branch, float]](), Counter[tuple[Branch, float]]()
    both: list[CellFit | CellFailure] = [*done, *failures]
    for fit in both:
        if (cell := study.cells[fit.number]).role == "effect" and cell.event_time is not None:
            key = study.branch(fit.number), cell.event_time
            every[key] += fit.treated
            lost[key] += fit.treated if isinstance(fit, CellFailure) else 0
    if +lost:
        worst = max(lost, key=lambda key: (lost[key], -every[key]))
        detail += (
            f", so event time {worst[1]:g} lacks {lost[worst]:,} of its {every[worst]:,} treated"
        )
    remedy = "res.skipped gives the reasons."
    if +lost and Request.to_fit(estimator, study).could_use(TwoStage):
        remedy += " method='two_stage' shares its slopes between cells, and may fit them."
    detail += f". ({', '.join(study.design.levels)}): {listing(skipped, 12)}."
    yield SKIPPED_CELLS(detail, remedy, cells=len(skipped))


def _over_cells(study: Study, done: Sequence[CellFit], census: Census) -> Iterator[Finding]:
    """Report each kind once. Trouble with fitting is only a note if its cells count for little."""
    weights: dict[Branch, dict[int, float]] = defaultdict(dict)
    for fit in done:
        if study.cells[fit.number].role == "effect":
            size = census.sizes[study.size_key(fit.number)].values.sum()
            weights[study.branch(fit.number)][fit.number] = size
    about_data = {finding.kind for fit in done for finding in fit.remarks.data_findings}
    by_kind: dict[Kind, dict[int, Finding]] = defaultdict(dict)
    for fit in done:
        for finding in (*fit.remarks.data_findings, *fit.remarks.findings):
            by_kind[finding.kind].setdefault(fit.number, finding)
    for kind, by_cell in by_kind.items():
        share = max((_share(by_cell, sizes) for sizes in list(weights.values())), default=0.0)
        number = max(by_cell, key=lambda n: weights[study.branch(n)].get(n, 0.0))
        example = located(
            by_cell[number],
            f"{counted(len(by_cell), 'cell')}, such as {cell_name(study.cells[number].label)}",
        )
        if kind not in about_data and share <= thresholds.SERIOUS_CELL_SHARE:
            kind = replace(kind, category=None, serious=False)
        numbers = {**example.numbers, "cells": len(by_cell), "share": share}
        yield Finding(kind, example.detail, example.remedy, numbers, example.where)


def _share(cells: Mapping[int, Finding], sizes: Mapping[int, float]) -> float:
    """Return what some cells count for in a branch's overall effect."""
    return sum(sizes.get(number, 0.0) for number in cells) / (sum(sizes.values()) or 1.0)


def _without_propensity(
    study: Study, estimator: Estimator, fits: Sequence[CellFit]
) -> Iterator[Finding]:
    """Say which cells have no propensity model, and why."""
    who = "units"
    result = "The outcome model is used alone, so the estimate is not doubly robust there."
    if estimator.fallback is not None:  # learners' folds must keep clusters whole
        who, result = (
            "units or clusters",
            f"{result} It is fitted {estimator.fallback}, without the learners.",
        )
    if few := [fit for fit in fits if not fit.remarks.setback]:
        detail = f"Too few treated {who} for a propensity model{_among(study, few)}. {result}"
        yield NO_PROPENSITY(detail, cells=len(few))
    if failed := [fit for fit in fits if fit.remarks.setback]:
        detail = f"No propensity model could be fitted{_among(study, failed)}. {result}"
        yield NO_PROPENSITY(
            f"{detail} The first cause: {failed[0].remarks.setback}", cells=len(failed)
        )


def _few(study: Study, estimator: Estimator, counts: Counts, *, by_arm: bool) -> Iterator[Finding]:
    """Say so if units or clusters are few, and name the wild bootstrap if the fit can take it."""
    if by_arm and 0 < min(counts.controls, counts.treated) < thresholds.FEW_PER_ARM:
        yield FEW_UNITS(
            f"Few units: {counts.treated:,} treated and {counts.controls:,} controls. Intervals "
            "allow for that, but lean on the groups being about equally noisy."
        )
    for way in counts.clusters:
        effective = min(way.effective_treated, way.effective_controls)
        few_in_arm = by_arm and round(effective) < thresholds.FEW_PER_ARM
        if way.count < thresholds.SMALL_SAMPLE or few_in_arm:
            remedy = "Intervals are approximate. The default's err on the wide side"
            with_wild = replace(Request.to_fit(estimator, study), covariance=Wild)
            if with_wild.works and not isinstance(study.covariance, Wild):
                remedy += (
                    "; with five treated clusters or more, cov_type='wild' may have more power"
                )
            yield FEW_CLUSTERS(
                f"Few clusters: {way.count} in all, {way.treated} with treated units and "
                f"{way.controls} with controls; by their sizes, effectively "
                f"{way.effective_treated:.1f} and {way.effective_controls:.1f}.",
                f"{remedy}.",
            )


def _among(study: Study, fits: Sequence[CellFit]) -> str:
    if not study.design.levels:
        return ""
    names = listing(cell_name(study.cells[fit.number].label) for fit in fits)
    return f" in {counted(len(fits), 'cell')}, by ({', '.join(study.design.levels)}): {names}"
