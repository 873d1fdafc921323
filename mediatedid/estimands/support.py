"""A mediator's kind, and the values at which its controlled effect can be estimated."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .. import thresholds
from .._arguments import choice
from .._typing import Floats
from ..columns.values import plain, shown
from ..description import MediatorWindow
from ..errors import EstimationError, InputError
from ..working.sample import ARM_NAMES, Sample
from .kernels import Kernel, Window, silverman, undersmoothed, weighted_quantiles

KINDS = ("discrete", "continuous", "mixed")
_SURROUNDING = 2  # units on either side of a point, which a line needs


class Support:
    """Where one mediator has data in both arms.

    If `inherited`, the mass points come from another comparison, and need not occur in this one.
    """

    def __init__(
        self,
        sample: Sample,
        name: str,
        categorised: bool,
        kernel: Kernel,
        *,
        kind: str | None,
        mass_points: Any,
        bandwidth: Any,
        inherited: bool = False,
    ) -> None:
        self.name, self._labels = name, sample.levels.get(name)
        self._values = [arm.mediators[name] for arm in sample.arms]
        distinct, places = np.unique(np.concatenate(self._values), return_inverse=True)
        weights = np.concatenate([arm.weights for arm in sample.arms])
        detected = _mass_points(distinct, np.bincount(places), np.bincount(places, weights))
        masses = detected
        if mass_points is not None:
            masses = (
                np.array(mass_points) if inherited else self._given_masses(mass_points, distinct)
            )
        categorical = categorised or self._labels is not None
        if kind is None:
            few = categorical or (len(distinct) <= thresholds.MOST_LEVELS and mass_points is None)
            kind = "discrete" if few else "mixed" if len(masses) else "continuous"
        self.kind = choice("kind", kind, ["discrete"] if categorical else KINDS)
        if kind == "mixed" and not len(masses):
            raise InputError(f"No mass point of {name!r} stands out. Name them with mass_points=.")
        if kind != "mixed" and mass_points is not None and len(masses):
            raise InputError(f"mass_points= needs a mixed mediator, but {name!r} is {kind}.")
        atoms = {"discrete": distinct, "mixed": masses, "continuous": distinct[:0]}[kind]
        smooth = [~np.isin(values, atoms) for values in self._values]
        self._smooth = [
            (values[rows], arm.weights[rows])
            for values, rows, arm in zip(self._values, smooth, sample.arms)
        ]
        # Gaps are judged at the wider `_spans`, since undersmoothing leaves the support as it is.
        widths, self._spans = (
            ((), ()) if kind == "discrete" else self._bandwidths(bandwidth, kernel)
        )
        self.window = Window(tuple(atoms.tolist()), widths, kernel)

    def _given_masses(self, mass_points: Any, distinct: Floats) -> Floats:
        masses = np.unique([self._number(point) for point in np.atleast_1d(mass_points)])
        if not np.isin(masses, distinct).all():
            raise InputError(
                f"mass_points={mass_points!r} holds a value that {self.name!r} never takes."
            )
        return masses

    def _bandwidths(self, given: Any, kernel: Kernel) -> tuple[tuple[float, ...], ...]:
        for arm, (values, _) in zip(ARM_NAMES, self._smooth):
            if not len(values) or values.min() == values.max():
                raise EstimationError(
                    f"Apart from mass points, {self.name!r} does not vary among the {arm}. "
                    "Use kind='discrete'."
                )
        if given is None or (isinstance(given, str) and given == "silverman"):
            rules = tuple(silverman(*arm, kernel) for arm in self._smooth)
            # One width makes the arms' smoothing biases alike, so that they cancel in the effect.
            shared = min(undersmoothed(h, len(m)) for h, (m, _) in zip(rules, self._smooth))
            return rules if given else (shared, shared), rules
        if not isinstance(given, Real) or not 0 < float(given) < np.inf:
            raise InputError(f"bandwidth must be a positive number or 'silverman', not {given!r}.")
        return ((float(given),) * 2,) * 2

    def _number(self, value: Any) -> float:
        if not isinstance(plain(value), Real) or not np.isfinite(value):
            raise InputError(f"Values of {self.name!r} must be finite numbers, not {value!r}.")
        return float(value)

    def label(self, code: float) -> Any:
        """Return the user's value for an internal one."""
        return code if self._labels is None else self._labels[int(code)]

    def code(self, value: Any) -> float:
        """Return the internal value for the user's, if both arms have data there."""
        if self._labels is None:
            code = self._number(value)
            # Single precision, as in Stata files, must not hide a level such as 0.1.
            close = [a for a in self.window.atoms if abs(a - code) <= 1e-7 * abs(a)]
            code = min(close, key=lambda atom: abs(atom - code), default=code)
        else:
            code = float(self._labels.index(value)) if value in self._labels else np.nan
        if problem := self._problem(code):
            raise EstimationError(f"{self.name} = {plain(value)!r} {problem}")
        return code

    def _problem(self, code: float) -> str:
        window = self.window
        if self.kind == "discrete" or code in window.atoms:
            absent = [arm for arm, m in zip(ARM_NAMES, self._values) if not (m == code).any()]
            if not absent:
                return ""
            common = [a for a in window.atoms if all((m == a).any() for m in self._values)]
            return (
                f"is a level absent from the {' and the '.join(absent)}. Choose among those in "
                f"both arms with at=: {shown(map(self.label, common)) or 'there are none'}."
            )
        low = max(values.min() for values, _ in self._smooth)
        high = min(values.max() for values, _ in self._smooth)
        if not low <= code <= high:
            masses = f" and the mass points {shown(window.atoms)}" if window.atoms else ""
            return (
                f"is outside the support that the arms share, [{low:.6g}, {high:.6g}]{masses}. "
                "Choose values within it."
            )
        if self.distance(code, self._spans) >= window.kernel.reach:
            return "lies in a gap of the support. Leave it out, or widen the bandwidth."
        return ""

    def distance(self, code: float, widths: Sequence[float] = ()) -> float:
        """Return how many bandwidths away the nearest unit is, in the arm where that is most."""
        if code in self.window.atoms:
            return 0.0
        arms = zip(self._smooth, widths or self.window.bandwidths)
        return float(max(abs(values - code).min() / width for (values, _), width in arms))

    def has_two_at(self, code: float) -> bool:
        """Return whether a level or mass point has the two units in each arm that a mean needs."""
        return code not in self.window.atoms or all((m == code).sum() > 1 for m in self._values)

    def surrounds(self, code: float) -> bool:
        """Return whether both arms have a few units on either side of a value."""
        sides = (min((m <= code).sum(), (m >= code).sum()) for m, _ in self._smooth)
        return code in self.window.atoms or min(sides) >= _SURROUNDING

    def default_values(self, size: int) -> list[Any]:
        """Return the levels, or the mass points and a grid over the central common support."""
        grid: list[float] = []
        atoms = list(self.window.atoms)
        if self.kind != "discrete":
            atoms = [a for a in atoms if all(np.count_nonzero(m == a) > 1 for m in self._values)]
            limits = np.array(
                [weighted_quantiles(*arm, thresholds.GRID_QUANTILES) for arm in self._smooth]
            )
            low, high = limits[:, 0].max(), limits[:, 1].min()
            if low >= high:
                raise EstimationError(
                    f"The arms' values of {self.name!r} hardly overlap. Choose values with at=."
                )
            whole = all((values == np.round(values)).all() for values in self._values)
            digits = 0 if whole else 1 - int(np.floor(np.log10((high - low) / size)))
            rounded = np.round(np.linspace(low, high, size), digits) + 0.0
            grid = [point for point in rounded.tolist() if self.distance(point) < 1]
        return [self.label(code) for code in sorted({*grid, *atoms})]

    def describe(self, *, is_change: bool) -> MediatorWindow:
        """Return how the mediator is matched, as plain data."""
        atoms, bandwidths = self.window.atoms, self.window.bandwidths
        if self.kind == "discrete":
            return MediatorWindow(self.name, self.kind, is_change, levels=len(atoms))
        return MediatorWindow(self.name, self.kind, is_change, bandwidths, atoms)


def _mass_points(distinct: Floats, units: Any, weights: Any) -> Floats:
    """Find frequent values that tower over their neighbours, unlike those of a rounded scale."""

    def towering(sizes: Any, factor: float) -> Any:
        padded = np.pad(sizes, 1)
        return sizes >= factor * np.maximum(padded[:-2], padded[2:])

    shares = weights / weights.sum()
    share, count, peak = thresholds.MASS_POINT
    large = towering(weights, peak) & (shares >= share) & (units >= count)
    # A smaller share needs stronger evidence. At either end, where censoring piles units up, any
    # share counts.
    share, count, peak = thresholds.SMALL_MASS_POINT
    eligible = shares >= share
    eligible[[0, -1]] = True
    return np.asarray(distinct[large | (eligible & towering(units, peak) & (units >= count))])
