"""The clean sample that every estimator works on: plain arrays, split by arm."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from ..findings import Finding
from .regressors import Column, Layout, Products, Regressors, column_name

CONTROL, TREATED = 0, 1
#: The piece that holds the outcome's level in the pre period, where an analysis needs it.
LEVEL_BEFORE = "level before"
ARM_NAMES = ("controls", "treated")

#: Counterfactual values: for a piece, a constant or the name of the piece that stands in for it.
Counterfactual = Mapping[str, float | str]


@dataclass(frozen=True)
class Arm:
    """The controls or the treated.

    `ids` locates each unit in the source: a row of a wide frame, or a unit of a panel.
    `mediators` holds raw values: codes if the mediator has labels, and the change if it enters
    in changes.
    """

    ids: Ints
    outcome: Floats
    weights: Floats
    pieces: Mapping[str, Any]
    mediators: Mapping[str, Floats]
    clusters: Ints | None = None
    _products: dict[Any, Products] = field(default_factory=dict, init=False, compare=False)
    #: What has been fitted without the outcome, if arms that differ only in it share that.
    shared: dict[Any, Any] | None = field(default=None, init=False, compare=False)

    def __len__(self) -> int:
        return int(self.ids.shape[-1])

    def regressors(
        self, layout: Iterable[Column | None], counterfactual: Counterfactual | None = None
    ) -> Regressors:
        """Build regressors, at counterfactual values if given. None is a column of zeros."""
        columns = list(layout)
        places: dict[Column, int] = {}
        entries = []
        for row, column in enumerate(columns):
            constant, varying = self._split(column, counterfactual or {})
            if constant:
                entries.append((row, places.setdefault(varying, len(places)), constant))
        mix = np.zeros((len(columns), len(places)))
        for row, place, constant in entries:
            mix[row, place] = constant
        key = tuple(places)
        if key not in self._products:
            arrays = [[self.pieces[name] for name in column] for column in key]
            self._products[key] = Products(arrays, len(self), self.ids.shape[:-1])
        names = [column_name(column or ()) for column in columns]
        return Regressors(names, self._products[key], mix, self.shared)

    def _split(self, column: Column | None, counterfactual: Counterfactual) -> tuple[float, Column]:
        constant, varying = float(column is not None), []
        for name in column or ():
            held = counterfactual.get(name, name)
            value = self.pieces[held] if isinstance(held, str) else held
            if isinstance(value, np.ndarray):
                varying.append(str(held))
            else:
                constant *= value
        return constant, tuple(varying)

    def values(self, column: Column) -> Floats:
        """Return one product of pieces."""
        result = np.ones(self.ids.shape)
        for name in column:
            result *= self.pieces[name]
        return result

    def with_pieces(self, pieces: Mapping[str, Any]) -> "Arm":
        """Return the arm with more pieces."""
        return replace(self, pieces={**self.pieces, **pieces}) if pieces else self

    def is_like(self, other: "Arm") -> bool:
        """Whether two arms differ in nothing but their outcomes."""
        arrays: list[tuple[Any, Any]] = [(self.ids, other.ids), (self.weights, other.weights)]
        arrays += [(piece, other.pieces.get(name)) for name, piece in self.pieces.items()]
        return len(self.pieces) == len(other.pieces) and all(starmap(_same, arrays))

    def with_outcome(self, outcome: Floats) -> "Arm":
        """Return the arm with another outcome. The two share their regressors and propensities."""
        if self.shared is None:
            object.__setattr__(self, "shared", {})
        other = copy(self)
        object.__setattr__(other, "outcome", outcome)
        return other

    def repeated(self, counts: Ints) -> "Arm":
        """Return the arm with each unit counted so many times, through its weight."""
        rows = np.flatnonzero(counts)

        def take(values: Any) -> Any:
            return values[rows] if isinstance(values, np.ndarray) else values

        return Arm(
            self.ids[rows],
            self.outcome[rows],
            self.weights[rows] * counts[rows],
            {name: take(values) for name, values in self.pieces.items()},
            {name: take(values) for name, values in self.mediators.items()},
            take(self.clusters),
        )


@dataclass(frozen=True)
class Sample:
    """Both arms, and the columns of each working model.

    `uses` gives the variables in each piece; lagged mediators count as their mediator.
    `untreated` sets the treatment to 0 among the treated. `levels` has the labels of those
    mediators that are not numbers.

    `mediator_terms` names the pieces that give each mediator as it enters the formula, and
    `baselines` the piece with the same expression in the pre period, which is NaN where missing.
    `changes` are the mediators measured as a change. `notes` say which units were dropped.
    """

    arms: tuple[Arm, Arm]
    treatment: str
    mediators: tuple[str, ...]
    layouts: Mapping[str, Layout]
    uses: Mapping[str, frozenset[str]]
    untreated: Counterfactual
    levels: Mapping[str, tuple[Any, ...]]
    mediator_terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    baselines: Mapping[str, str] = field(default_factory=dict)
    changes: frozenset[str] = frozenset()
    notes: tuple[Finding, ...] = ()
    holder: Callable[[Mapping[str, Any], int], tuple[Counterfactual, dict[str, Any]]] | None = None
    #: Says that the outcome or a mediator is constant, which is an error unless other cells vary.
    no_variation: str | None = None
    #: The expression on the formula's left side, for `read`.
    outcome: object = None
    #: Takes an expression, a moment and ids, and reads values that the formula does not use.
    lookup: Callable[[Any, Any, Ints], Floats] | None = None

    def hold(
        self, values: Mapping[str, Any], arm: int = TREATED
    ) -> tuple[Counterfactual, dict[str, Any]]:
        """Hold the treatment or mediators at given values.

        Returns the counterfactual, which is the same for both arms, and any new pieces of that arm
        that it refers to. A resample cannot do this, but keeps the pieces of its source.
        """
        assert self.holder is not None
        return self.holder(values, arm)

    @property
    def nobs(self) -> int:
        """The number of units."""
        return len(self.arms[CONTROL]) + len(self.arms[TREATED])

    @cached_property
    def ids(self) -> Ints:
        """The units' places in the source, controls first."""
        return np.concatenate([arm.ids for arm in self.arms], axis=-1)

    @property
    def is_treated(self) -> Bools:
        """Whether each unit is treated, controls first."""
        return np.repeat([False, True], [len(arm) for arm in self.arms])

    @property
    def clusters(self) -> Ints | None:
        """The units' cluster codes, controls first."""
        codes = [arm.clusters for arm in self.arms if arm.clusters is not None]
        return np.concatenate(codes) if codes else None

    def read(self, expression: object, moment: object) -> list[Floats]:
        """Return each arm's values of an expression at some moment; NaN where they are missing."""
        assert self.lookup is not None
        return [self.lookup(expression, moment, arm.ids) for arm in self.arms]

    def with_piece(self, name: str, values: Sequence[Floats]) -> "Sample":
        """Return the sample with one more piece, from its values in each arm."""
        control, treated = (arm.with_pieces({name: v}) for arm, v in zip(self.arms, values))
        return replace(self, arms=(control, treated))

    def part(self, column: Column, variables: Collection[str]) -> Column:
        """Return the pieces of a column that use any of the variables."""
        return tuple(name for name in column if not self.uses[name].isdisjoint(variables))

    def rest(self, column: Column, variables: Collection[str]) -> Column:
        """Return the pieces of a column that use none of the variables."""
        return tuple(name for name in column if self.uses[name].isdisjoint(variables))

    def without(self, variables: Collection[str]) -> "Sample":
        """Strike some variables out of every working model."""
        if not variables:
            return self
        layouts = {
            side: tuple(dict.fromkeys(self.rest(column, variables) for column in layout))
            for side, layout in self.layouts.items()
        }
        mediators = tuple(name for name in self.mediators if name not in variables)
        return replace(self, layouts=layouts, mediators=mediators)

    def sharing(self, other: "Sample") -> "Sample":
        """Share the work on another outcome's sample, if the two are otherwise the same."""
        pairs = list(zip(self.arms, other.arms))
        if not all(arm.is_like(theirs) for arm, theirs in pairs):
            return self
        control, treated = (theirs.with_outcome(arm.outcome) for arm, theirs in pairs)
        return replace(self, arms=(control, treated))

    def repeated(self, counts: Ints) -> "Sample":
        """Return a resample, given how often each id of the source was drawn."""
        control, treated = (arm.repeated(counts[arm.ids]) for arm in self.arms)
        return replace(self, arms=(control, treated), holder=None, lookup=None)

    def clustered(self, codes: Ints) -> "Sample":
        """Attach clusters, given a code for each id of the source."""
        control, treated = (replace(arm, clusters=codes[arm.ids]) for arm in self.arms)
        return replace(self, arms=(control, treated))


def _same(first: Any, second: Any) -> bool:
    if second is None:
        return False
    # Allowing for NaN is slow, and only a baseline with gaps needs it.
    return np.array_equal(first, second) or np.array_equal(first, second, equal_nan=True)


def stack(samples: Sequence[Sample]) -> Sample:
    """Put samples with the same columns on top of each other, to be fitted at once.

    A short arm is filled up with weightless copies of its first unit.
    """
    control, treated = (_stack(arms) for arms in zip(*(sample.arms for sample in samples)))
    return replace(samples[0], arms=(control, treated), holder=None, lookup=None)


def _stack(arms: Sequence[Arm]) -> Arm:
    lengths = np.array([len(arm) for arm in arms])[:, None]
    slots = np.arange(lengths.max())
    rows = np.cumsum(lengths, axis=0) - lengths + np.where(slots < lengths, slots, 0)

    def stacked(each: Sequence[Any]) -> Any:
        return np.concatenate(each)[rows] if isinstance(each[0], np.ndarray) else each[0]

    return Arm(
        stacked([arm.ids for arm in arms]),
        stacked([arm.outcome for arm in arms]),
        stacked([arm.weights for arm in arms]) * (slots < lengths),
        {name: stacked([arm.pieces[name] for arm in arms]) for name in arms[0].pieces},
        {},
    )
