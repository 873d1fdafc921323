"""Which rows and units a fit used, and why it left out the others.

An estimator enters here what each cell was offered, what it lost and what it used. ``res.sample``,
``res.dropped``, the clusters of ``leave_one_out()`` and every message on dropped data come from it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from ..errors import InputError, counted
from ..findings import Finding, Kind
from ..panels import notes
from ..panels.losses import Loss, Reason
from ..panels.rows import RowUnits
from ..study.study import Study

#: The finding for each reason. The others are the user's own choice, or have a finding elsewhere.
_KINDS = {
    Reason.NO_KEY: notes.MISSING_VALUES,
    Reason.NO_TREATMENT: notes.MISSING_VALUES,
    Reason.UNKNOWN_DATE: notes.MISSING_VALUES,
    Reason.CHANGES_ARM: notes.NO_ARM,
    Reason.ALREADY_TREATED: notes.NO_ARM,
    Reason.PARTLY_TREATED: notes.NO_ARM,
    Reason.HIDDEN_ADOPTION: notes.NO_ARM,
    Reason.ABSENT_GROUP: notes.MISSING_PERIOD,
    Reason.NO_SUBGROUP: notes.MISSING_VALUES,
    Reason.MISSING_PERIOD: notes.MISSING_PERIOD,
    Reason.MISSING_VALUES: notes.MISSING_VALUES,
    Reason.ZERO_WEIGHT: notes.ZERO_WEIGHT,
    Reason.SINGLETON: notes.SINGLETONS,
    Reason.NO_BASELINE: notes.MISSING_PERIOD,
    Reason.UNMATCHED: notes.UNMATCHED_ROWS,
}
LOSS_KINDS = frozenset({*_KINDS.values(), notes.UNBALANCED_PANEL})
#: What ``missing="raise"`` refuses.
_MISSING = (Reason.NO_KEY, Reason.NO_TREATMENT, Reason.NO_SUBGROUP, Reason.MISSING_VALUES)
_REASONS = list(Reason)


@dataclass
class _Tally:
    """The losses for one reason, over all cells. The `largest` of them gives the words.

    `lost` counts how often each unit was lost, or each row if the losses are of rows, and `columns`
    marks them for each column that they lack. `rows` counts how often each row would have been
    read, and `most` is the largest number that one cell lost.
    """

    largest: Loss
    lost: Ints
    rows: Ints
    columns: dict[str, Bools] = field(default_factory=dict)
    most: int = 0


class _Count(NamedTuple):
    """One reason's whole `loss`, how many of it are `gone` from every cell, and the words."""

    loss: Loss
    gone: int
    text: str


class Usage:
    """The account of one study's data. A row is used if any cell uses it.

    `rows` marks the used among the data's rows, `units` those units that have any, and `treated`
    those that count as treated in some cell. `cell_notes` says, by a cell's number, what it lost.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._data = study, study.data
        units, rows = len(study.data.labels), len(study.data.frame.index)
        self.rows, self._offered_rows = np.zeros((2, rows), dtype=bool)
        self.units, self.treated, self._offered, self._offered_treated = np.zeros((4, units), bool)
        self.cell_notes: dict[int, list[Finding]] = {}
        self._tallies: dict[Reason, _Tally] = {}

    # What an estimator enters

    def offer(self, units: Ints, *, treated: Ints | None = None, rows: Ints | None = None) -> None:
        """Note the units that the design gives to a cell, which counts of losses are out of.

        Name the `treated` among them to have a loss told by arm, and their `rows` if it is single
        rows that are lost.
        """
        self._offered[units] = True
        if treated is not None:
            self._offered_treated[treated] = True
        if rows is not None:
            self._offered_rows[rows] = True

    def use(self, rows: Ints, *, treated: Ints, controls: Ints) -> None:
        """Note the rows and the units that enter an estimated cell."""
        self.rows[rows] = self.treated[treated] = self.units[treated] = self.units[controls] = True

    def lose(self, loss: Loss, rows: Ints) -> None:
        """Note a loss, with the `rows` that would have been read but for it."""
        size = len(self.rows if loss.of_rows else self.units)
        if loss.reason not in self._tallies:
            lost, read = (np.zeros(length, np.int32) for length in (size, len(self.rows)))
            self._tallies[loss.reason] = _Tally(loss, lost, read)
        tally = self._tallies[loss.reason]
        tally.lost[loss.ids] += 1
        tally.rows[rows] += 1
        if len(loss.ids) > tally.most:
            tally.most, tally.largest = len(loss.ids), loss
        for name, ids in loss.columns.items():
            tally.columns.setdefault(name, np.zeros(size, dtype=bool))[ids] = True

    def note_cell(self, number: int, losses: Sequence[Loss], offered: int) -> None:
        """Keep the words for what one cell lost, of the units that it was offered."""
        self.cell_notes[number] = [
            _KINDS[loss.reason](f"Dropped {loss.text(self._data.noun, offered)}.")
            for loss in losses
            if loss.reason in _KINDS
        ]

    def finished(self) -> "Usage":
        """Add the study's own losses, and return the account.

        Each treatment arm reads the data for itself, so another may use what one left out.
        """
        unit_of = self._data.unit_of_rows
        for loss in self._study.losses:
            if loss.of_rows:
                self.lose(loss, loss.ids)
            elif len(ids := loss.ids[~self._offered[loss.ids]]):
                rows = np.flatnonzero(np.isin(unit_of, ids, kind="table"))
                self.lose(replace(loss, ids=ids), rows)
        return self

    # What is read from it

    def sample(self) -> pd.Series:
        """Mark the used rows, on the caller's index."""
        return self._data.frame.on_whole_index(self.rows)

    def dropped(self) -> pd.Series:
        """Return the first reason for each unused row, on its label in the caller's index."""
        codes = np.full(len(self.rows), _REASONS.index(Reason.NOT_COMPARED))
        for reason in reversed(_REASONS):
            if reason in self._tallies:
                codes[self._blamed(reason, of_rows=True)] = _REASONS.index(reason)
        kept = self._data.frame.on_whole_index(np.ones_like(self.rows))
        whole = np.full(len(kept), _REASONS.index(Reason.SUBSET))
        whole[kept.to_numpy()] = codes
        reasons = pd.Categorical.from_codes(whole, [reason.value for reason in _REASONS])
        unused = ~self.sample().to_numpy()
        return pd.Series(
            reasons[unused].remove_unused_categories(), kept.index[unused], name="reason"
        )

    def clusters(self) -> tuple[Ints, Ints]:
        """Return the codes of the clusters that took part, and of those with treated units."""
        codes = self._study.cluster_of_units()
        return np.unique(codes[self.units]), np.unique(codes[self.treated])

    def findings(self) -> list[Finding]:
        """Count the losses in words: one finding for each reason, over the whole fit.

        A warning has room for only its first finding. So the largest of the estimator's own losses
        comes first, and opens with the count for all reasons together.
        """
        counts = list(self._counted())
        own = [count for count in counts if not self._is_of_reading(count.loss)]
        largest = max(own, key=lambda count: (count.gone, len(count.loss.ids)), default=None)
        findings = []
        for count in sorted(counts, key=lambda count: count is not largest):
            loss, gone, text = count
            opening = self._in_all(count) if count is largest else ""
            numbers = {"lost": len(loss.ids), "from_all_cells": gone}
            findings.append(
                self._kind(loss.reason)(f"{opening}Dropped {text}.", loss.remedy, **numbers)
            )
        return findings

    def _blamed(self, reason: Reason, *, of_rows: bool) -> Bools:
        """Mark the rows or the units with a reason, unless missing values lost them as often.

        A cell looks for periods before it looks at values, so it does not see all of a unit's gaps.
        """
        tally, rival = self._tallies[reason], self._tallies.get(Reason.MISSING_VALUES)
        own = tally.rows if of_rows else tally.lost
        if reason is not Reason.MISSING_PERIOD or rival is None or rival.largest.of_rows:
            return own > 0
        return own > (rival.rows if of_rows else rival.lost)

    def _is_of_reading(self, loss: Loss) -> bool:
        """Whether reading the data had such a loss, which the model has then announced."""
        return any(other.reason is loss.reason for other in self._study.losses)

    def _in_all(self, count: _Count) -> str:
        """Say how many units or rows are lost for any reason, if that is more than in a count."""
        lost = np.logical_or.reduce([t.rows for r, t in self._tallies.items() if r in _KINDS])
        lost, noun, total = lost & ~self.rows, "row", len(self.rows)
        if not count.loss.of_rows:
            tallies = (t for r, t in self._tallies.items() if r in _KINDS and not t.largest.of_rows)
            lost = np.logical_or.reduce([tally.lost for tally in tallies]) & ~self.units
            noun, total = self._data.noun, len(self.units)
        if lost.sum() <= count.gone:
            return ""
        part = f", {count.gone:,} of them {count.loss.cause}" if count.gone else ""
        return f"The fit leaves out {lost.sum():,} of {counted(total, noun)}{part}. "

    def refuse_missing(self) -> None:
        """Stop at any missing value, if the user asked for that."""
        for loss, _, text in self._counted() if self._data.missing == "raise" else ():
            if loss.reason in _MISSING:
                raise InputError(f"There are {text}. Fill or drop them, or pass missing='drop'.")

    def _counted(self) -> Iterator[_Count]:
        """Count each reason's loss. What is in no cell at all counts under one reason."""
        claimed_units, claimed_rows = self.units.copy(), self.rows.copy()
        for reason in _REASONS:
            if (tally := self._tallies.get(reason)) is None:
                continue
            of_rows = tally.largest.of_rows
            used, claimed = (self.rows, claimed_rows) if of_rows else (self.units, claimed_units)
            gone = (tally.lost > 0) & self._blamed(reason, of_rows=of_rows) & ~claimed
            claimed |= gone
            lost = gone | ((tally.lost > 0) & used)
            if reason in _KINDS and lost.any():
                columns = {name: np.flatnonzero(c & lost) for name, c in tally.columns.items()}
                columns = {name: ids for name, ids in columns.items() if len(ids)}
                loss = replace(tally.largest, ids=np.flatnonzero(lost), columns=columns)
                yield _Count(loss, int(gone.sum()), self._text(loss, int(gone.sum()), tally.most))

    def _text(self, loss: Loss, gone: int, most: int) -> str:
        """Write what follows "Dropped". Of the loss, `gone` are in no cell and `most` in one."""
        data = self._data
        noun, total = "row" if loss.of_rows else data.noun, self._total(loss)
        if gone < len(loss.ids):
            everywhere = f", and {gone:,} of them from all" if gone else ""
            text = loss.text(noun, total, f" from some cells{everywhere}")
            return f"{text}; one cell loses {most:,}"
        if loss.reason is Reason.MISSING_PERIOD and not self._study.averaged:
            return self._lacking_one_of_two(loss)
        if loss.of_groups and isinstance(data, RowUnits) and data.strata is not None:
            groups = counted(len(np.unique(data.strata[1][loss.ids])), "group")
            return f"{groups} {loss.cause} ({counted(len(loss.ids), noun)})"
        return loss.text(noun, total)

    def _total(self, loss: Loss) -> int:
        """Return the number of units or rows that a loss for missing values is out of."""
        if loss.reason is not Reason.MISSING_VALUES:
            return len(self.rows if loss.of_rows else self.units)
        if loss.of_rows:
            return int(self._offered_rows.sum())
        unseen = self._tallies.get(Reason.MISSING_PERIOD)
        if unseen is None:
            return int(self._offered.sum())
        gone = self._blamed(Reason.MISSING_PERIOD, of_rows=False) & ~self.units
        return int((self._offered & ~(gone & (self._tallies[loss.reason].lost == 0))).sum())

    def _lacking_one_of_two(self, loss: Loss) -> str:
        """Count the units that lack a period of a two-period design, by arm if theirs is known."""
        span, which = self._study.cells[0].span, "the pre or the post period"
        if any(moment.lag for spec in self._study.specs for moment in spec.moments):
            which = "a period that is needed"
        elif span is not None and len(span.pre + span.post) > 2:
            which = "one of the periods averaged"
        text = f"{counted(len(loss.ids), 'unit')} lacking {which}"
        if not self._offered[loss.ids].all():
            return text
        arms = self._offered_treated, self._offered & ~self._offered_treated
        treated, controls = (arm[loss.ids].sum() / max(arm.sum(), 1) for arm in arms)
        return f"{text}: {treated:.0%} of the treated and {controls:.0%} of the controls"

    def _kind(self, reason: Reason) -> Kind:
        if reason is Reason.MISSING_PERIOD and self._study.averaged:
            return notes.UNBALANCED_PANEL
        return _KINDS[reason]
