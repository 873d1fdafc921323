"""Least squares and Newton's method for logit and probit, a block of rows at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._typing import Bools, Floats
from ..data.design import Design
from ..errors import EstimationError
from .basis import Basis, find_basis, whiten
from .families import Family, gaussian
from .quantity import Quantity

_MAX_STEPS = 100
#: Newton stops once a step moves the index by about the square root of this; the error left
#: after that step is of the order of the tolerance itself.
_TOLERANCE = 1e-14
_PILOT_ROWS = 20_000
_SUSPECT_AFTER = 8  # steps; a regular fit is done by then
_SATURATED = 1e-5


@dataclass(frozen=True)
class Rows:
    """One arm's part in a fit. The response may be a single number."""

    design: Design
    response: Any
    weights: Floats

    def derivatives(self, family: Family, index: Floats, rows: slice) -> tuple[Floats, Floats]:
        """Return the weighted residuals and curvatures of some rows."""
        response = self.response[rows] if isinstance(self.response, np.ndarray) else self.response
        residual, curvature = family(index, response)
        weights = self.weights[rows]
        return residual * weights, curvature * weights


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted working model. The inverse of its information matrix is ``whitener @ whitener.T``.

    `separated` marks, by arm, units whose response is predicted perfectly. They were set aside
    with weight zero, and their probability is their response.
    """

    data: Mapping[int, Rows]
    family: Family
    coefficients: Floats
    whitener: Floats
    basis: Basis
    separated: Mapping[int, Bools] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return list(next(iter(self.data.values())).design.names)

    def predict(self, arm: int, design: Design | None = None) -> Quantity:
        """Return the linear index of an arm's units, by default at the design they were fit on."""
        design = self.data[arm].design if design is None else design
        return Quantity(arm, design.times(self.coefficients), {(self, design): 1.0})


def least_squares(data: Mapping[int, Rows]) -> Fit:
    """Fit by weighted least squares."""
    basis = _basis(data)
    moments = sum(part.design.total(part.weights * part.response) for part in data.values())
    return Fit(data, gaussian, basis.matrix @ (basis.matrix.T @ moments), basis.matrix, basis)


def binary(
    data: Mapping[int, Rows],
    family: Family,
    title: str,
    start: Floats | None = None,
    tolerance: float = _TOLERANCE,
) -> Fit:
    """Fit a logit or probit by maximum likelihood."""
    basis = _basis(data)
    start = _pilot(data, family, title) if start is None else start
    coefficients = np.zeros(len(basis.matrix)) if start is None else start
    mass = sum(part.weights.sum() for part in data.values())
    step, previous = np.zeros(basis.matrix.shape[1]), np.inf
    for count in range(_MAX_STEPS):
        gradient, information = _derivatives(data, family, coefficients, basis)
        try:
            whitener = whiten(information)[0]
            whitened = whitener.T @ gradient
            decrement = float(whitened @ whitened)
        except np.linalg.LinAlgError:
            decrement = np.inf
        if count >= _SUSPECT_AFTER and (separated := _separated(data, family, coefficients, basis)):
            return _fit_without(data, family, title, separated)
        if decrement < np.inf and (gradient @ step >= 0 or decrement < previous / 2):
            step, previous = whitener @ whitened, decrement
            coefficients = coefficients + basis.matrix @ step
            if decrement < tolerance * mass:
                return Fit(data, family, coefficients, basis.matrix @ whitener, basis)
        elif step.any():  # past the maximum along the last step: go half way back
            step = step / 2
            coefficients = coefficients - basis.matrix @ step
        else:  # a hopeless start
            coefficients = np.zeros(len(basis.matrix))
    raise EstimationError(
        f"The {title} did not converge, which points to separation or extreme values. "
        "Use fewer terms, or transform covariates with outliers."
    )


def _basis(data: Mapping[int, Rows]) -> Basis:
    return find_basis([(part.design, part.weights) for part in data.values()])


def _derivatives(
    data: Mapping[int, Rows], family: Family, coefficients: Floats, basis: Basis
) -> tuple[Floats, Floats]:
    """Return the gradient and the information, in the basis' coordinates."""
    rank = basis.matrix.shape[1]
    gradient, information = np.zeros(rank), np.zeros((rank, rank))
    for part in data.values():
        folded, lift = coefficients @ part.design.mix, basis.matrix.T @ part.design.mix
        first: Any = 0.0
        second: Any = 0.0
        for rows, block in part.design.products.blocks():
            residual, curvature = part.derivatives(family, folded @ block, rows)
            columns = lift @ block if basis.fragile else block
            first += columns @ residual
            second += (columns * curvature) @ columns.T
        gradient += first if basis.fragile else lift @ first
        information += second if basis.fragile else lift @ second @ lift.T
    return gradient, information


def _pilot(data: Mapping[int, Rows], family: Family, title: str) -> Floats | None:
    """Start a large fit from the solution on every few rows of each arm."""
    thinned = {}
    for arm, part in data.items():
        step = max(min(len(part.design) // (_PILOT_ROWS // 4), 12), 1)
        design = Design(part.design.names, part.design.products.thinned(step), part.design.mix)
        response = part.response[::step] if np.ndim(part.response) else part.response
        thinned[arm] = Rows(design, response, part.weights[::step] * step)
    if 3 * sum(len(p.design) for p in thinned.values()) > sum(len(p.design) for p in data.values()):
        return None
    try:
        return binary(thinned, family, title, tolerance=1e-5).coefficients
    except EstimationError:
        return None


def _separated(
    data: Mapping[int, Rows], family: Family, coefficients: Floats, basis: Basis
) -> dict[int, Bools]:
    """Find perfectly predicted units that alone inform some direction of the coefficients."""
    saturated = {}
    for arm, part in data.items():
        residual, curvature = family(part.design.times(coefficients), part.response)
        saturated[arm] = (abs(residual) < _SATURATED) & (curvature < 10 * _SATURATED)
        saturated[arm] &= part.weights > 0
    if not any(rows.any() for rows in saturated.values()):
        return {}
    rest = find_basis([(part.design, part.weights * ~saturated[arm]) for arm, part in data.items()])
    if len(rest.dropped) <= len(basis.dropped):
        return {}
    found = {arm: rest.violations(part.design)[0] & saturated[arm] for arm, part in data.items()}
    return found if any(rows.any() for rows in found.values()) else {}


def _fit_without(
    data: Mapping[int, Rows], family: Family, title: str, separated: Mapping[int, Bools]
) -> Fit:
    rest = {arm: replace(p, weights=p.weights * ~separated[arm]) for arm, p in data.items()}
    if not any(part.weights.any() for part in rest.values()):
        raise EstimationError(
            f"The {title} shows perfect separation, so no unit has a match to compare with. "
            "Remove the terms that determine its response."
        )
    fit = binary(rest, family, title)
    both = {arm: rows | fit.separated.get(arm, False) for arm, rows in separated.items()}
    return replace(fit, separated=both)
