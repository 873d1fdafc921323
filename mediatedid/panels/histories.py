"""What the rows of each unit, or of each group in repeated cross-sections, say over time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import encode, is_binary_text, plain, shown
from ..errors import InputError, counted
from .losses import Reason
from .spellings import as_list


class LeftOut(NamedTuple):
    """Marks the units or groups that get no arm for one reason, with the words of their `Loss`."""

    reason: Reason
    owners: Bools
    cause: str
    remedy: str = ""


@dataclass(frozen=True)
class Histories:
    """Each row's `owner`, a place in `labels`, and its period. Both are -1 if one is unknown."""

    name: str
    noun: str
    time: str
    labels: pd.Index
    owner: Ints
    period_of: Ints

    def smallest(self, values: Ints | Floats, known: Bools) -> Floats:
        """Return each owner's smallest known value; inf if it has none."""
        return self._reduce(np.minimum, np.inf, values, known)

    def largest(self, values: Ints | Floats, known: Bools) -> Floats:
        """Return each owner's largest known value; -inf if it has none."""
        return self._reduce(np.maximum, -np.inf, values, known)

    def within(self, places: tuple[int, ...]) -> Bools:
        """Mark the rows of some periods."""
        return np.isin(self.period_of, places)

    def any(self, rows: Bools) -> Bools:
        """Mark the owners of some rows."""
        found = np.zeros(len(self.labels) + 1, dtype=bool)
        found[self.owner[rows]] = True
        return found[:-1]

    def rows_of(self, owners: Bools) -> Bools:
        """Mark the rows of some owners."""
        return np.append(owners, False)[self.owner]

    def constant(self, codes: Ints) -> tuple[Ints, Bools]:
        """Return each owner's code (-1 if it has none), and mark those with several."""
        known = codes >= 0
        owners, values = (self.owner, codes) if known.all() else (self.owner[known], codes[known])
        found = np.full(len(self.labels) + 1, -1, dtype=codes.dtype)
        found[owners] = values
        return found[:-1].astype(np.intp), self.any(known & (found[self.owner] != codes))

    def switches_off(self, treatment: "Treatment", until: float = np.inf) -> Bools:
        """Mark the owners that are untreated after being treated, up to a period."""
        last_off = self.largest(self.period_of, treatment.off & (self.period_of <= until))
        return self.smallest(self.period_of, treatment.on) < last_off

    def with_other_treatment(self, name: str, treatment: "Treatment", rows: Bools) -> list[LeftOut]:
        """Return the owners that have another label than the two compared, in some of these rows.

        Those that have the treated's label too change arm. Who does so may depend on what the first
        arm did for them, so leaving them out is a selection that the user must hear of.
        """
        other = self.any(treatment.other & rows)
        if not other.any():
            return []
        changing = other & self.any(treatment.on & rows)
        cause = f"that move from one arm of {name!r} to another, which can bias the effects"
        remedy = "To keep them, recode each one's later arms as the arm that it started in."
        return [
            LeftOut(Reason.CHANGES_ARM, changing, cause, remedy),
            LeftOut(Reason.OTHER_TREATMENT, other & ~changing, "with another treatment"),
        ]

    def described(self, some: Bools) -> str:
        """Count and name some owners."""
        return f"{counted(some.sum(), self.noun)} ({self.name} {shown(self.labels[some])})"

    def switch_off_error(self, name: str, off: Bools) -> InputError:
        """Explain that treatment has to last once it starts."""
        return InputError(
            f"The treatment {name!r} switches off for {self.described(off)}. Define treatment as "
            "ever having been treated, or keep only the periods before anybody leaves it. Dropping "
            "those who leave would bias the effects. Check treated= and the order of "
            f"{self.time!r} too, which periods= can give."
        )

    def refuse_mixed(self, name: str, treatment: "Treatment") -> None:
        """Refuse a group that has treated and untreated rows in one period."""
        off, on = np.zeros((2, len(self.labels) + 1, self.period_of.max() + 2), dtype=bool)
        for cells, rows in ((off, treatment.off), (on, treatment.on)):
            cells[self.owner[rows], self.period_of[rows]] = True
        if (mixed := (off & on).any(axis=1)[:-1]).any():
            raise InputError(
                f"{name!r} differs between rows of one period in {self.described(mixed)}. group= "
                "must be the level at which treatment is assigned."
            )

    def _reduce(self, how: np.ufunc, start: float, values: Ints | Floats, known: Bools) -> Floats:
        found = np.full(len(self.labels) + 1, start)  # the last entry takes rows with no owner
        how.at(found, self.owner[known], values[known].astype(float, copy=False))
        return found[:-1]


@dataclass(frozen=True)
class Treatment:
    """The rows that are treated, untreated, or in another arm. The rest are missing."""

    on: Bools
    off: Bools
    other: Bools

    @property
    def values(self) -> Floats:
        """1, 0 or NaN for each row."""
        return np.where(self.on | self.off, self.on, np.nan)


def read_treatment(name: str, column: pd.Series, treated: object, control: object) -> Treatment:
    """Read a treatment column. Labels are never guessed; a list of controls is pooled."""
    codes, index = encode(column)
    labels = [plain(label) for label in index]
    if is_binary_text(labels) and not isinstance(treated, str):
        labels = [int(label) for label in labels]
    controls = [] if control is None else as_list(control)
    if len(labels) > 2 and not controls:
        raise InputError(
            f"The treatment {name!r} takes {len(labels):,} values ({shown(labels)}), but must "
            "take two. Recode it, or name the groups to compare with treated= and control=."
        )
    if treated is None and control is None and set(labels) <= {0, 1}:
        on, off = (labels.index(value) if value in labels else -2 for value in (1, 0))
        return Treatment(codes == on, codes == off, np.zeros(len(codes), dtype=bool))
    for keyword, label in [*(("control", label) for label in controls), ("treated", treated)]:
        if label is not None and label not in labels:
            raise InputError(
                f"{keyword}={label!r} does not occur. The treatment {name!r} has the labels "
                f"{shown(labels)}. Say which one is meant with {keyword}=."
            )
    others = [label for label in labels if label not in controls]
    if treated is None and controls and len(others) == 1:
        treated = others[0]
    if treated is None or treated in controls:
        raise InputError(
            f"The treatment {name!r} has the labels {shown(labels)}. Say which one is treated "
            f"with treated={'' if control is None else ', apart from control='}."
        )
    is_on, known = codes == labels.index(treated), codes >= 0
    is_off = np.isin(codes, list(map(labels.index, controls))) if controls else known & ~is_on
    return Treatment(is_on, is_off, known & ~is_on & ~is_off)
