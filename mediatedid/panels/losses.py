"""Why rows of the caller's data go unused. Whatever leaves any out says so with a `Loss`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from .._typing import Ints
from ..errors import counted


class Reason(Enum):
    """Why a row is not used, in the words of ``res.dropped``. A row gets the first that applies."""

    SUBSET = "outside the subset"

    # Reading the data leaves these out, whatever the estimator.
    NO_KEY = "missing unit or period"
    NO_TREATMENT = "missing treatment or group"
    UNKNOWN_DATE = "unknown date of adoption"
    CHANGES_ARM = "changes treatment arm"
    ALREADY_TREATED = "already treated"
    PARTLY_TREATED = "treated in only some post periods"
    HIDDEN_ADOPTION = "adoption hidden by a gap"
    ABSENT_GROUP = "group lacks a period"
    NO_SUBGROUP = "missing subgroup"

    # Each estimator has its own rules for these.
    MISSING_PERIOD = "unit lacks a period"
    MISSING_VALUES = "missing values"
    ZERO_WEIGHT = "zero weight"
    SINGLETON = "only row of its unit or group"
    NO_BASELINE = "no untreated row to compare with"
    UNMATCHED = "wave or group without a counterpart"
    THIN_COHORT = "cohort too small to be a control"

    # The fit has no use for these, though nothing is wrong with them.
    OTHER_TREATMENT = "another treatment"
    SKIPPED_CELL = "cell could not be estimated"
    NOT_COMPARED = "in no comparison"


@dataclass(frozen=True)
class Loss:
    """Some units that are left out for one reason or, if `of_rows`, single rows of a panel.

    `cause` is what follows their count in a message, as in "3 units *of zero weight*". For missing
    values, `columns` says which of the `ids` lack each column. In cross-sections, whose units are
    rows, a loss `of_groups` takes whole groups such as states.
    """

    reason: Reason
    ids: Ints
    cause: str = "with missing values"
    remedy: str = ""
    columns: Mapping[str, Ints] = field(default_factory=dict)
    of_rows: bool = False
    of_groups: bool = False

    def text(self, noun: str, total: int, where: str = "") -> str:
        """Count the loss in words. For missing values, give the `total` and the columns too."""
        if not self.columns:
            return f"{counted(len(self.ids), noun)} {self.cause}{where}"
        by_column = ", ".join(f"{name}: {len(ids):,}" for name, ids in self.columns.items())
        return f"{len(self.ids):,} of {counted(total, noun)} {self.cause}{where} ({by_column})"
