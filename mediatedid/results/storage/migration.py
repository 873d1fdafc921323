"""Reading earlier format versions.

Version 3 differs from today's in a few fields. Versions 1 and 2 kept a fit's facts as text and in
an untyped dictionary, so this is the one place where facts are read back from words.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Ints
from ...checks.balance import IMBALANCE
from ...checks.form import FUNCTIONAL_FORM
from ...checks.history import MEDIATOR_HISTORY
from ...checks.misfit import OVER_SMOOTHING, SHARED_SLOPES
from ...description import (
    ClusterCounts,
    Counts,
    CrossFitting,
    CurveFacts,
    Description,
    MediatorWindow,
    Narrowed,
    Resampling,
    Setting,
    Shares,
    Timing,
)
from ...designs.base import BRANCHES
from ...designs.staggered import AVERAGES
from ...engine.state import (
    SIZE,
    Aggregation,
    CellRecord,
    CellTable,
    PartCounts,
    RowFacts,
    State,
    Units,
)
from ...errors import DiagnosticWarning
from ...estimands.controlled import curve_columns
from ...estimands.natural import EFFECTS, ladder_columns
from ...findings import Finding, Kind
from ...inference.estimates import Estimates, sparse
from ...working.overlap import POOR_OVERLAP
from .encoding import decode_index

EARLIER_NOTE = Kind("earlier_note", "a note from an earlier release")
EARLIER_FINDING = Kind(
    "earlier_finding", "a problem that the fit's notes describe", DiagnosticWarning, serious=True
)
_KINDS = {
    "Poor overlap": POOR_OVERLAP,
    "Imbalance:": IMBALANCE,
    "Functional form:": FUNCTIONAL_FORM,
    "Shared slopes:": SHARED_SLOPES,
    "Over-smoothing:": OVER_SMOOTHING,
    "Mediator history:": MEDIATOR_HISTORY,
}
_EFFECTS = pd.Index(EFFECTS, name="effect")


def from_version_3(document: Any) -> Any:
    """Return a version 3 document in today's form.

    It has no placebos' mean for the test of a trend, but only that test's outcome, which stays in
    its description.
    """
    averages = {by: from_version_3(saved) for by, saved in document["saved_averages"].items()}
    return document | {
        "lacks_replicates": document["needs_draws"],
        "saved_averages": averages,
        "trend": None,
    }


def upgrade(document: Any, estimates: Estimates, ids: Ints | None) -> tuple[str, State]:
    """Return the kind of result and the state of a file of version 1 or 2."""
    labels = {name: decode_index(levels) for name, levels in document["labels"].items()}
    details = document["details"]
    state = State(
        estimates,
        _description(document["description"], details),
        decode_index(document.get("rows")),
        {name: decode_index(levels) for name, levels in document.get("columns", {}).items()},
        row_facts=[],
        findings=_findings(document["description"]["notes"], details.get("findings", [])),
        units=None if ids is None else Units(labels["units"], ids),
        cells=_cells(details["cells"], labels) if "cells" in details else None,
        branches={level: labels[level] for level in BRANCHES if level in labels},
        parts=_parts(document["description"], details),
    )
    if "aggregate" in details:
        aggregation = Aggregation(AVERAGES[details["aggregate"]], details.get("placebo_until"))
        state = replace(state, aggregation=aggregation)
    kind = document["kind"]
    if document["version"] == 1:
        kind, state = _as_table(kind, state, labels.get("params"), details.get("band_df"))
    return kind, replace(state, row_facts=_row_facts(state, details))


def _description(old: Any, details: Any) -> Description:
    facts = dict(old["facts"])
    lines = [tuple(line) for line in (*old["facts"], *old["models"])]
    skipped = sum(not cell["estimated"] for cell in details.get("cells", ()))
    statistics = details.get("statistics")
    return Description(
        **{
            name: old[name]
            for name in ("title", "formula", "outcome", "treatment", "method", "cov_type")
        },
        mediators=tuple(old["mediators"]),
        subject=details.get("subject"),
        setting=_setting(facts, details),
        counts=_counts(old, details.get("clusters"), details.get("treated_clusters", [0])[0]),
        cross_fitting=statistics and CrossFitting("", "", 0, 0, 0, statistics),
        curve=_curve(details) if "exact" in details else None,
        resampling=_resampling(facts.get("Bootstrap")),
        cells_skipped=details.get("skipped", skipped),
        narrowed=_narrowed(facts.get("Averages")),
        saved_lines=tuple(
            line for line in lines if line[0] not in ("Bootstrap", "Averages", "Imputations")
        ),
    )


def _setting(facts: dict[str, str], details: Any) -> Setting:
    timing = None
    if "Control group" in facts:
        controls, _, anticipation = facts["Control group"].partition("; anticipation ")
        path = facts["Mediator values"].startswith("all") if "Mediator values" in facts else None
        timing = Timing(
            "not_yet" if "not yet" in controls else "never",
            int(anticipation),
            details.get("universal", False),
            mediator_path=path,
        )
    return Setting(
        details.get("shape", "panel" if "Panel" in facts else "wide"),
        timing=timing,
        reference=details.get("reference"),
        weights=facts.get("Weights"),
        by=details.get("by"),
    )


def _counts(old: Any, by_way: list[int] | None, treated: int) -> Counts:
    """Return the counts, with zero and NaN for those that the file has only as text."""
    by_way = by_way or ([] if old["n_clusters"] is None else [old["n_clusters"]])
    names = old["cluster"].rsplit(" and ", len(by_way) - 1) if by_way else []
    ways = (
        ClusterCounts(name, count, treated, 0, np.nan, np.nan) for name, count in zip(names, by_way)
    )
    return Counts(old["n_treated"], old["n_control"], tuple(ways))


def _parts(old: Any, details: Any) -> list[PartCounts]:
    treated = iter(details.get("treated_clusters", ()))
    ways = len(details.get("clusters", ()))
    return [
        PartCounts(
            {level: place}, _counts(old | part, [part["n_clusters"]] * ways, next(treated, 0))
        )
        for level, parts in details.get("parts", {}).items()
        for place, part in enumerate(parts)
    ]


def _curve(details: Any) -> CurveFacts:
    windows = tuple(
        MediatorWindow(
            name,
            kind,
            name in details.get("changes", ()),
            tuple(details["bandwidths"].get(name, ())),
        )
        for name, kind in details["kinds"].items()
    )
    shares = details.get("histogram")
    histogram = shares and Shares(shares["control"], shares["treated"], shares.get("edges"))
    return CurveFacts(windows, "", tuple(details["exact"]), details["sizes"], histogram=histogram)


def _resampling(text: str | None) -> Resampling | None:
    if text is None:
        return None
    succeeded, reps, seed = map(int, re.findall(r"\d+", text.replace(",", "")))
    return Resampling(reps, succeeded, seed)


def _narrowed(text: str | None) -> Narrowed | None:
    pattern = r"(\d+) of (\d+) cohorts?, at event times? (\S+)(?: to (\S+))?: "
    pattern += r"(.*?)(?: and \d+ more)?\. The"
    if not (found := re.match(pattern, text or "")):
        return None
    names = found[5].split(", ")
    names += [""] * (int(found[1]) - len(names))  # a summary lists only the first few
    return Narrowed(tuple(names), int(found[2]), float(found[3]), float(found[4] or found[3]))


def _findings(notes: list[str], serious: list[str]) -> list[Finding]:
    def kind(text: str) -> Kind:
        if text not in serious:
            return EARLIER_NOTE
        return next((kind for words, kind in _KINDS.items() if words in text), EARLIER_FINDING)

    return [kind(text)(text) for text in dict.fromkeys([*notes, *serious])]


def _cells(cells: list[Any], labels: Any) -> CellTable:
    cohorts = pd.factorize(labels["cells"].droplevel("time"))[0].tolist()
    records = [CellRecord(cohort, **cell) for cohort, cell in zip(cohorts, cells)]
    return CellTable(labels["cells"], records, AVERAGES, labels["periods"])


def _row_facts(state: State, details: Any) -> list[RowFacts]:
    means = details.get("control_means") or [(np.nan, 0.0)] * len(state.grid)
    if state.cells is not None:
        alone = [int(cell.outcome_model_only) for cell in state.cells.estimated]
        return [RowFacts(mean, weight, 1, flag) for (mean, weight), flag in zip(means, alone)]
    # Only "somewhere" and "everywhere" are known, which one and two cells of two stand for.
    flags = details.get("outcome_only", 0) + details.get("outcome_only_everywhere", 0)
    return [RowFacts(mean, weight, 2, flags) for mean, weight in means]


def _as_table(kind: str, old: State, params: Any, band_df: float | None) -> tuple[str, State]:
    """Lay out the estimates of version 1, which had a basis for each kind of result."""
    if kind == "staggered":
        return "natural", _staggered(old)
    if kind == "aggregate":
        rows = params.get_level_values(0)[:: len(EFFECTS)] if params.nlevels > 1 else None
        level = None if rows is None else rows.name
        average = next(average for average in AVERAGES.values() if average.level == level)
        aggregation = Aggregation(replace(average, with_placebos=False))  # their end is unknown
        return "natural", replace(
            old, rows=rows, columns={"params": _EFFECTS}, aggregation=aggregation
        )
    if kind == "estimates":
        return kind, replace(old, columns={"params": params})
    if kind == "controlled":
        columns = curve_columns(params)
    else:
        columns = ladder_columns(old.description.mediators, levels=True)
    estimates = old.estimates.transform(np.vstack([found.contrast for found in columns.values()]))
    estimates = replace(estimates, degrees=replace(estimates.degrees, joint=band_df))
    return kind, replace(
        old, estimates=estimates, columns={name: c.labels for name, c in columns.items()}
    )


def _staggered(old: State) -> State:
    """Expand each cell's indirect and direct effect, which the cohorts' shares follow."""
    assert old.cells is not None
    rows = old.cells.labels[[cell.estimated for cell in old.cells.records]]
    cell, cohort = np.arange(len(rows)), pd.factorize(rows.get_level_values("cohort"))[0]
    to = np.concatenate([4 * cell + column for column in (0, 1, 2, 2, 3)])
    of = np.concatenate([2 * cell, 2 * cell + 1] * 2 + [2 * len(rows) + cohort])
    jacobian = sparse(np.ones(len(to)), to, of, 4 * len(rows), len(old.estimates.values))
    columns = {"params": _EFFECTS, SIZE: pd.Index([SIZE])}
    return replace(old, estimates=old.estimates.transform(jacobian), rows=rows, columns=columns)
