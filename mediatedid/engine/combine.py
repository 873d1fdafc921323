"""From the rows that a design gives to the rows that are reported: averages and differences.

Each function maps a `State` to another, whatever analysis filled its columns.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import plain
from ..designs.base import OVERALL
from ..errors import InferenceWarning, InputError
from ..findings import Kind
from ..inference.covariances.clustered import Sandwich
from ..inference.estimates import SHARED, Estimates, sparse
from .corrections import with_lengths
from .scope import Scope
from .state import SIZE, Aggregation, PartCounts, RowFacts, State, labelled

APPROXIMATE_ERRORS = Kind(
    "approximate_errors",
    "standard errors that are only approximate",
    InferenceWarning,
    serious=True,
)

#: The name under which a file keeps the result of `average`.
SUMMARY = "average"
_MOST_PAIRED = 10  # groups; the covariance of all their pairs grows with the fourth power


class _Level(NamedTuple):
    """A level within which rows are averaged: each row's label, and what puts those in order."""

    name: str
    labels: pd.Index
    order: Any


@dataclass(frozen=True)
class Averaging:
    """The step that takes one of the design's averages, of cells that may be changed `before`."""

    by: str
    min_e: float | None = None
    max_e: float | None = None
    balance_e: float | None = None
    before: Callable[[State], State] | None = None

    def __call__(self, cells: State) -> State:
        """Return the average."""
        cells = cells if self.before is None else self.before(cells)
        return aggregate(cells, self.by, self.min_e, self.max_e, self.balance_e)


def aggregate(
    state: State,
    by: str,
    min_e: float | None = None,
    max_e: float | None = None,
    balance_e: float | None = None,
) -> State:
    """Take one of the design's averages, over the cells within some event times."""
    assert state.cells is not None
    assert state.rows is not None
    average = state.cells.averages[by]
    scope = Scope(state.cells, average, min_e, max_e, balance_e)
    if by in state.saved_averages and not scope.is_narrowed:
        return state.saved_averages[by]
    levels = _branches(state)
    if average.level == "event_time":
        levels.append(_Level("event_time", pd.Index(scope.events), scope.events))
    elif average.level is not None:
        labels, known = state.rows.get_level_values(average.level), state.cells.order
        order = pd.factorize(labels)[0] if known is None else known.get_indexer(labels)
        levels.append(_Level(average.level, labels, order))
    setting = state.description.setting
    description = replace(
        state.description,
        setting=setting if average.with_placebos else replace(setting, reference=None),
        narrowed=scope.narrowed(state),
        skipped_in_average=scope.skipped(),
    )
    if by in state.saved_averages and average.level == "event_time" and balance_e is None:
        averaged = _between(state.saved_averages[by], scope.events[scope.kept])
        averaged = replace(averaged, description=description)
    else:
        averaged = _average(
            replace(state, description=description), levels, scope.kept, by_size=True
        )
    if average.level == "event_time":
        averaged = scope.with_treated(averaged)
    averaged = replace(averaged, cells=None, aggregation=Aggregation(average, scope.last_placebo))
    return _retitled(averaged, average.title + " before Adoption" * (scope.role == "placebo"))


def _between(study: State, events: Floats) -> State:
    """Keep some event times of a saved event study, whose rows have their exact errors."""
    assert study.rows is not None
    return only_rows(study, np.flatnonzero(study.rows.get_level_values("event_time").isin(events)))


def only_rows(state: State, rows: Ints) -> State:
    """Keep some rows of an average."""
    assert state.rows is not None
    return replace(
        state,
        estimates=state.estimates.take(state.grid[rows].ravel()),
        rows=state.rows[rows],
        row_facts=[state.row_facts[row] for row in rows.tolist()],
        saved_averages={},
    )


def of_placebos(state: State) -> State:
    """Average all the placebo cells of each branch by their cohorts' sizes."""
    assert state.cells is not None
    placebos = np.array([record.role == "placebo" for record in state.cells.estimated])
    return replace(_average(state, _branches(state), placebos, by_size=True), cells=None)


def overall(state: State) -> State:
    """Return the overall effects of cells that can be averaged, and any other state as it is."""
    return state if state.cells is None else aggregate(state, "overall")


def average(state: State) -> State:
    """Sum an aggregate's rows up as the R package did does, from adoption on if it has such."""
    assert state.aggregation is not None
    taken = state.aggregation.average
    if taken.level is None or state.rows is None:
        return state
    if SUMMARY in state.saved_averages:
        return state.saved_averages[SUMMARY]
    kept = np.ones(len(state.rows), dtype=bool)
    if taken.level == "event_time":
        times, until = state.rows.get_level_values("event_time"), state.aggregation.placebo_until
        kept = times >= 0 if times.max() >= 0 or until is None else times <= until
    if not kept.any():
        raise InputError("There is neither an effect nor a placebo to average. Raise max_e.")
    averaged = _average(state, _branches(state), kept, by_size=taken.by_size)
    setting = replace(state.description.setting, reference=None)
    description = replace(averaged.description, setting=setting)
    averaged = replace(averaged, description=description, aggregation=Aggregation(OVERALL))
    return _retitled(averaged, f"Average of the {taken.title}")


def _branches(state: State) -> list[_Level]:
    assert state.rows is not None
    by_name = {name: state.rows.get_level_values(name) for name in state.branch_levels}
    return [_Level(name, labels, pd.factorize(labels)[0]) for name, labels in by_name.items()]


def _average(state: State, levels: Sequence[_Level], kept: Bools, *, by_size: bool) -> State:
    """Average the kept rows that have the same labels at some levels."""
    if state.lacks_replicates:
        state = _to_first_order(state)
    rows = np.flatnonzero(kept)
    codes = np.column_stack([np.zeros(len(rows)), *(level.order[rows] for level in levels)])
    _, firsts, groups = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    groups, grid = groups.ravel(), state.grid[rows]
    weights = state.estimates.values[grid[:, -1]] if by_size else np.ones(len(rows))
    shares = weights / np.bincount(groups, weights)[groups]
    facts: list[list[tuple[float, RowFacts]]] = [[] for _ in firsts]
    for group, share, row in zip(groups.tolist(), shares, rows.tolist()):
        facts[group].append((share, state.row_facts[row]))
    labels = list(zip(*(level.labels[rows[firsts]] for level in levels)))
    return replace(
        state,
        estimates=_mean_estimates(state.estimates, grid, groups, by_size=by_size),
        rows=labelled(labels, [level.name for level in levels]),
        row_facts=list(map(_merged, facts)),
        saved_averages={},
        trend=None,
    )


def _to_first_order(state: State) -> State:
    """Prepare a shared file's state for an average that was not taken before saving.

    The estimates are the fit's. Their errors now follow from the covariance alone, and the wild
    bootstrap's tests give way to t, which the result must say.
    """
    estimates, about = state.estimates, state.description
    cause = "The leave-out estimates that small cohorts need were removed with the data"
    if estimates.wild is not None:
        estimates = replace(estimates, wild=None)
        about = replace(about, cov_type=Sandwich.name, resampling=None)
        cause = "The wild bootstrap was removed with the data, and t tests take its place"
    finding = APPROXIMATE_ERRORS(
        f"{cause}, so this average's intervals are only approximate.",
        "Take it before saving, and save it by itself.",
    )
    findings = list(dict.fromkeys([*state.findings, finding]))
    return replace(state, estimates=estimates, description=about, findings=findings)


def _mean_estimates(estimates: Estimates, grid: Ints, groups: Ints, *, by_size: bool) -> Estimates:
    """Average the rows of a grid within groups. Its last column has their estimated sizes."""
    members, firsts = np.bincount(groups), np.unique(groups, return_index=True)[1]
    count, (rows, width), sizes = len(members), grid.shape, estimates.values[grid[:, -1]]
    total = sparse(np.ones(rows), groups, np.arange(rows), count, rows)

    def exact(values: Floats) -> Floats:
        table = values[grid]
        present = table[:, -1] > 1e-9 * sizes[:, None]
        weights = table[:, -1] * present if by_size else 1.0 * present
        sums = (total @ (table * weights[:, None]).reshape(rows, -1)).reshape(count, width, -1)
        with np.errstate(invalid="ignore"):
            means: Floats = sums / (total @ weights)[:, None]
        means[:, -1] = total @ table[:, -1] / members[:, None]
        return means.reshape(count * width, -1)

    weights = sizes if by_size else np.ones(rows)
    mass = np.bincount(groups, weights)[groups]
    to = groups[:, None] * width + np.arange(width)
    direct = np.repeat((weights / mass)[:, None], width, axis=1)
    direct[:, -1] = 1 / members[groups]
    gaps = estimates.values[grid] - exact(estimates.values[:, None])[to, 0]
    through_sizes = gaps[:, :-1] / mass[:, None] if by_size else np.zeros((rows, width - 1))
    jacobian = sparse(
        np.concatenate([direct.ravel(), through_sizes.ravel()]),
        np.concatenate([to.ravel(), to[:, :-1].ravel()]),
        np.concatenate([grid.ravel(), grid[:, -1].repeat(width - 1)]),
        count * width,
        len(estimates.values),
    )
    # Leaving out a cohort in one cluster moves an average of several, which shows its noise.
    lone = estimates.lone[grid]
    mixed = total @ (1.0 * (lone != lone[firsts][groups])) > 0
    averaged = estimates.transform(jacobian, exact)
    return replace(averaged, lone=np.where(mixed, SHARED, lone[firsts]).ravel())


def _merged(rows: Sequence[tuple[float, RowFacts]]) -> RowFacts:
    """Add up the facts of rows, each of which has a share in their average."""
    bases = {row.base_time for _, row in rows}
    return RowFacts(
        float(sum(share * row.control_mean for share, row in rows)),
        sum(row.weight for _, row in rows),
        sum(row.cells for _, row in rows),
        sum(row.outcome_only for _, row in rows),
        sum(row.rebalanced for _, row in rows),
        sum(row.treated for _, row in rows),
        sum(row.treated_skipped for _, row in rows),
        bases.pop() if len(bases) == 1 else np.nan,
    )


def differences(state: State, level: str, *, base: int | None = None) -> State:
    """Subtract each subgroup or arm from each later one, in the rows that both have.

    Given the place of a `base`, subtract only that one from each of the others.
    """
    state = with_lengths(state)  # each subgroup has its own confounder, so their bounds add up
    assert state.rows is not None
    table = state.rows.to_frame(index=False)
    others = [name for name in state.levels if name != level]
    places: dict[Any, dict[tuple[Any, ...], int]] = {}
    for row, (label, *rest) in enumerate(table[[level, *others]].itertuples(index=False)):
        places.setdefault(label, {})[tuple(rest)] = row
    # The comparison takes the place of the subgroup, within any outcome and mediator.
    outer = len([name for name in others if name in ("outcome", "mediator")])
    labels, pairs = [], []
    compared = list(combinations(places.items(), 2))
    if base is not None:
        each = list(places.items())
        compared = [(each[base], other) for other in each if other is not each[base]]
    for (first, earlier), (second, later) in compared:
        name, shared = f"{plain(second)} - {plain(first)}", [key for key in earlier if key in later]
        labels += [(*key[:outer], name, *key[outer:]) for key in shared]
        pairs += [(later[key], earlier[key]) for key in shared]
    if not pairs:
        raise InputError(f"No two of the {level}s have a row in common to compare.")
    columns = {name: index for name, index in state.columns.items() if name != SIZE}
    grid = state.grid[:, : sum(map(len, columns.values()))]
    signs = [1.0 if name in state.bounds else -1.0 for name in columns for _ in columns[name]]
    plus, minus = (grid[rows].ravel() for rows in np.transpose(pairs))
    entries = np.concatenate([np.ones(len(plus)), np.tile(signs, len(pairs))])
    to, shape = np.tile(np.arange(len(plus)), 2), (len(plus), len(state.estimates.values))
    facts = [_merged([(np.nan, state.row_facts[row]) for row in pair]) for pair in pairs]
    changed = replace(
        state,
        estimates=state.estimates.transform(sparse(entries, to, np.append(plus, minus), *shape)),
        rows=labelled(labels, [*others[:outer], "comparison", *others[outer:]]),
        columns=columns,
        row_facts=facts,
        saved_averages={},
        trend=None,
        parts=[part for part in state.parts if set(part.places) <= set(others[:outer])],
    )
    return _retitled(changed, f"Differences between {level.capitalize()}s")


def differences_in_batches(state: State, level: str) -> Iterator[State]:
    """Yield all pairs' differences: at once or, if they are many, from each subgroup in turn."""
    assert state.rows is not None
    count = state.rows.get_level_values(level).nunique()
    for base in range(count) if count > _MOST_PAIRED else [None]:
        yield differences(state, level, base=base)


def part(state: State, level: str, label: Any) -> State:
    """Keep one subgroup, arm, outcome or mediator, with its own counts."""
    assert state.rows is not None

    def select(index: pd.Index) -> tuple[Ints, Any]:
        rows = np.flatnonzero(index.get_level_values(level) == label)
        return rows, index[rows].droplevel(level) if index.nlevels > 1 else None

    description, cells, parts = state.description, state.cells, list(state.parts)
    if cells is not None:
        places, labels = select(cells.labels)
        cells = cells._replace(labels=labels, records=[cells.records[place] for place in places])
    if level in state.branches:
        place, parts = state.branches[level].get_loc(label), []
        for inner in (inner for inner in state.parts if inner.places.get(level) == place):
            if rest := {name: at for name, at in inner.places.items() if name != level}:
                parts.append(PartCounts(rest, inner.counts))
            else:
                description = replace(description, counts=inner.counts)
    if level == "outcome":
        description = replace(description, outcome=label)
    elif level == "mediator":
        description = replace(description, mediators=(label,))
    rows, index = select(state.rows)
    return replace(
        state,
        estimates=state.estimates.take(state.grid[rows].ravel()),
        description=description,
        rows=index,
        row_facts=[state.row_facts[row] for row in rows],
        cells=cells,
        parts=parts,
        saved_averages={by: part(s, level, label) for by, s in state.saved_averages.items()},
        trend=None,
    )


def one_effect(state: State, label: Any) -> State:
    """Report one column in every row, labelled by the rows alone."""
    assert state.rows is not None
    places = state.places("params")[:, state.columns["params"].get_loc(label)]
    mass = sum(row.weight for row in state.row_facts) or np.nan
    return State(
        state.estimates.take(places),
        replace(state.description, curve=None),
        None,
        {"params": state.rows},
        [_merged([(row.weight / mass, row) for row in state.row_facts])],
        state.findings,
        state.units,
        parts=state.parts,
    )


def _retitled(state: State, title: str) -> State:
    """Give a derived state its title, after the name of its analysis if that is not the usual."""
    subject = state.description.subject
    title = f"{subject}: {title}" if subject else title
    return replace(state, description=replace(state.description, title=title))
