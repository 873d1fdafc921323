"""Changes to the columns of a `State`, which leave its rows as they are."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DiagnosticWarning, EstimationError
from ..estimands.percent import BASE
from ..findings import Kind
from ..inference.estimates import sparse
from .state import SIZE, State

UNEVEN_RELIABILITY = Kind(
    "uneven_reliability", "one reliability for changes of several lengths", DiagnosticWarning
)


def only(state: State, name: str, title: str, labels: pd.Index) -> State:
    """Report the first few of one set of columns, under new labels."""
    columns, places = {"params": labels}, [state.places(name)[:, : len(labels)]]
    for kept in (kept for kept in (BASE, SIZE) if kept in state.columns):
        columns[kept] = state.columns[kept]
        places.append(state.places(kept))
    return replace(
        state,
        estimates=state.estimates.take(np.hstack(places).ravel()),
        columns=columns,
        description=replace(state.description, title=title, subject=title),
        saved_averages={by: only(s, name, title, labels) for by, s in state.saved_averages.items()},
        trend=state.trend and only(state.trend, name, title, labels),
    )


def with_reliability(state: State, reliability: float) -> State:
    """Divide the indirect effect by the mediator's reliability, and leave the total as it is."""
    count, gain = len(state.estimates.values), 1 / reliability - 1
    indirect, direct, _ = state.places("params").T
    changed = [(indirect, gain), (direct, -gain)]
    if "components" in state.columns:
        changed.append((state.places("components")[:, 1], gain))  # τ(0,1)
    jacobian = sparse(
        np.concatenate([np.ones(count), *(np.full(len(to), by) for to, by in changed)]),
        np.concatenate([np.arange(count), *(to for to, _ in changed)]),
        np.concatenate([np.arange(count), np.tile(indirect, len(changed))]),
        count,
        count,
    )
    about, findings = state.description, list(state.findings)
    if about.setting.timing is not None and "change" in about.forms.values():
        findings.append(
            UNEVEN_RELIABILITY(
                "One reliability is used for changes over any number of periods. If the mediator "
                "persists, longer changes are more reliable, and are corrected too much.",
                "Pass noise_variance= instead.",
            )
        )
    return replace(
        state,
        estimates=replace(state.estimates.transform(jacobian), lone=state.estimates.lone),
        description=replace(about, reliability=reliability),
        findings=findings,
        saved_averages={
            by: with_reliability(s, reliability) for by, s in state.saved_averages.items()
        },
        trend=state.trend and with_reliability(state.trend, reliability),
    )


def with_lengths(state: State) -> State:
    """Replace the state's vector of bounds, if it has one, by that vector's length in each row."""
    if not state.vectors:
        return state
    (name,) = state.vectors
    grid, places = state.grid, state.places(name)
    vectors = state.estimates.values[places]
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    # A length is its vector times the direction, which also gives its derivative.
    weights = np.ones(grid.shape)
    weights[:, places[0]] = vectors / np.where(lengths > 0, lengths, 1.0)
    column = np.cumsum(~np.isin(grid[0], places[0, 1:])) - 1
    width = int(column[-1]) + 1
    to = np.arange(len(grid))[:, None] * width + column
    jacobian = sparse(weights.ravel(), to.ravel(), grid.ravel(), len(grid) * width, grid.size)
    columns = {**state.columns, name: pd.RangeIndex(1)}
    return replace(
        state, estimates=state.estimates.transform(jacobian), columns=columns, vectors=()
    )


def in_percent(state: State) -> State:
    """Divide each row's effects by its base. A state without one, as a first stage, stays."""
    if BASE not in state.columns:
        return state
    bases = state.places(BASE)
    if (lowest := state.estimates.values[bases].min()) <= 0:
        raise EstimationError(
            f"The treated's mean without treatment is {lowest:.3g}, so percentages of it mean "
            "nothing. percent() needs an outcome in levels that is positive on average."
        )
    columns = {name: state.columns[name] for name in ("params", "shares") if name in state.columns}
    effects = np.hstack([state.places(name) for name in columns])
    ratios = state.estimates.ratios(effects.ravel(), bases.repeat(effects.shape[1]))
    places = np.arange(effects.size)
    hundred = sparse(np.full(effects.size, 100.0), places, places, effects.size, effects.size)
    description = replace(
        state.description, percent=True, title=f"{state.description.title}, in Percent"
    )
    return replace(
        state, estimates=ratios.transform(hundred), columns=columns, description=description
    )
