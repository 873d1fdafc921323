"""Noticing long data where one row per unit is expected, on which a formula would fit levels."""

import re
from collections.abc import Iterator

import pandas as pd

from .._typing import Ints
from ..columns.frame import Frame
from ..columns.values import encode
from ..errors import InputError
from ..findings import Finding
from ..formulas.formula import Specification
from .notes import LONG_DATA

_UNIT = re.compile(
    r"(?i)(\w+_)?id|id_?(code|num\w*)?|[pih]id|nr|unit|person|individual|entity|household"
    r"|(firm|school|city|county|state|country)_?(id|code|fips)?"
)
_TIME = re.compile(r"(?i)t|time|year|yr|period|wave|round|month|quarter|date")
_AFTER = re.compile(r"(?i)(is_?)?(post|after)(_?(period|treat\w*|policy|reform|\d+))?")
_LEVELS = (
    "from_formula takes one row per unit, with the outcome's change on the left. For a panel use "
    "from_panel, and for repeated surveys from_cross_sections; both compare the periods for you."
)


def suspicion(frame: Frame, spec: Specification) -> Finding | None:
    """Say why the data look long. If the formula is a two-way regression too, refuse them."""
    treated = [t for t in spec.sides["outcome"] if any(f.uses((spec.treatment,)) for f in t)]
    partners = {column for term in treated for factor in term for column in factor.columns}
    covariates = [name for name in spec.columns if name not in (spec.treatment, *spec.mediators)]
    times = [n for n in frame.names if _AFTER.fullmatch(str(n)) or _TIME.fullmatch(str(n))]
    times = [name for name in times if frame.has(name)][:3]
    times = [name for name in covariates if name in partners and _is_dummy(frame, name)] + times
    for unit, owners in _repeated_ids(frame) if times else ():
        for time in times:
            codes, labels = pd.factorize(frame.column(time, "time"))
            enough = len(labels) * (owners.max() + 1) >= len(owners)
            if enough and pd.Index(owners * (len(labels) + 1) + codes).is_unique:
                found = f"each {unit!r} has rows for several values of {time!r}"
                if time in partners:
                    raise InputError(f"The data are long: {found}. {_LEVELS}")
                return LONG_DATA(f"The data look long: {found}.", _LEVELS)
    for name in covariates:
        if _AFTER.fullmatch(name) and _is_dummy(frame, name):
            return LONG_DATA(f"{name!r} looks like a period dummy.", _LEVELS)
    return None


def _is_dummy(frame: Frame, name: str) -> bool:
    column = frame.column(name, "a variable")
    return bool(column.iloc[:100].nunique() <= 2 and column.nunique() == 2)


def _repeated_ids(frame: Frame) -> Iterator[tuple[str, Ints]]:
    """Yield the keys, found in the index or by their names, under which units repeat."""
    index = frame.index
    names = [name for name in frame.names if _UNIT.fullmatch(str(name)) and frame.has(name)]
    keys = {name: frame.column(name, "unit") for name in names[:3]}
    if index.nlevels == 2:
        keys[index.names[0] or "index label"] = index.get_level_values(0)
    for name, key in keys.items():
        owners, distinct = encode(key)
        if 3 * len(distinct) <= 2 * len(owners):
            yield str(name), owners
