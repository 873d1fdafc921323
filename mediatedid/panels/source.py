"""Where a two-period model gets its units: a wide frame or a long panel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from ..columns.frame import Frame, role_name
from ..columns.values import Values, read_treatment
from ..errors import MediatedDiDWarning
from ..formulas.formula import Specification
from ..formulas.units import Units


@dataclass(frozen=True)
class Source:
    """Units, their labels by id, and a reader that gives each id's cluster or fold."""

    units: Units
    labels: pd.Index
    groups: Callable[[Any, str], Ints]
    notes: tuple[MediatedDiDWarning, ...] = ()


def needing_clusters(units: Units, codes: Ints, name: str) -> Units:
    """Make a missing cluster count like any other missing value."""
    return replace(units, others={name: np.where(codes[units.ids] < 0, np.nan, 0.0)})


def read_columns(table: Frame, spec: Specification) -> dict[str, Values]:
    """Read each column that the formulas use, except the treatment."""
    variables = (*spec.outcome.variables, *spec.variables)
    return {
        name: table.variable(name, categories=spec.is_categorised(name))
        for name in dict.fromkeys(variable.column for variable in variables)
        if name != spec.treatment
    }


def wide_source(table: Frame, spec: Specification, treated: Any, weights: Any) -> Source:
    """Read a frame with one row per unit."""
    columns = read_columns(table, spec)
    labelled = table.variable(spec.treatment, categories=True)
    columns[spec.treatment] = read_treatment(spec.treatment, labelled, treated)
    units = Units(
        np.arange(len(table.index)),
        {variable: columns[variable.column] for variable in spec.variables},
        ({variable: columns[variable.column] for variable in spec.outcome.variables},),
        table.weights(weights),
        role_name(weights, "weights"),
    )
    return Source(units, table.index, table.codes)
