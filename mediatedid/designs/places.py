"""The places of a triple difference, whose own shocks its third difference must remove.

Places differ in their eligible share, so a shock to a whole place weighs differently among the
eligible and the ineligible, and does not cancel by itself. It does once the ineligible have the
eligible's mix of places. Reweighting on covariates would upset that mix again, so each place's
level among its ineligible is also taken out of both groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Bools, Ints
from ..formulas.formula import Specification
from ..panels.calendar import Span
from ..panels.data import Data
from ..panels.rows import RowUnits
from ..working.base import merged
from ..working.regressors import Layout
from ..working.sample import Arm, Sample
from . import levels


@dataclass(frozen=True)
class Places:
    """Each unit's place, as a code or -1. In cross-sections a place has a code for each period.

    A curve `keeps_mediators` as they are, since it holds them at values that the user names.
    """

    name: str
    codes: Ints
    data: Data
    keeps_mediators: bool = False

    @classmethod
    def of(cls, name: str, codes: Ints, data: Data) -> "Places":
        """Return the places with these codes."""
        if isinstance(data, RowUnits) and data.calendar is not None:
            periods = data.calendar.period_of
            codes = np.where((codes < 0) | (periods < 0), -1, codes * len(data.calendar) + periods)
        return cls(name, codes.astype(np.intp), data)

    def with_any(self, ids: Ints) -> Bools:
        """Mark all the units of the places that hold any of some units."""
        seen = np.zeros(self.codes.max() + 2, dtype=bool)
        seen[self.codes[ids]] = True
        return np.asarray(seen[self.codes] & (self.codes >= 0))

    def unmatched(self, groups: Sequence[Ints], spec: Specification, span: Span | None) -> Ints:
        """Return the complete units of some groups whose place lacks one of those groups."""
        complete = [ids[self.data.complete(spec, ids, span)] for ids in groups]
        matched = np.logical_and.reduce([self.with_any(ids) for ids in complete])
        ids = np.concatenate(complete)
        if isinstance(self.data, RowUnits) and self.data.calendar is not None and span is not None:
            ids = ids[np.isin(self.data.calendar.period_of[ids], span.pre + span.post)]
        return np.sort(ids[~matched[ids]])

    def pieces(self, samples: Sequence[Sample]) -> list[str]:
        """Name the mediators' pieces that lose their places' levels, as the outcome does."""
        if self.keeps_mediators or levels.why_not_absorbable(samples):
            return []
        return levels.mediator_pieces(samples)

    def levelled(
        self, arms: Sequence[Arm], samples: Sequence[Sample], pieces: Sequence[str]
    ) -> list[Arm]:
        """Take the places' levels out of the four groups, and give the ineligible the right mix.

        `arms` are the eligible and the ineligible of treated places, and then those of the others.
        `samples` are the comparisons with each but the first. The eligible keep their mean outcome.
        """
        layouts = [_adjusted_for(sample, pieces) for sample in samples[::2]]
        changed = levels.absorbed(arms, layouts, self.codes, None, pieces)
        for place in (0, 2):
            shift = np.average(
                arms[place].outcome - changed[place].outcome, weights=arms[place].weights
            )
            changed[place : place + 2] = [
                replace(arm, outcome=arm.outcome + shift) for arm in changed[place : place + 2]
            ]
        return changed


def _adjusted_for(sample: Sample, pieces: Sequence[str]) -> Layout:
    """Return the columns that a level is net of: all that keep their own, as covariates do."""
    if pieces:
        return sample.layouts["covariates"]
    columns = (*sample.layouts["outcome"], *sample.layouts.get("intermediate", ()))
    return merged(sample.rest(column, [sample.treatment]) for column in columns)
