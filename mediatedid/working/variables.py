"""The variables that reports describe: covariates, and the mediators as they enter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from .blocks import dot
from .sample import Sample


class ArmValues(NamedTuple):
    """A name, and the values in each arm. Indicators are boolean."""

    name: str
    values: list[Any]

    @property
    def is_indicator(self) -> bool:
        """Whether the variable marks a level of a category."""
        return bool(self.values[0].dtype == bool)

    def moments(self, arm: int, shares: Floats) -> tuple[float, float]:
        """Return an arm's mean and variance, under weights that add up to one."""
        mean = dot(shares, self.values[arm])
        deviations = self.values[arm] - mean
        return mean, float(np.einsum("i,i,i", shares, deviations, deviations))


def piece(sample: Sample, name: str) -> ArmValues:
    """Return one of the sample's pieces."""
    by_arm = [arm.pieces[name] for arm in sample.arms]
    return ArmValues(name, [np.broadcast_to(v, len(arm)) for v, arm in zip(by_arm, sample.arms)])


def covariates(sample: Sample) -> Iterator[ArmValues]:
    """Yield the working models' pieces that precede treatment."""
    roles = {sample.treatment, *sample.mediators}
    layouts = [layout for side, layout in sample.layouts.items() if side != "intermediate"]
    used = {name for layout in layouts for column in layout for name in column}
    for name, uses in sample.uses.items():
        if name in used and uses.isdisjoint(roles):
            yield piece(sample, name)


def mediators(sample: Sample) -> Iterator[ArmValues]:
    """Yield each mediator's terms, or an indicator for every one of its labels."""
    for name in sample.mediators:
        if name in sample.levels and name not in sample.changes:
            for code, level in enumerate(sample.levels[name]):
                yield ArmValues(
                    f"{name}[{level}]", [a.mediators[name] == code for a in sample.arms]
                )
        else:
            yield from (piece(sample, term) for term in sample.mediator_terms[name])


def numeric_term(sample: Sample, mediator: str) -> ArmValues | None:
    """Return a mediator as it enters, if that is as a single number with over two values."""
    terms = sample.mediator_terms[mediator]
    if len(terms) != 1 or mediator in sample.levels:
        return None
    term = piece(sample, terms[0])
    return term if has_three_values(term) else None


def has_three_values(variable: ArmValues) -> bool:
    """Whether a variable's square adds anything to it."""
    if variable.is_indicator:
        return False
    low, high = (pick([pick(arm) for arm in variable.values]) for pick in (np.min, np.max))
    return any(((arm > low) & (arm < high)).any() for arm in variable.values)


def shares(weights: Floats) -> Floats:
    """Scale weights to add up to one."""
    return np.asarray(weights / weights.sum())
