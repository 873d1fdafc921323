"""The ways to answer a study. To add one, write its class and list it at the foot of this file.

estimator
    What ``method=`` names. It says what it lacks, fits cells, and owns the rows that it uses.
comparison estimators
    Fit each comparison of a design by itself, on one value for each unit. They drop a unit for a
    pair of periods.
regression estimators
    Fit unit and period effects to all periods at once. They drop single rows.
fitter
    An estimator at work on one study and one estimand. It turns batches of cells into `CellFit`s.
usage
    Which rows, units and treated took part in a fit, and why the others did not.
"""

from .base import Estimator
from .comparison.methods import (
    Imputation,
    InverseWeighting,
    KernelRegression,
    MultiplyRobust,
    ProductOfCoefficients,
    WithLearners,
)
from .regression.two_stage import TwoStage
from .regression.two_way import TwoWay

__all__ = [
    "CURVE_ESTIMATORS",
    "ESTIMATORS",
    "Estimator",
    "MultiplyRobust",
    "WithLearners",
    "named",
    "register",
]

#: The methods of ``fit`` by name, with the default first.
ESTIMATORS: dict[str, type[Estimator]] = {}
#: Those of ``fit_controlled``.
CURVE_ESTIMATORS = {
    kind.name: kind for kind in (MultiplyRobust, KernelRegression, ProductOfCoefficients)
}


def register(kind: type[Estimator]) -> None:
    """Offer an estimator as a ``method`` of ``fit``, provided that it says what it is.

    It must have a name, a title and a list of what it lacks that are its own, or tables and
    refusals would pass it off as the class that it derives from.
    """
    missing = [name for name in ("name", "title", "lacks") if name not in vars(kind)]
    if missing := [*missing, *sorted(kind.__abstractmethods__)]:
        raise TypeError(f"The estimator {kind.__name__} must define {', '.join(missing)}.")
    if ESTIMATORS.setdefault(kind.name, kind) is not kind:
        raise TypeError(f"There is an estimator named {kind.name!r} already.")


def named(method: str) -> type[Estimator]:
    """Return the class behind a result's method, for its words and for what it lacks.

    A saved file may name one that is not registered here. It gets the base class, which has no
    words of its own and lacks nothing.
    """
    return {**CURVE_ESTIMATORS, WithLearners.name: WithLearners, **ESTIMATORS}.get(
        method, Estimator
    )


for _kind in (
    MultiplyRobust,
    InverseWeighting,
    Imputation,
    ProductOfCoefficients,
    TwoStage,
    TwoWay,
):
    register(_kind)
