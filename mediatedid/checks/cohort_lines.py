"""Taking each cohort's own trend out of its cells, before they are averaged by event time.

Cohorts may follow different lines, and their mix differs between event times. An event study then
bends although no cohort does, and the line through its placebos is not that of its effects.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Floats
from ..engine.state import SIZE, State, label_name
from ..errors import DataWarning, DiagnosticWarning, EstimationError, listing
from ..findings import Finding, Kind
from ..inference.estimates import sparse

NO_OWN_LINE = Kind("no_own_line", "cohorts left out for lack of a placebo period", DataWarning)
POOLED_LINE = Kind("pooled_line", "one trend for cohorts that may differ in it", DiagnosticWarning)

#: A linear combination of cells: a coefficient for each of some rows.
_Combination = dict[int, float]


@dataclass(frozen=True)
class NetOfLines:
    """Rewrites each cohort's cells, given the periods from the base to each event time in question.

    Those effects become net of the cohort's last change before the `base`. Its last placebo becomes
    that change, and each earlier one how much its change exceeds the next: a *bend*. `step` is the
    length of a period. Placebos are levels under a `universal` base, and otherwise changes.
    Unless it `rewrites`, it only selects the same cohorts.
    """

    horizons: Mapping[float, float]
    base: float
    step: float
    universal: bool
    rewrites: bool = True

    def __call__(self, state: State) -> State:
        """Return the rewritten cells, less the cohorts that have no part in those effects."""
        assert state.cells is not None
        assert state.rows is not None
        records = state.cells.estimated
        by_cohort: dict[int, dict[float, int]] = defaultdict(dict)
        for row, record in enumerate(records):
            by_cohort[record.cohort][round(record.event_time or 0.0, 9)] = row
        rewritten: dict[int, _Combination] = {}
        scales, lacking = np.ones(len(records)), []
        for rows in by_cohort.values():
            wanted = {row: self.horizons[t] for t, row in rows.items() if t in self.horizons}
            changes = self._changes(rows)
            if wanted and not changes:
                lacking.append(state.row_labels()[min(wanted)][len(state.branch_levels)])
            if not (wanted and changes):
                continue
            rewritten |= {
                row: {row: 1.0} for row in rows.values() if records[row].role != "placebo"
            }
            if not self.rewrites:
                rewritten |= {row: {row: 1.0} for row in changes}
                continue
            later: _Combination = {}
            for row, change in changes.items():
                rewritten[row], later = _less(change, later, 1.0), change
                # Bends cancel most noise if cohorts count in them as their lines do in the effect.
                scales[row] = sum(wanted.values())
            last = next(iter(changes.values()))
            rewritten |= {row: _less({row: 1.0}, last, far) for row, far in wanted.items()}
        if not rewritten:
            raise EstimationError("No cohort with these effects has a placebo period for its line.")
        findings = list(state.findings)
        if lacking:
            findings.append(
                NO_OWN_LINE(
                    "The bounds leave out the cohorts that have no placebo period to show their "
                    f"trend: {listing(dict.fromkeys(map(label_name, lacking)))}."
                )
            )
        return replace(_combined(state, rewritten, scales), findings=findings)

    def _changes(self, rows: Mapping[float, int]) -> dict[int, _Combination]:
        """Return a cohort's changes from the base backwards, each under its placebo's row."""
        changes: dict[int, _Combination] = {}
        time, later = self.base - self.step * self.universal, dict[int, float]()
        while (row := rows.get(round(time, 9))) is not None:
            changes[row] = {**later, row: -1.0} if self.universal else {row: 1.0}
            time, later = time - self.step, {row: 1.0}
        return changes


def pooled_line() -> Finding:
    """Say that a saved event study has no cells to rewrite."""
    return POOLED_LINE(
        "This saved event study has only the cohorts' average, so the bounds hold only if all "
        "cohorts have the same trend.",
        "Call pretrend_bounds() on the fit, which may be a saved one.",
    )


def _less(first: _Combination, second: _Combination, times: float) -> _Combination:
    return {row: first.get(row, 0.0) - times * second.get(row, 0.0) for row in {*first, *second}}


def _combined(state: State, rewritten: Mapping[int, _Combination], scales: Floats) -> State:
    """Keep some rows, with their effects replaced by combinations and their sizes scaled."""
    assert state.cells is not None
    assert state.rows is not None
    kept, grid, effects = sorted(rewritten), state.grid, state.places("params")[0]
    width, (size,) = grid.shape[1], state.places(SIZE)[0]
    entries = []
    for place, row in enumerate(kept):
        for column in range(width):
            parts = {row: scales[row] if column == size else 1.0}
            parts = rewritten[row] if column in effects else parts
            entries += [(by, place * width + column, grid[of, column]) for of, by in parts.items()]
    by, to, of = map(np.array, zip(*entries))
    estimates = state.estimates.transform(sparse(by, to, of, len(kept) * width, grid.size))
    numbers = set(np.array(state.cell_numbers)[kept].tolist())
    records = [replace(r, estimated=n in numbers) for n, r in enumerate(state.cells.records)]
    return replace(
        state,
        estimates=replace(estimates, lone=state.estimates.lone[grid[kept].ravel()]),
        rows=state.rows[kept],
        row_facts=[state.row_facts[row] for row in kept],
        cells=state.cells._replace(records=records),
        saved_averages={},
    )
