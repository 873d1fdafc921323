"""Who is treated between a pre and a post period: units of a panel, or groups of cross-sections."""

from collections.abc import Callable

import numpy as np

from .._typing import Bools, Floats
from ..errors import EstimationError, InputError, counted
from ..findings import Finding
from .calendar import Span
from .histories import Histories, LeftOut, Treatment
from .losses import Reason
from .notes import OTHER_SPELLS, TREATMENT_READING


class Arms:
    """Reads a treatment column that marks a group, or that says who is treated now.

    Only the owners in `keep` count. `left_out` lists those that get no arm for what their treatment
    is, and doubts about the reading go to `note`.
    """

    def __init__(
        self,
        name: str,
        treatment: Treatment,
        owners: Histories,
        span: Span,
        keep: Bools,
        note: Callable[[Finding], None],
    ) -> None:
        self._name, self._treatment, self._owners = name, treatment, owners
        self._span, self._keep, self._note = span, keep, note
        self._on_before, self._on_after = self._before_and_after(treatment.on)
        self._off_before, self._off_after = self._before_and_after(treatment.off)
        self._on, self._off = self._on_before | self._on_after, self._off_before | self._off_after
        compared = owners.within(span.pre + span.post)
        self.left_out = owners.with_other_treatment(name, treatment, compared)
        self.treated_now = bool((self._on & self._off).any())

    def _before_and_after(self, rows: Bools) -> list[Bools]:
        """Mark the owners that have any of some rows in the pre periods, and in the post ones."""
        owners, span = self._owners, self._span
        return [self._keep & owners.any(rows & owners.within(p)) for p in (span.pre, span.post)]

    def read(self) -> tuple[Floats, Bools]:
        """Return 1, 0 or NaN for each owner, and mark those whose treatment is missing."""
        if self.treated_now:
            keep, rows = self._switchers_or_controls(), self._treatment.on | self._treatment.off
            places, owners = self._span.pre + self._span.post, self._owners
            known = np.logical_and.reduce([owners.any(rows & owners.within((p,))) for p in places])
        else:
            self._check_group_dummy()
            keep, known = self._keep, self._on | self._off
        return np.where(keep & known, self._on, np.nan), keep & ~known

    def _switchers_or_controls(self) -> Bools:
        name, owners, treatment = self._name, self._owners, self._treatment
        if (stopped := self._on_before & self._off_after).any():
            raise owners.switch_off_error(name, stopped)
        switching, always = self._on & self._off, self._on & ~owners.any(treatment.off)
        if owners.noun == "unit" and switching.sum() == 1 and always.sum() > 1:
            raise InputError(
                f"{name!r} looks like a mark of the treated group, but changes for "
                f"{owners.described(switching)}. Correct or drop that unit. If it says who is "
                "treated now, drop the units that are always treated."
            )
        partly = ~self._on_before & self._on_after & self._off_after
        self.left_out += [
            LeftOut(Reason.ALREADY_TREATED, self._on_before, "already treated in the pre period"),
            LeftOut(Reason.PARTLY_TREATED, partly, "treated in only some of the post periods"),
        ]
        usable = self._keep & ~self._on_before & ~partly
        spells = usable & owners.switches_off(treatment, self._span.post[-1])
        if spells.any() and not self._span.named:
            self._note(
                OTHER_SPELLS(
                    f"The treatment {name!r} switches off in other periods for "
                    f"{counted(spells.sum(), owners.noun)}.",
                    "Only pre and post define the arms, so drop them if effects last.",
                )
            )
        return usable

    def _check_group_dummy(self) -> None:
        """Decide about a column that is constant over the span, but changes in other periods."""
        owners, treatment = self._owners, self._treatment
        changing = self._keep & owners.any(treatment.on) & owners.any(treatment.off)
        if not changing.any():
            return
        if changing.sum() >= (self._on & ~changing).sum():
            raise EstimationError(
                f"No {owners.noun} starts the treatment {self._name!r} between the pre and the "
                "post period, so there are 0 treated units. Choose periods around adoption with "
                "pre= and post=."
            )
        self._note(
            TREATMENT_READING(
                f"{self._name!r} is read as marking the treated group, although it changes in "
                f"other periods for {owners.described(changing)}.",
                "If it says who is treated now, choose periods around adoption.",
            )
        )
