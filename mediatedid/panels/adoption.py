"""Staggered adoption: the period in which each unit is first treated, and its base period."""

from bisect import bisect_left

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import encode, is_binary_text, shown
from ..errors import EstimationError, InputError, counted, listing
from ..formulas.formula import Specification
from .calendar import Span
from .cohorts import AdoptionDates, Cohorts
from .histories import Histories, LeftOut, Treatment
from .losses import Reason
from .notes import ABSENT_PERIOD, ADOPTION_READING, EVER_TREATED_TERM, TREATMENT_READING
from .panel import Panel
from .rows import RowUnits


class Adoption:
    """`first` is the place of each unit's first treated period, which may have no rows.

    It is inf for the never treated, and NaN for units that are unusable or in another arm. A
    place just past the calendar's end stands for units that anticipate treatment before it ends.
    `waves` are the periods in which the outcome was measured, and so can be compared.
    """

    def __init__(
        self,
        data: Panel | RowUnits,
        spec: Specification,
        treated: object,
        anticipation: int,
        control: object = None,
        group: object = None,
        never: object = None,
    ) -> None:
        assert data.calendar is not None
        data.calendar.require_order()
        data.report_calendar(event_times=True)
        self.data, self.calendar, self.anticipation = data, data.calendar, anticipation
        self.waves, self._outcome = data.waves(spec.outcome.variables), spec.outcome.name
        if unmeasured := sorted(set(self.calendar.observed) - set(self.waves)):
            detail = f"The outcome was not measured in {self.calendar.listed(unmeasured)}"
            data.note(ABSENT_PERIOD(f"{detail}, so no cell starts or ends there."))
        self._mediator_waves = data.waves(role.measure for role in spec.roles.values())
        owners = None
        if isinstance(data, Panel):
            owners = data.histories
            data.note_changing_weights(self.calendar.observed)
        elif group is not None:
            owners = data.histories(group)
        read = self._read(spec, owners, treated, control, never)
        earlier = len(data.losses)
        self.first = first = self._by_unit(read, owners)
        for note in read.notes:
            data.note(note)
        rows = data.rows(0) if isinstance(data, Panel) else np.arange(len(first))
        ever = np.where(np.isnan(first), np.nan, first < np.inf)
        if found := data.covariate_equal_to(ever, rows):
            detail = f"{found!r} marks those who are ever treated, so the never treated cannot"
            remedy = f"To use them, write {data.spec.without(found).formula!r}."
            data.note(EVER_TREATED_TERM(f"{detail} serve as controls.", remedy))
        sizes = np.bincount(first[first < len(self.calendar)].astype(np.intp))
        self.cohorts = [int(place) for place in np.flatnonzero(sizes)]
        if not self.cohorts:
            lost = (loss.text(data.noun, len(first)) for loss in data.losses[earlier:])
            causes = "".join(f"Dropped {text}. " for text in lost)
            raise EstimationError(
                f"No unit is seen both before and after adopting {spec.treatment!r}. {causes}The "
                "column must be a treated-now indicator, or the period of first treatment written "
                f"as in {self.calendar.fact[1]}. If that misreads time, pass periods= or freq=."
            )
        listed = (f"{self.calendar.label(place)} ({sizes[place]:,})" for place in self.cohorts)
        count = int(np.isinf(first).sum())
        marks = f", with {spec.treatment} {' or '.join(read.marks)}" if count and read.marks else ""
        self.facts = [
            ("Adoption", f"{spec.treatment}, read as {read.reading}"),
            (f"Cohorts ({data.noun}s)", listing(listed, 40)),
            ("Never treated", f"{counted(count, data.noun)}{marks}"),
        ]

    def wave_before(self, place: int) -> int:
        """Return the last earlier period in which the outcome was measured, or -1."""
        earlier = bisect_left(self.waves, place)
        return self.waves[earlier - 1] if earlier else -1

    def base(self, cohort: int) -> int:
        """Return the last wave in which a cohort is neither treated nor anticipating it."""
        return self.wave_before(cohort - self.anticipation)

    def path(self, base: int, time: int) -> list[int]:
        """Return the periods between two others in which the mediators were measured."""
        return [place for place in self._mediator_waves if base < place < time]

    def span(self, base: int, time: int, path: bool) -> Span:
        """Return a cell's periods. The mediators' `path` passes over those that lack them."""
        skipped: set[int] = set()
        if path and not any(moment.lag for moment in self.data.spec.moments):
            skipped = set(range(base + 1, time)) - set(self.path(base, time))
        return Span((base,), (time,), skipped=tuple(sorted(skipped)))

    def cohort_weights(self, cohort: int) -> Floats:
        """Return each unit's part in a cohort's size; in a panel, its base-period weight if any."""
        data, members, weights = self.data, self.first == cohort, self.data.unit_weights
        if weights is None or data.weights is None:
            return np.where(members, 1.0, 0.0)
        if isinstance(data, Panel):
            rows = data.rows(self.base(cohort))
            base = np.where(rows >= 0, data.weights[rows], np.nan)
            weights = np.where(np.isnan(base), weights, base)
        return np.where(members, weights, 0.0)

    def _by_unit(self, read: Cohorts, owners: Histories | None) -> Floats:
        """Return each unit's first treated period; NaN, with a loss, if that is of no use."""
        data, first, entry = self.data, read.first, np.array(self.waves[0])
        for reason, lost, cause, remedy in read.left_out:
            if isinstance(data, Panel) or owners is None:
                data.lose(reason, lost, cause, remedy)
            else:
                data.lose(reason, owners.rows_of(lost), cause, remedy, of_groups=True)
        first[first - self.anticipation >= len(self.calendar)] = np.inf
        if isinstance(data, Panel):
            units = data.histories
            entry = np.maximum(entry, units.smallest(units.period_of, units.owner >= 0))
        else:
            first = first if owners is None else np.append(first, np.nan)[owners.owner]
            first[self.calendar.period_of < 0] = np.nan
        early = np.isfinite(first) & (first - self.anticipation <= entry)
        first[early] = np.nan
        treated = "treated or anticipating it" if self.anticipation else "treated"
        when = "first seen"
        if self.waves[0] > self.calendar.observed[0]:  # another outcome may keep them
            when = f"{self._outcome} is first measured, from its estimates"
        data.lose(Reason.ALREADY_TREATED, early, f"already {treated} when {when}")
        return first

    def _read(
        self,
        spec: Specification,
        owners: Histories | None,
        treated: object,
        control: object,
        never: object,
    ) -> Cohorts:
        """Read the treatment column as adoption dates or as a treated-now indicator."""
        data, name, labelled = self.data, spec.treatment, treated is not None or control is not None
        codes, labels = _encoded(data.frame.column(name, "treatment"))
        if owners is None:
            if labelled:
                raise InputError(
                    f"With treated=, {name!r} says who is treated now. Name the column that "
                    "defines groups, such as the state, with group=."
                )
            return AdoptionDates(name, labels, self.calendar).cohorts(codes, never, data.noun)
        dates, varies = owners.constant(codes)
        # A column of 1s and blanks is a flag if the 1s begin within units.
        starts = len(labels) == 1 and (labelled or labels[0] == 1) and _begins(owners, codes >= 0)
        if not (labelled or starts or varies.any()):
            found = AdoptionDates(name, labels, self.calendar).cohorts(dates, never, owners.noun)
            if found.blank_is_never:
                self._refuse_movers(spec, owners, codes < 0, found.first)
            return found
        if not labelled and len(labels) > 2:
            raise InputError(
                f"{name!r} is neither a treated-now indicator (it takes {shown(labels)}) nor a "
                f"period of first treatment (it changes within {owners.name} "
                f"{shown(owners.labels[varies])}). Recode it as one of the two."
            )
        if never is not None:
            raise InputError(
                f"never= is for adoption dates, but {name!r} says who is treated now. Leave it out."
            )
        treatment = data.treatment(spec, treated, control)
        if starts:
            treatment = Treatment(treatment.on, ~treatment.on, treatment.other)
            detail = f"{name!r} is read as a treated-now indicator, with blanks for untreated."
            data.note(TREATMENT_READING(detail, "If that is right, fill them in."))
        return self._from_indicator(name, owners, treatment)

    def _refuse_movers(
        self, spec: Specification, owners: Histories, blank: Bools, first: Floats
    ) -> None:
        """Refuse a date that turns blank once it has come, where blanks mean never treated.

        A date that all owners have in just one period was recorded once, and holds for the others.
        """
        adopted = owners.period_of >= np.append(first, np.inf)[owners.owner]
        dated, blank = ~blank, blank & adopted & self.data.has(spec.outcome.variables)
        if not blank.any():
            return
        if (
            owners.smallest(owners.period_of, dated) < owners.largest(owners.period_of, dated)
        ).any():
            raise InputError(
                f"{spec.treatment!r} has a date of adoption in some rows, and after that date is "
                f"blank in others, for {owners.described(owners.any(blank))}. Blanks mean never "
                "treated, so their treatment is unclear. If the date holds throughout, fill it in. "
                "If they moved, give each the date on which it was first treated."
            )

    def _from_indicator(self, name: str, owners: Histories, treatment: Treatment) -> Cohorts:
        if isinstance(self.data, RowUnits):
            owners.refuse_mixed(name, treatment)
        first = owners.smallest(owners.period_of, treatment.on)
        last_off = owners.largest(owners.period_of, treatment.off)
        other = owners.any(treatment.other)
        if (off := (first < last_off) & ~other).any():
            raise owners.switch_off_error(name, off)
        # A gap just before the first treated row hides the cohort; so do missing values at the end.
        recorded = np.flatnonzero(
            np.bincount(owners.period_of[treatment.on | treatment.off] + 1)[1:]
        )
        previous = np.append(-np.inf, recorded)[np.searchsorted(recorded, first)]
        last_seen = owners.largest(owners.period_of, owners.owner >= 0)
        hidden = last_off < np.where(np.isinf(first), last_seen, previous)
        hidden &= ~other & (first > owners.smallest(owners.period_of, owners.owner >= 0))
        first[hidden | other] = np.nan
        found, remedy = (
            Cohorts(first, "a treated-now indicator"),
            "Give the period of first treatment instead",
        )
        cause = f"whose period of adoption is hidden by a gap in {name!r}"
        found.left_out += owners.with_other_treatment(name, treatment, owners.owner >= 0)
        found.left_out.append(LeftOut(Reason.HIDDEN_ADOPTION, hidden, cause, f"{remedy}."))
        if (unsure := np.isfinite(first) & np.isfinite(previous) & (first > previous + 1)).any():
            count = counted(unsure.sum(), owners.noun)
            detail = f"{name!r} turns on after a gap for {count}, who may have adopted in the gap."
            remedy += f", or count only the periods with rows: {self.calendar.declaration}."
            found.notes.append(ADOPTION_READING(detail, remedy))
        return found


def _encoded(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Return the codes and labels of a treatment column."""
    codes, labels = encode(column)
    return codes, labels.astype(int) if is_binary_text(labels) else labels


def _begins(owners: Histories, marked: Bools) -> bool:
    """Tell whether some owners' marks follow blanks, and last from then on."""
    first = owners.smallest(owners.period_of, marked)
    last_blank = owners.largest(owners.period_of, ~marked)
    return bool((np.isfinite(first) & np.isfinite(last_blank)).any() and (last_blank < first).all())
