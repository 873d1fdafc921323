"""Repeated cross-sections: nobody is seen twice, so a change becomes three comparisons."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..errors import DiagnosticWarning, EstimationError
from ..findings import Finding, Kind
from ..formulas.formula import Specification
from ..panels.calendar import Span
from ..panels.losses import Loss, Reason
from ..panels.rows import RowUnits
from ..thresholds import MIX_BEYOND_CHANCE
from ..working.sample import Arm, Sample
from . import levels
from .base import (
    Cell,
    Choice,
    Comparison,
    ComparisonGroup,
    Completeness,
    Design,
    Schedule,
    Wrapper,
    everyone,
)

CHANGING_MIX = Kind(
    "changing_mix", "a mix of groups that changes over time", DiagnosticWarning, serious=True
)

_TREATED = ComparisonGroup(
    "treated group", count_as_treated=True, share_clusters=True, population="treated"
)


class Strata(NamedTuple):
    """The name of some parts of the population, such as states, and each row's code or -1."""

    name: str
    codes: Ints


class CrossSections(Wrapper):
    """Compares the treated group's post rows with each other group-by-period cell of a design.

    Their untreated mean is that of the treated group before, plus the controls' after, minus the
    controls' before, each taken at the covariates and mediators of the post rows. The mix of
    `strata` in a group should not change, unless their levels are to be `absorbed`.
    """

    def __init__(
        self,
        inner: Design,
        rows: RowUnits,
        spec: Specification,
        strata: Strata | None,
        absorbed: bool = False,
    ) -> None:
        assert rows.calendar is not None
        super().__init__(inner)
        self._calendar, self.strata, self.absorbed = rows.calendar, strata, absorbed
        self._complete = rows.complete(spec, np.arange(len(rows.labels)))
        self._data, self._spec = rows, spec

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Split each group's rows by period: the treated before, then others after and before."""
        others = self.inner.comparisons(cell, choose)
        span = others[0].span
        assert span is not None
        groups = [(others[0].treated, _TREATED)]
        for other in others:
            title = "control group" if len(others) == 1 else other.group.title
            groups.append((other.controls, replace(other.group, title=title)))
        after = [self._rows(ids, group.title, span.post) for ids, group in groups]
        before = [self._rows(ids, group.title, span.pre) for ids, group in groups]
        after, before, unmatched = self._matched(after, before, span)
        losses = [
            *others[0].losses,
            *self._incomplete([ids for ids, _ in groups], span),
            *unmatched,
        ]

        def comparison(place: int, when: str, sign: float) -> Comparison:
            rows, periods = (after, span.post) if when == "after" else (before, span.pre)
            group = groups[place][1]
            name = f"the {group.title} in {self._calendar.name} {self._calendar.listed(periods)}"
            group = replace(group, title=f"{group.title} {when}")
            return Comparison(rows[place], after[0], sign=sign, group=group, name=name)

        found = [replace(comparison(0, "before", 1.0), notes=others[0].notes, losses=tuple(losses))]
        for place, other in enumerate(others, 1):
            found += [
                comparison(place, "after", other.sign),
                comparison(place, "before", -other.sign),
            ]
        return found

    def schedule(self, cell: Cell) -> Schedule | None:
        """Return that of the inner design, since a row is treated when its group is."""
        return self.inner.schedule(cell)

    def cohort_weights(self, cell: Cell, complete: Completeness) -> Floats | None:
        """Count a cohort's rows per period that has any, so that no missed wave shrinks it."""
        weights = self.inner.cohort_weights(cell, lambda ids, _: self._complete[ids])
        if weights is None or not weights.any():
            return weights
        seen = int(np.count_nonzero(np.bincount(self._calendar.period_of[weights > 0])))
        return weights * (len(self._calendar.observed) / seen)

    def adjust(self, cell: Cell, samples: list[Sample]) -> list[Sample]:
        """Give pooled waves the treated group's mix in every group, and take out any levels."""
        assert cell.span is not None
        pooled, places = len(cell.span.pre) > 1 or len(cell.span.post) > 1, self.inner.places
        if not (pooled or self.absorbed or places):
            return samples
        if self.absorbed and (error := levels.why_not_absorbable(samples)):
            raise error
        pieces = levels.mediator_pieces(samples) if self.absorbed else []
        # Each group after and before, the treated first.
        arms, waves = levels.arms_of(samples), self._calendar.period_of
        if pooled:
            arms = [
                levels.with_mix_of(arms[place % 2], arm, waves) for place, arm in enumerate(arms)
            ]
        if places is not None:
            pieces = places.pieces(samples)
            arms[::2] = places.levelled(arms[::2], samples[1::2], pieces)
            arms[1::2] = places.levelled(arms[1::2], samples[2::2], pieces)
        if self.absorbed and self.strata is not None:
            covariates = [sample.layouts["covariates"] for sample in samples[::2]]
            arms = levels.absorbed(
                arms, covariates, self.strata.codes, waves if pooled else None, pieces
            )
        return levels.with_arms(samples, arms, pieces)

    def findings(self, cell: Cell, samples: Sequence[Sample]) -> list[Finding]:
        """Say if a change in a group's mix of strata passes for a change over time."""
        found = self.inner.findings(cell, samples[1::2])  # the comparisons after treatment
        if self.strata is None or self.absorbed:
            return found
        arms = levels.arms_of(samples)
        for place, (after, before) in enumerate(zip(arms[::2], arms[1::2])):
            if shift := _mix_shift(before, after, self.strata.codes):
                who = "controls" if place else "treated"
                detail = (
                    f"Changing mix of {self.strata.name} among the {who}: it moves their mean "
                    f"outcome by {shift:.3g} between the periods, which passes for an effect "
                    "unless covariates describe it."
                )
                remedy = (
                    "Name those groups with absorb=, or pass weights= that fix each one's share."
                )
                found.append(CHANGING_MIX(detail, remedy, shift=shift))
        return found

    def _rows(self, rows: Ints, group: str, periods: tuple[int, ...]) -> Ints:
        found = self._within(rows, periods)
        if not self._complete[found].any():
            when = f"{self._calendar.name} {self._calendar.listed(periods)}"
            raise EstimationError(
                f"There is no {'complete row' if len(found) else 'row'} for the {group} in {when}. "
                "Each group must be seen in both periods: check the treatment column, subset= and "
                "missing values."
            )
        return found[self._complete[found]]

    def _incomplete(self, groups: Sequence[Ints], span: Span) -> list[Loss]:
        """Return the rows of some groups that a cell would read, but that lack a value."""
        if self._complete.all():
            return []
        lacking = np.concatenate([ids[~self._complete[ids]] for ids in groups])
        return self._data.incomplete(
            self._spec, self._within(lacking, span.pre + span.post), None, {}
        )

    def _matched(
        self, after: list[Ints], before: list[Ints], span: Span
    ) -> tuple[list[Ints], list[Ints], list[Loss]]:
        """Keep the waves that every group has, and the absorbed groups seen before and after."""
        offered, causes = (*after, *before), []
        if len(span.pre) > 1 or len(span.post) > 1:
            after, before = (_in_common(rows, self._calendar.period_of) for rows in (after, before))
            causes.append("a wave in which another group was not seen")
        if self.absorbed and self.strata is not None:
            pairs = [_in_common(pair, self.strata.codes) for pair in zip(after, before)]
            after, before = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
            causes.append(
                f"a {self.strata.name} that is missing, or not seen both before and after"
            )
        if not all(map(len, (*after, *before))):
            raise EstimationError(f"A whole group's rows are from {', or '.join(causes)}.")
        if sum(map(len, offered)) == sum(map(len, (*after, *before))):
            return after, before, []
        lost = np.setdiff1d(np.concatenate(offered), np.concatenate([*after, *before]))
        return after, before, [Loss(Reason.UNMATCHED, lost, f"from {', or '.join(causes)}")]

    def _within(self, rows: Ints, periods: tuple[int, ...]) -> Ints:
        wanted = np.zeros(len(self._calendar) + 1, dtype=bool)
        wanted[list(periods)] = True
        return rows[wanted[self._calendar.period_of[rows]]]


def _in_common(groups: Sequence[Ints], codes: Ints) -> list[Ints]:
    """Keep each group's rows whose code occurs in every group. The code -1 is missing."""
    size = codes.max() + 2
    shared = np.all([np.bincount(codes[rows] + 1, minlength=size) > 0 for rows in groups], axis=0)
    shared[0] = False
    return [rows[shared[codes[rows] + 1]] for rows in groups]


def _mix_shift(before: Arm, after: Arm, strata: Ints) -> float:
    """Return the part of a group's mean change that comes from its mix of strata changing.

    That is the plain change minus the average change within the strata seen in both periods. It
    is zero here unless it exceeds both what sampling explains and the change's standard error.
    """
    codes = np.unique(strata[np.append(before.ids, after.ids)], return_inverse=True)[1]
    count, strata_then = codes.max() + 1, np.split(codes, [len(before)])
    if count == 1:
        return 0.0
    sums: Any = [
        [np.bincount(then, values, count) for values in (w, w * arm.outcome, w * w)]
        for arm, then in zip((before, after), strata_then)
        for w in [arm.weights / arm.weights.sum()]
    ]
    shares, totals, squares = np.swapaxes(sums, 0, 1)
    if not (both := shares.all(axis=0)).any():
        return 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        means, noise = totals / shares, (squares / shares**2).sum(axis=0)
    mix, overall = shares[1, both] / shares[1, both].sum(), totals.sum(axis=1)
    found = overall[1] - overall[0] - mix @ (means[1] - means[0])[both]

    variance = within = 0.0
    for when, arm in enumerate((before, after)):
        variance += np.average((arm.outcome - overall[when]) ** 2, weights=arm.weights) / 2
        within += (
            np.average((arm.outcome - means[when, strata_then[when]]) ** 2, weights=arm.weights) / 2
        )
    plain, stratified = squares.sum(), mix**2 @ noise[both]
    chance = (variance - within) * plain + variance * max(stratified - plain, 0)
    return float(found) if found**2 > max(MIX_BEYOND_CHANCE**2 * chance, variance * plain) else 0.0
