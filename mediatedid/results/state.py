"""Everything that a results object shows, as plain data that can be saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._typing import Ints
from ..inference.estimates import Estimates


@dataclass(frozen=True)
class Description:
    """The words and counts of a summary. `facts` and `models` are (name, text) pairs."""

    title: str
    formula: str
    outcome: str
    treatment: str
    mediators: Sequence[str]
    method: str
    cov_type: str
    n_treated: int
    n_control: int
    cluster: str | None
    n_clusters: int | None
    facts: Sequence[Sequence[str]]
    models: Sequence[Sequence[str]]
    notes: Sequence[str]


@dataclass(frozen=True)
class State:
    """The estimates that all reported numbers derive from, with their description.

    `labels` and `details` belong to the kind of result. Influence values belong to the units
    ``labels["units"][ids]``.
    """

    estimates: Estimates
    description: Description
    labels: Mapping[str, pd.Index]
    ids: Ints | None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ModelInfo:
    """The names that table tools read from ``results.model``."""

    formula: str
    endog_names: str
    exog_names: list[str]
    treatment: str
    mediators: list[str]
