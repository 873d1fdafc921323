"""A fit's findings, gathered from its cells: one of each kind for each branch."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .. import thresholds
from ..description import Counts
from ..errors import DataWarning, counted, listing
from ..estimators.comparison.cells import CellFit
from ..findings import Finding, Kind, located
from ..study.study import Branch, Study
from ..working.fitters import Learners
from .census import Census
from .state import label_name

SKIPPED_CELLS = Kind("skipped_cells", "cells that could not be estimated", DataWarning)
UNSEEN_UNITS = Kind(
    "unbalanced_panel", "units left out of the cells whose periods they lack", DataWarning
)
NO_PROPENSITY = Kind("no_propensity", "cells that use the outcome model alone")
SINGLE_CLUSTER = Kind("single_cluster", "cells whose treated are one cluster")
FEW_UNITS = Kind("few_units", "few units")
FEW_CLUSTERS = Kind("few_clusters", "few clusters")


def gather(study: Study, fits: Sequence[CellFit], census: Census) -> list[Finding]:
    """Return what the cells found, and the facts of the design that bear on inference."""
    done = [fit for fit in fits if fit.failure is None]
    if study.averaged:
        found = [*_left_out(study, fits), *_over_cells(study, done, census)]
    else:
        found = []
        for fit in fits:
            branch = study.branch(fit.number)
            found += [located(each, study.where_sampled(branch)) for each in fit.data_findings]
            found += [located(each, study.where(branch)) for each in fit.findings]
    if study.covariance.single_treated:
        return found
    found += _without_propensity(study, [fit for fit in done if fit.outcome_only])
    if lone := [fit for fit in done if fit.lone is not None]:
        detail = f"The treated are a single {study.covariance.noun}{_among(study, lone)}, "
        detail += "which gives an estimate but no standard error."
        if study.averaged:
            detail += " Averages over cohorts keep them, and have one."
        found.append(SINGLE_CLUSTER(detail, cells=len(lone)))
    for branch in dict.fromkeys(study.branch(fit.number) for fit in done):
        counts = census.counts(tuple(zip(study.branch_levels, branch)))
        found += [located(finding, study.where_sampled(branch)) for finding in _few(counts)]
    return found


def cell_name(study: Study, number: int) -> str:
    """Write a cell's label."""
    return f"({', '.join(map(label_name, study.cells[number].label))})"


def _left_out(study: Study, fits: Sequence[CellFit]) -> Iterator[Finding]:
    if skipped := [cell_name(study, fit.number) for fit in fits if fit.failure]:
        detail = (
            f"{counted(len(skipped), 'cell')} could not be estimated, and aggregates leave them "
            f"out. ({', '.join(study.design.levels)}): {listing(skipped, 12)}."
        )
        yield SKIPPED_CELLS(detail, "res.skipped gives the reasons.", cells=len(skipped))
    if unseen := len(np.unique(np.concatenate([fit.unseen for fit in fits]))):
        detail = (
            f"{counted(unseen, 'unit')} lacking a period are dropped from the cells that need it."
        )
        yield UNSEEN_UNITS(detail, units=unseen)


def _over_cells(study: Study, done: Sequence[CellFit], census: Census) -> Iterator[Finding]:
    """Report each kind once. Trouble with fitting is only a note if its cells count for little."""
    weights: dict[Branch, dict[int, float]] = defaultdict(dict)
    for fit in done:
        if (cell := study.cells[fit.number]).role == "effect":
            weights[study.branch(fit.number)][fit.number] = census.sizes[cell.cohort].values.sum()
    about_data = {finding.kind for fit in done for finding in fit.data_findings}
    by_kind: dict[Kind, dict[int, Finding]] = defaultdict(dict)
    for fit in done:
        for finding in (*fit.data_findings, *fit.findings):
            by_kind[finding.kind].setdefault(fit.number, finding)
    for kind, by_cell in by_kind.items():
        share = max((_share(by_cell, sizes) for sizes in list(weights.values())), default=0.0)
        number = max(by_cell, key=lambda n: weights[study.branch(n)].get(n, 0.0))
        example = located(
            by_cell[number],
            f"{counted(len(by_cell), 'cell')}, such as {cell_name(study, number)}",
        )
        if kind not in about_data and share <= thresholds.SERIOUS_CELL_SHARE:
            kind = replace(kind, category=None, serious=False)
        numbers = {**example.numbers, "cells": len(by_cell), "share": share}
        yield Finding(kind, example.detail, example.remedy, numbers, example.where)


def _share(cells: Mapping[int, Finding], sizes: Mapping[int, float]) -> float:
    """Return what some cells count for in a branch's overall effect."""
    return sum(sizes.get(number, 0.0) for number in cells) / (sum(sizes.values()) or 1.0)


def _without_propensity(study: Study, fits: Sequence[CellFit]) -> Iterator[Finding]:
    """Say which cells have no propensity model, and why."""
    who, result = (
        "units",
        "The outcome model is used alone, so the estimate is not doubly robust there.",
    )
    if isinstance(study.fitter, Learners):
        who, result = (
            "units or clusters",
            f"{result} It is fitted by least squares, without the learners.",
        )
    if few := [fit for fit in fits if not fit.setback]:
        detail = f"Too few treated {who} for a propensity model{_among(study, few)}. {result}"
        yield NO_PROPENSITY(detail, cells=len(few))
    if failed := [fit for fit in fits if fit.setback]:
        detail = f"No propensity model could be fitted{_among(study, failed)}. {result}"
        yield NO_PROPENSITY(f"{detail} The first cause: {failed[0].setback}", cells=len(failed))


def _few(counts: Counts) -> Iterator[Finding]:
    if 0 < min(counts.controls, counts.treated) < thresholds.FEW_PER_ARM:
        yield FEW_UNITS(
            f"Few units: {counts.treated:,} treated and {counts.controls:,} controls. Intervals "
            "allow for that, but lean on the groups being about equally noisy."
        )
    for way in counts.clusters:
        effective = min(way.effective_treated, way.effective_controls)
        if way.count < thresholds.SMALL_SAMPLE or round(effective) < thresholds.FEW_PER_ARM:
            yield FEW_CLUSTERS(
                f"Few clusters: {way.count} in all, {way.treated} with treated units and "
                f"{way.controls} with controls; by their sizes, effectively "
                f"{way.effective_treated:.1f} and {way.effective_controls:.1f}.",
                "Intervals are approximate. The default's err on the wide side; with five treated "
                "clusters or more, those of cov_type='wild' are shorter.",
            )


def _among(study: Study, fits: Sequence[CellFit]) -> str:
    if not study.design.levels:
        return ""
    names = listing(cell_name(study, fit.number) for fit in fits)
    return f" in {counted(len(fits), 'cell')}, by ({', '.join(study.design.levels)}): {names}"
