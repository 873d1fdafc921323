"""What is reported from a fixed-effects regression: effects, shares, first stages and slopes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, UnavailableError, listing
from ...estimands.base import Analysis, Columns, Log
from ...estimands.first_stage import Slopes
from ...estimands.natural import Natural, NaturalEffects
from ...estimands.shares import AverageShares, subsets
from ...study.study import Study
from ...working.base import WorkingModels
from ...working.means import Score
from .observations import Observations, mediator_columns
from .regression import ClusterEffects, Uncertain

METHODS = ("two_stage", "twfe")
_OUTCOME = 0


@dataclass(frozen=True)
class FixedEffects(NaturalEffects):
    """One of the `METHODS`, whose cells are fitted together and not one by one."""

    @property
    def sides(self) -> tuple[str, ...]:
        """None of the working models is in use."""
        return ()


def refuse(method: str, purpose: str, reason: str) -> None:
    """Stop if something is asked of a fixed-effects regression that it cannot give."""
    if method in METHODS:
        raise UnavailableError(
            f"{purpose} is not available with method={method!r}: {reason}. Use the default method."
        )


class RegressionFirstStage(Analysis):
    """The effect of treatment on each column of the mediators.

    If each mediator is fitted `by_itself`, the rows name it, and the one column does not.
    """

    title = "First Stage"

    def __init__(self, study: Study, method: str, *, by_itself: bool) -> None:
        names = ["mediator"] if by_itself else mediator_columns(study)
        self.method, self.labels = method, pd.Index(names, name="first_stage")

    def columns(self) -> Mapping[str, Columns]:
        """Return an estimate for each column of the mediators."""
        return {"params": Columns(self.labels, np.eye(len(self.labels)))}

    def scores(self, models: WorkingModels, log: Log | None) -> Iterable[Score]:
        """Refuse working models, of which this analysis has none."""
        raise UnavailableError(f"{self.title} needs one of the methods {METHODS}.")


@dataclass(frozen=True)
class Effects:
    """The effects of treatment in one cell, on any variable and given any mediators.

    In two stages they come from the mean `residuals` of the cell's treated. Without those, they
    are coefficients on the treatment, which is the variable after those of the `observations`.
    """

    observations: Observations
    moves: ClusterEffects
    residuals: Uncertain | None

    def on(self, variable: int, given: Sequence[str] = ()) -> Uncertain:
        """Return the effect on a variable, holding some mediators fixed."""
        regressors = self._regressors(given)
        slopes = self.moves.slopes(variable, regressors)
        if self.residuals is None:
            return slopes[[-1]]
        if not regressors:
            return self.residuals[[variable]]
        return self.residuals[[variable]] - slopes.dot(self.residuals[regressors])

    def scores(self, analysis: Analysis) -> Uncertain:
        """Return what an analysis takes as its scores.

        Its means of the outcome without treatment are given less the treated's actual mean.
        """
        mediators = list(self.observations.mediators)
        columns = [column for each in self.observations.mediators.values() for column in each]
        if isinstance(analysis, RegressionFirstStage):
            self._require_columns(len(analysis.labels), "A first stage beside other mediators'")
            return self._first_stage(columns)
        if isinstance(analysis, Slopes):
            self._require_columns(len(mediators), "test_paths()")
            return self._slopes(columns)
        if isinstance(analysis, AverageShares):
            effects = [self.on(_OUTCOME, given) for given in subsets(mediators)]
        elif isinstance(analysis, Natural):
            effects = self._ladder(mediators)
            effects.append(effects[0] - effects[0])
        else:
            raise UnavailableError(
                f"This needs the treated's mean without treatment, and method={analysis.method!r} "
                "estimates only the effects. Use the default method."
            )
        found = Uncertain.stack(effects)
        return Uncertain(-found.values, -found.influence, found.exact)

    def _ladder(self, mediators: Sequence[str]) -> list[Uncertain]:
        """Return the total effect, and what is left of it after each mediator's share."""
        if self.residuals is not None:
            return [self.on(_OUTCOME, mediators[:count]) for count in range(len(mediators) + 1)]
        # Gelbach (2016): a share is the first stage times the slope, given all the mediators.
        ladder = [self.on(_OUTCOME)]
        for columns in self.observations.mediators.values():
            ladder.append(ladder[-1] - self._slopes(columns).dot(self._first_stage(columns)))
        return ladder

    def _require_columns(self, count: int, purpose: str) -> None:
        found = self.observations
        names = [found.names[column] for each in found.mediators.values() for column in each]
        if len(names) != count:
            raise InputError(
                f"{purpose} needs one column for each mediator, and the regression has "
                f"{listing(names)}."
            )

    def _first_stage(self, columns: Sequence[int]) -> Uncertain:
        return Uncertain.stack([self.on(column) for column in columns])

    def _slopes(self, columns: Sequence[int]) -> Uncertain:
        regressors = self._regressors(list(self.observations.mediators))
        return self.moves.slopes(_OUTCOME, regressors)[[regressors.index(c) for c in columns]]

    def _regressors(self, mediators: Sequence[str]) -> list[int]:
        found = self.observations
        columns = [column for name in mediators for column in found.mediators[name]]
        treatment = [len(found.names)] if self.residuals is None else []
        return [*columns, *found.controls, *treatment]
