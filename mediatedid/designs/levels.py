"""Evening out the mix of waves, and taking out groups' levels.

Arms come in pairs, of which the second gives the levels. In repeated cross-sections they are a
group's rows after and before, and in a triple difference the eligible and the ineligible.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from ..errors import EstimationError, InputError, MediatedDiDError
from ..working.regressors import Layout
from ..working.sample import CONTROL, TREATED, Arm, Sample

_ROUNDING = 1e-9


def with_mix_of(model: Arm, arm: Arm, codes: Ints) -> Arm:
    """Reweight an arm so that each code has the share that it has in another."""
    wanted, present = (np.bincount(codes[a.ids], a.weights, codes.max() + 1) for a in (model, arm))
    factors = wanted / wanted.sum() * present.sum() / np.where(present > 0, present, 1.0)
    return arm if model is arm else replace(arm, weights=arm.weights * factors[codes[arm.ids]])


def mediator_pieces(samples: Sequence[Sample]) -> list[str]:
    """Name the pieces that hold a mediator."""
    return [name for name, uses in samples[0].uses.items() if uses & set(samples[0].mediators)]


def why_not_absorbable(samples: Sequence[Sample]) -> MediatedDiDError | None:
    """Return the error that keeps groups' levels from being taken out of the mediators, if any.

    A level is learned in one sample and subtracted in another, so it must mean the same in both.
    """
    first, *others = samples
    pieces = mediator_pieces(samples)
    if mixed := [name for name in pieces if first.treatment in first.uses[name]]:
        return InputError(
            f"absorb= cannot take a group's level out of {mixed[0]!r}. Write the treatment and "
            "the mediator as separate factors, as in G*M."
        )
    for other in others:
        if lacking := sorted(set(pieces) ^ set(mediator_pieces([other]))):
            return EstimationError(
                f"absorb= needs {lacking[0]!r} in every comparison. Merge the rare levels."
            )
        target = other.arms[TREATED]
        copied = with_values_of(first.arms[TREATED], target, pieces)
        for name in pieces:
            if not np.array_equal(copied.pieces[name], target.pieces[name]):
                return InputError(
                    f"absorb= cannot take a group's level out of {name!r}, which each comparison "
                    "learns from its own rows. Use fixed terms, such as M + I(M**2)."
                )
    return None


def arms_of(samples: Sequence[Sample]) -> list[Arm]:
    """Return the treated of a cell's samples, and then the controls of each."""
    return [samples[0].arms[TREATED], *(sample.arms[CONTROL] for sample in samples)]


def with_arms(
    samples: Sequence[Sample], arms: Sequence[Arm], pieces: Sequence[str]
) -> list[Sample]:
    """Put changed arms, in the order of `arms_of`, back into their samples."""
    target, *controls = arms
    changed = (
        replace(sample, arms=(arm, with_values_of(target, sample.arms[TREATED], pieces)))
        for sample, arm in zip(samples, controls)
    )
    return [_without_settled(sample, pieces) for sample in changed]


def _without_settled(sample: Sample, pieces: Sequence[str]) -> Sample:
    """Leave a mediator out of the models if its groups' levels were all that the controls had.

    That is so for one that is measured by state, in the rows that gave the states' levels. It then
    has the same value in both such comparisons, which cancel, so neither needs a slope in it. Where
    the outcome is settled too, as with a single row for each group, no model is needed at all.
    """
    controls, treated = sample.arms

    def is_settled(values: Floats, among_treated: Floats) -> bool:
        return bool(np.ptp(values) <= _ROUNDING * max(abs(values[0]), np.ptp(among_treated)))

    flat = [p for p in pieces if is_settled(controls.pieces[p], treated.pieces[p])]
    varying = {name for piece in pieces if piece not in flat for name in sample.uses[piece]}
    settled = {name for piece in flat for name in sample.uses[piece]} & {
        *sample.mediators
    } - varying
    if settled == {*sample.mediators} and is_settled(controls.outcome, treated.outcome):
        settled = set().union(*sample.uses.values()) - {sample.treatment}
    if not settled:
        return sample
    exact = {p: np.full(len(controls), controls.pieces[p][0]) for p in flat}
    return replace(
        sample.without(settled),
        arms=(controls.with_pieces(exact), treated),
        mediators=sample.mediators,
    )


def absorbed(
    arms: Sequence[Arm],
    covariates: Sequence[Layout],
    groups: Ints,
    waves: Ints | None,
    pieces: Sequence[str],
) -> list[Arm]:
    """Subtract each group's level before from the outcome and the mediators' pieces.

    A level is the group's mean, less what its `covariates` explain of that; there is a layout for
    each pair of arms. The working models adjust for the covariates as they are, so a level that
    held their part too would confound the mediator.

    The rows before get the groups' shares after. The levels' noise then cancels between the two,
    and shows in the influence of the rows that it came from. Pooled `waves` lose their levels too,
    as the first controls show them. All keep the treated's overall level before.
    """
    arms = [with_mix_of(arms[place - place % 2], arm, groups) for place, arm in enumerate(arms)]
    finders = [_Levels(arm, layout, groups) for arm, layout in zip(arms[1::2], covariates)]

    def less_groups(values: Sequence[Floats]) -> list[Floats]:
        levels = [finder.of(before) for finder, before in zip(finders, values[1::2])]
        return [
            values[place] - levels[place // 2][groups[arm.ids]] for place, arm in enumerate(arms)
        ]

    def centred(values: Sequence[Floats]) -> list[Floats]:
        overall, within = np.average(values[1], weights=arms[1].weights), less_groups(values)
        if waves is not None:
            steps = [
                _means(arm, column, waves) - np.average(column, weights=arm.weights)
                for arm, column in zip(arms[2:4], within[2:4])
            ]
            within = less_groups(
                [values[place] - steps[place % 2][waves[arm.ids]] for place, arm in enumerate(arms)]
            )
        return [column + overall for column in within]

    outcomes = centred([arm.outcome for arm in arms])
    columns = {name: centred([arm.values((name,)) for arm in arms]) for name in pieces}
    return [
        replace(
            arm.with_pieces({name: columns[name][place] for name in pieces}),
            outcome=outcomes[place],
        )
        for place, arm in enumerate(arms)
    ]


class _Levels:
    """The groups' fixed effects in a regression on some covariates, among one arm's rows."""

    def __init__(self, arm: Arm, covariates: Layout, groups: Ints) -> None:
        self._arm, self._groups = arm, groups
        between, within = [], []
        for values in map(arm.values, covariates):
            centred = values - np.average(values, weights=arm.weights)
            means = _means(arm, centred, groups)
            deviations = centred - means[groups[arm.ids]]
            # A covariate that is constant within groups is part of their levels.
            if (spread := deviations.std()) > 1e-10 * abs(values).max():
                between.append(means / spread)
                within.append(deviations / spread)
        self._between = np.reshape(between, (len(between), groups.max() + 1))
        self._within = np.reshape(within, (len(within), len(arm)))
        gram = (self._within * arm.weights) @ self._within.T
        self._inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)

    def of(self, values: Floats) -> Floats:
        """Return each group's mean of some values, had it the arm's mean covariates."""
        means = _means(self._arm, values, self._groups)
        deviations = values - means[self._groups[self._arm.ids]]
        slopes = self._inverse @ (self._within @ (self._arm.weights * deviations))
        return np.asarray(means - slopes @ self._between)


def with_values_of(changed: Arm, arm: Arm, pieces: Sequence[str]) -> Arm:
    """Give an arm the outcome and some pieces that the same rows have in another sample."""
    sorter = np.argsort(changed.ids)
    order = sorter[np.searchsorted(changed.ids, arm.ids, sorter=sorter)]
    moved = {name: changed.pieces[name][order] for name in pieces}
    return replace(arm.with_pieces(moved), outcome=changed.outcome[order])


def _means(arm: Arm, values: Floats, codes: Ints) -> Floats:
    """Return an arm's weighted mean for each code."""
    totals, weights = (
        np.bincount(codes[arm.ids], w, codes.max() + 1) for w in (arm.weights * values, arm.weights)
    )
    return np.asarray(totals / np.where(weights > 0, weights, 1.0))
