"""What every check yields: numbers that are zero when all is well.

Each comes with a quick guess at its error. Only those that look large are worth a proper one.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..thresholds import ASSUMED_CORRELATION
from ..working.base import WorkingModels
from ..working.blocks import dot
from ..working.glm import least_squares
from ..working.means import Mean, Score
from ..working.quantity import ArmData, Fit
from ..working.regressors import Layout, column_name
from ..working.sample import TREATED, Arm, Sample

#: Names a statistic among those of its check.
Key = tuple[str, ...]


class Statistic(NamedTuple):
    """A `value`, and its standard error were all units independent and equally noisy.

    `score` gives what inference needs. `degrees` gives degrees of freedom, for a statistic that
    does not rest on both arms as an effect does.
    """

    value: float
    rough: float
    score: Callable[[], Score]
    degrees: Callable[[], float] | None = None


Statistics = Iterator[tuple[Key, Statistic]]
#: Gives a check's statistics for one comparison.
Measure = Callable[[WorkingModels], Statistics]


def last_coefficient(
    sample: Sample, layout: Layout, arms: Mapping[int, tuple[Arm, Floats]]
) -> Statistic | None:
    """Regress a response in some arms on a layout, and return the last column's coefficient.

    There is none if that column adds nothing, or if the fit is perfect.
    """
    data = {
        place: ArmData(arm.regressors(layout), response, arm.weights)
        for place, (arm, response) in arms.items()
    }
    fit = least_squares(data)
    spare = sum(np.count_nonzero(rows.weights) for rows in data.values()) - fit.whitener.shape[1]
    if column_name(layout[-1]) in fit.basis.dropped or spare < 2:
        return None
    unexplained = whole = 0.0
    for place, rows in data.items():
        unexplained += dot(rows.weights, (rows.response - fit.predict(place).values) ** 2)
        whole += dot(rows.weights, rows.response**2)
    if unexplained <= 1e-16 * whole:
        return None

    def score() -> Score:
        last = sample.arms[TREATED].regressors([*(None for _ in layout[1:]), ()])
        return [Mean(sample, fit.predict(TREATED, last))]

    rough = float(np.sqrt(unexplained / spare) * np.linalg.norm(fit.whitener[-1]))
    degrees = partial(_degrees, sample, fit) if len(arms) == 1 else None
    return Statistic(float(fit.coefficients[-1]), rough, score, degrees)


def _degrees(sample: Sample, fit: Fit) -> float:
    """Count the units or clusters that inform the last coefficient, by Satterthwaite's rule.

    Under a skewed regressor they are a handful, whose residuals can all be small by chance.
    """
    ((place, rows),) = fit.data.items()
    reach = rows.regressors.times(fit.whitener @ fit.whitener[-1]) * rows.weights
    return informing(reach, sample.arms[place].clusters)


def informing(reach: Floats, codes: Ints | None) -> float:
    """Return a slope's degrees of freedom, from each row's weight in it and the rows' clusters."""
    parts: Any = reach**2
    if codes is not None:
        parts = (1 - ASSUMED_CORRELATION) * np.bincount(codes, parts)
        parts += ASSUMED_CORRELATION * np.bincount(codes, reach) ** 2
    return max(float(parts.sum()) ** 2 / dot(parts, parts) - 1, 1.0)
