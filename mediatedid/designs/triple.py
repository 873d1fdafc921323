"""Triple differences: the eligible in treated places, against three other groups.

Their change without treatment is that of the ineligible beside them, plus the eligible controls',
minus the ineligible controls' (Ortiz-Villavicencio and Sant'Anna, 2025).
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..columns.values import plain, shown
from ..errors import DiagnosticWarning, EstimationError, InputError
from ..findings import Finding, Kind
from ..formulas.formula import Specification
from ..panels.calendar import Span
from ..panels.data import Data
from ..panels.losses import Loss, Reason
from ..panels.panel import Panel
from ..panels.rows import RowUnits
from ..thresholds import FEW_PER_ARM, MATCHED_IN_PLACES
from ..working.sample import Sample
from . import levels
from .base import (
    Cell,
    Choice,
    Comparison,
    ComparisonGroup,
    Completeness,
    Design,
    Population,
    Wrapper,
    everyone,
)
from .places import Places

PLACES_LEVELLED = Kind("places_levelled", "shocks to whole places taken out")
THIN_CONTROL_COHORT = Kind("thin_control_cohort", "cohorts too small to serve as controls")

MEDIATOR_OF_PLACE = Kind(
    "mediator_of_place",
    "a mediator that is the same for the eligible and the ineligible",
    DiagnosticWarning,
    serious=True,
)

_TARGET = "eligible in treated places"
_BESIDE = ComparisonGroup(
    "ineligible in treated places", share_clusters=True, population="ineligible in treated places"
)
_ELIGIBLE = ComparisonGroup("eligible controls", population="eligible controls")
_INELIGIBLE = ComparisonGroup("ineligible controls", population="ineligible controls")


class Halves(NamedTuple):
    """The units of some places, by eligibility."""

    eligible: Ints
    ineligible: Ints


@dataclass(frozen=True)
class ControlCohorts:
    """Under staggered adoption, when each unit's place is `first` treated, and its cluster if any.

    Each cohort has its own gap between the eligible and the others, so controls that pool several
    are biased. Each is compared by itself, and must be large enough for that.
    """

    data: Panel | RowUnits
    spec: Specification
    first: Floats
    clusters: Ints | None = None

    def shares(self, controls: Halves, span: Span) -> tuple[list[tuple[Halves, float]], bool]:
        """Return the usable cohorts with their shares of the eligible, and whether any is not."""
        cohorts = [
            Halves(*(ids[self.first[ids] == start] for ids in controls))
            for start in np.unique(self.first[np.concatenate(controls)])
        ]
        if len(cohorts) < 2:
            return [(controls, 1.0)], False
        seen = [[ids for half in cohort for ids in self._seen(half, span)] for cohort in cohorts]
        usable = [place for place, groups in enumerate(seen) if all(map(self._suffices, groups))]
        if not usable:
            largest = np.argmax([min(map(len, groups)) for groups in seen])
            return [(cohorts[largest], 1.0)], True
        weights, eligible = self.data.unit_weights, [seen[place][0] for place in usable]
        sizes = [len(ids) if weights is None else weights[ids].sum() for ids in eligible]
        shares = [(cohorts[place], size / sum(sizes)) for place, size in zip(usable, sizes)]
        return shares, len(usable) < len(cohorts)

    def _seen(self, ids: Ints, span: Span) -> list[Ints]:
        """Return the units that a cell can use; in cross-sections, those after and those before."""
        if self.clusters is not None:
            ids = ids[self.clusters[ids] >= 0]
        if isinstance(self.data, Panel):
            return [ids[self.data.complete(self.spec, ids, span)]]
        assert self.data.calendar is not None
        ids = ids[self.data.complete(self.spec, ids)]
        periods = self.data.calendar.period_of[ids]
        return [ids[np.isin(periods, when)] for when in (span.post, span.pre)]

    def _suffices(self, ids: Ints) -> bool:
        """Whether some units can inform working models of their own, and show their noise."""
        if len(ids) < FEW_PER_ARM:
            return False
        return self.clusters is None or bool(np.ptp(self.clusters[ids]))


class Triple(Wrapper):
    """Splits both groups of a design by `eligible`, which is 1, 0 or NaN for each unit.

    Once its `places` are known, their shocks are taken out, and all cohorts of controls can be
    pooled. Until then, each of the `cohorts` is compared by itself.
    """

    def __init__(
        self, inner: Design, eligible: Floats, spec: Specification, cohorts: ControlCohorts | None
    ) -> None:
        super().__init__(inner)
        self._eligible, self._spec, self.cohorts = eligible, spec, cohorts

    def has_places(self, places: Places, *, declared: bool) -> bool:
        """Whether some groups of units are places: each is treated as a whole, and has both kinds.

        Groups that the user has `declared` as such need only the first.
        """
        groups = [group.ids for group in self.inner.populations()]
        if not groups or np.sum([places.with_any(ids) for ids in groups], axis=0).max() > 1:
            return False
        eligible, ineligible = self._split(np.concatenate(groups))
        matched = places.with_any(ineligible)[eligible]
        return bool(matched.any() and (declared or matched.mean() >= MATCHED_IN_PLACES))

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Compare the eligible treated with the ineligible beside them, and with the controls."""
        (whole,) = self.inner.comparisons(cell, choose)
        treated, controls = self._split(whole.treated), self._split(whole.controls)
        _require_four_groups(treated, controls)
        shares, notes, losses = [(controls, 1.0)], whole.notes, whole.losses
        if self.places is not None:
            treated, controls, unmatched = self._matched(treated, controls, whole.span)
            shares, losses = [(controls, 1.0)], (*losses, *unmatched)
        elif self.cohorts is not None and whole.span is not None:
            shares, left_out = self.cohorts.shares(controls, whole.span)
            if left_out:
                notes, losses = (*notes, _thin_cohorts()), (*losses, _lost(controls, shares))

        def against(ids: Ints, group: ComparisonGroup, sign: float) -> Comparison:
            return replace(
                whole,
                treated=treated.eligible,
                controls=ids,
                sign=sign,
                group=group,
                name=f"the {group.title}",
            )

        beside = replace(against(treated.ineligible, _BESIDE, 1.0), notes=notes, losses=losses)
        found = [beside if self.places is None else replace(beside, may_be_tiny=True)]
        for cohort, share in shares:
            found.append(against(cohort.eligible, _ELIGIBLE, share))
            found.append(against(cohort.ineligible, _INELIGIBLE, -share))
        return found

    def _matched(
        self, treated: Halves, controls: Halves, span: Span | None
    ) -> tuple[Halves, Halves, list[Loss]]:
        """Leave out the places that lack either kind of unit, and return that loss too."""
        assert self.places is not None
        both = [np.concatenate(kind) for kind in zip(treated, controls)]
        if not len(lost := self.places.unmatched(both, self._spec, span)):
            return treated, controls, []
        treated, controls = (
            Halves(*(ids[~np.isin(ids, lost)] for ids in side)) for side in (treated, controls)
        )
        _require_four_groups(treated, controls)
        cause = f"whose {self.places.name} has only eligible or only ineligible ones"
        return treated, controls, [Loss(Reason.UNMATCHED, lost, cause)]

    def adjust(self, cell: Cell, samples: list[Sample]) -> list[Sample]:
        """Take out the places' own shocks, if the places are known."""
        if self.places is None:
            return samples
        pieces = self.places.pieces(samples)
        arms = self.places.levelled(levels.arms_of(samples), samples, pieces)
        return levels.with_arms(samples, arms, pieces)

    def findings(self, cell: Cell, samples: Sequence[Sample]) -> list[Finding]:
        """Report a mediator whose values in the target recur beside it, but not in other places."""
        (beside, treated), (elsewhere, _) = samples[0].arms, samples[1].arms
        return [
            MEDIATOR_OF_PLACE(
                f"{name} seems to be the same for the eligible and the ineligible of a place, so "
                "the third difference removes its first stage. The indirect effect then comes only "
                "from a gap between their slopes.",
                "Measure it for each group, or fit the eligible alone, without eligible=.",
            )
            for name, values in treated.mediators.items()
            if (values % 1).any()  # whole numbers recur by chance
            and np.isin(values, beside.mediators[name]).all()
            and not np.isin(values, elsewhere.mediators[name]).all()
        ]

    def cohort_weights(self, cell: Cell, complete: Completeness) -> Floats | None:
        """Count a cohort's eligible units."""
        weights = self.inner.cohort_weights(cell, complete)
        counted = self._eligible == 1
        if self.places is not None:
            counted &= self.places.with_any(np.flatnonzero(self._eligible == 0))
        return None if weights is None else weights * counted

    def populations(self) -> list[Population]:
        """Split each group. Only the eligible are ever treated."""
        found = []
        for group in self.inner.populations():
            eligible, others = self._split(group.ids)
            found.append(Population(f"{group.name}, eligible", eligible, group.treated_from))
            found.append(Population(f"{group.name}, ineligible", others))
        return found

    def _split(self, ids: Ints) -> Halves:
        return Halves(ids[self._eligible[ids] == 1], ids[self._eligible[ids] == 0])


def _require_four_groups(treated: Halves, controls: Halves) -> None:
    names = _TARGET, _BESIDE.title, _ELIGIBLE.title, _INELIGIBLE.title
    for name, ids in zip(names, (*treated, *controls)):
        if not len(ids):
            raise EstimationError(
                f"Triple differences need four groups, but there are no {name}. The treatment "
                "column must mark whole places, their ineligible too. Check it, eligible=, "
                "subset= and by=."
            )


def _thin_cohorts() -> Finding:
    return THIN_CONTROL_COHORT(
        "Each cohort of controls is compared by itself, so a cell leaves out those whose eligible "
        f"or ineligible are fewer than {FEW_PER_ARM}, or lie in a single cluster.",
        "Clustering by place lets all of them serve.",
    )


def _lost(controls: Halves, shares: Sequence[tuple[Halves, float]]) -> Loss:
    """Return the controls that are in none of the cohorts which have a share."""
    kept = np.concatenate([half for cohort, _ in shares for half in cohort])
    lost = np.setdiff1d(np.concatenate(controls), kept)
    return Loss(Reason.THIN_COHORT, lost, "of cohorts too small to serve as controls")


def with_places(
    design: Design, places: Places, clusters: Ints | None, *, declared: bool
) -> tuple[Design, list[Finding]]:
    """Tell a triple difference the `clusters` of a fit, and the groups that may be its `places`.

    If they are, it comes back with a note that says so.
    """
    findings: list[Finding] = []

    def informed(triple: Design) -> Design:
        if not isinstance(triple, Triple):
            return triple
        triple = copy(triple)
        if triple.has_places(places, declared=declared):
            triple.places = places
            detail = (
                f"Each {places.name} is taken as a place. Its ineligible count as much as its "
                "eligible, so that a shock to the whole place cancels."
            )
            findings[:] = [PLACES_LEVELLED(detail)]
        elif triple.cohorts is not None:
            triple.cohorts = replace(triple.cohorts, clusters=clusters)
        return triple

    return design.changed(informed), findings


def keeping_mediators(design: Design) -> Design:
    """Have a triple difference leave the mediators' values as they are, which a curve needs."""
    if design.places is None:
        return design
    changed = copy(design)
    changed.places = replace(design.places, keeps_mediators=True)
    return changed


def read_eligibility(data: Data, source: object, name: str) -> Floats:
    """Return 1, 0 or NaN for each unit, from a column that is 0/1 or boolean."""
    codes, labels = data.frame.labels(source, "eligible")
    if not set(labels) <= {0, 1}:
        raise InputError(
            f"eligible={name!r} must be 0/1 or boolean, but has the values {shown(labels)}. "
            f"Recode it, as in data[{name!r}] == {plain(labels[-1])!r}."
        )
    if name in data.spec.columns:
        raise InputError(
            f"{name!r} defines the groups that are compared for you, so it cannot be in the "
            f"formula too. Write {data.spec.without(name).formula!r}."
        )
    if isinstance(data, Panel):
        codes, changing = data.histories.constant(codes)
        if changing.any():
            raise InputError(
                f"eligible={name!r} changes over time for {data.histories.described(changing)}. "
                "Give each unit one value, such as that before treatment."
            )
    data.lose_missing(Reason.NO_TREATMENT, {name: codes < 0})
    return np.append(labels.to_numpy(dtype=float), np.nan)[codes]
