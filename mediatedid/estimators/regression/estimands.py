"""What is reported from a regression: effects, shares, first stages, slopes and percentages."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...description import Description
from ...errors import InputError, listing
from ...estimands import first_stage, natural, shares
from ...estimands.base import Columns, Estimand, Log
from ...estimands.noise import refuse_pure_noise
from ...estimands.percent import with_base
from .effects import Effects
from .least_squares import Uncertain
from .observations import OUTCOME


class RegressionEstimand(Estimand):
    """An estimand with its scores for one cell of a regression."""

    @abstractmethod
    def scores(self, effects: Effects) -> Uncertain:
        """Return the numbers that the columns are linear combinations of."""


def as_means(effects: Sequence[Uncertain]) -> Uncertain:
    """Turn effects into the treated's means without them, and add their actual mean last.

    A regression compares with no one base period, so it gives all of these less that actual mean.
    """
    return -Uncertain.stack([*effects, effects[0] - effects[0]])


def mediator_columns(effects: Effects, count: int, purpose: str) -> list[int]:
    """Return the mediators' columns, provided that there are as many as an estimand has labels."""
    observed = effects.observed
    if len(columns := observed.columns_of()) != count:
        raise InputError(
            f"{purpose} needs one column for each mediator, and the regression has "
            f"{listing(observed.names[column] for column in columns)}."
        )
    return columns


class Natural(RegressionEstimand):
    """The indirect, direct and total effects, and each mediator's share."""

    title, gives_effects = natural.Natural.title, True

    def __init__(self, mediators: Sequence[str]) -> None:
        self._columns = natural.ladder_columns(mediators, levels=False)

    def columns(self) -> Mapping[str, Columns]:
        """Return the effects and the shares."""
        return self._columns

    def scores(self, effects: Effects) -> Uncertain:
        """Return the ladder of means."""
        return as_means(effects.ladder())


class WithoutNoise(Natural):
    """The effects, given noise of some `variance` in each row's value of the one mediator."""

    def __init__(self, mediators: Sequence[str], variance: float) -> None:
        super().__init__(mediators)
        self._variance = variance

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Add the noise."""
        return replace(description, noise_variance=self._variance)

    def scores(self, effects: Effects) -> Uncertain:
        """Divide the indirect effect by the share of the mediator's residuals that is no noise."""
        (column,) = mediator_columns(effects, 1, "with_reliability()")
        others = effects.other_regressors()
        products = effects.moves.products([column, *others])
        freedom = effects.moves.freedom(effects.observed.variables[column], len(others))

        def squares_and_noise(values: Floats) -> tuple[Floats, Floats]:
            gram = values[:, :-1].reshape(-1, 1 + len(others), 1 + len(others))
            fitted = gram[:, :1, 1:] @ np.linalg.pinv(gram[:, 1:, 1:]) @ gram[:, 1:, :1]
            return gram[:, 0, 0] - fitted[:, 0, 0], self._variance * values[:, -1]

        def gain(values: Floats) -> Floats:
            squares, noise = squares_and_noise(values)
            return np.asarray(squares / np.where(squares > noise, squares - noise, np.nan))[:, None]

        both = Uncertain.stack([products, freedom])
        (squares,), (noise,) = squares_and_noise(both.values[None])
        if squares <= noise:
            refuse_pure_noise(self._variance, squares / freedom.values[0])
        total, direct = effects.ladder()
        return as_means([total, total - (total - direct).dot(both.through(gain))])


class AverageShares(RegressionEstimand):
    """Each mediator's share of the indirect effect, averaged over every order."""

    title = shares.AverageShares.title

    def __init__(self, mediators: Sequence[str]) -> None:
        self._shares = shares.average_shares(mediators)

    def columns(self) -> Mapping[str, Columns]:
        """Return the shares."""
        return {"params": self._shares}

    def scores(self, effects: Effects) -> Uncertain:
        """Return τ(0,1) given each set of the mediators, less the treated's actual mean."""
        sets = shares.subsets(list(effects.observed.mediators))
        return -Uncertain.stack([effects.on(OUTCOME, given) for given in sets])


class _OneForEach(RegressionEstimand):
    """An estimate for each of some labels, which stand for the mediators' columns."""

    directed: bool

    def __init__(self, labels: pd.Index) -> None:
        self._labels = labels

    def columns(self) -> Mapping[str, Columns]:
        """Return the scores as they are."""
        scores = np.eye(len(self._labels))
        return {"params": Columns(self._labels, scores, directed=self.directed)}


class FirstStage(_OneForEach):
    """The effect of treatment on each column of the mediators."""

    title, directed = first_stage.FirstStage.title, True

    def scores(self, effects: Effects) -> Uncertain:
        """Return γ."""
        purpose = "A first stage beside other mediators'"
        return effects.first_stage(mediator_columns(effects, len(self._labels), purpose))


class Slopes(_OneForEach):
    """The outcome's slope in each mediator."""

    title, directed = first_stage.Slopes.title, False

    def scores(self, effects: Effects) -> Uncertain:
        """Return β."""
        return effects.slopes(mediator_columns(effects, len(self._labels), "test_paths()"))


class WithBase(RegressionEstimand):
    """An estimand, and after its scores the base: the treated's mean outcome, less the total."""

    def __init__(self, inner: RegressionEstimand) -> None:
        self._inner, self.title, self.gives_effects = inner, inner.title, inner.gives_effects

    def columns(self) -> Mapping[str, Columns]:
        """Return the inner estimand's columns, and the base."""
        return with_base(self._inner.columns())

    def scores(self, effects: Effects) -> Uncertain:
        """Return the inner scores, and the base."""
        base = effects.treated_mean() - effects.on(OUTCOME)
        return Uncertain.stack([self._inner.scores(effects), base])

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Describe the fit as the inner estimand does."""
        return self._inner.describe(description, logs)
