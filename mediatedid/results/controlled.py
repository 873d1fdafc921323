"""Results for controlled direct effects."""

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import strict
from .._typing import Floats
from ..errors import InputError
from ..inference import bands
from ..report import plots
from ..report.cells import level_text
from .base import Results
from .frames import estimates_frame

_ARMS = ["control", "treated"]


def differences(points: int) -> Floats:
    """Return the map from all τ̄(0, m), then all τ̄(1, m), to the effects."""
    return np.kron([-1.0, 1.0], np.eye(points))


class ControlledResults(Results):
    """The controlled direct effect on the treated at each value m of the mediator.

    See `Results` for estimates, uniform bands, tables and saving.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(2000, seed=1)
    >>> model = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data)
    >>> curve = model.fit_controlled(at=[0, 0.5, 1])
    >>> curve.kind, curve.conf_int(uniform=True).shape
    ('continuous', (3, 2))
    """

    _kind = "controlled"

    def _reported(self) -> tuple[Floats, pd.Index]:
        points = self._state.labels["params"]
        return differences(len(points)), points

    @property
    def kind(self) -> str | dict[str, str]:
        """How the mediator was treated: "discrete", "continuous" or "mixed"; by name if several."""
        kinds = self._state.details["kinds"]
        return dict(kinds) if len(kinds) > 1 else next(iter(kinds.values()))

    @property
    def bandwidth(self) -> pd.DataFrame:
        """The kernel's bandwidth in each arm, for each mediator that is not discrete."""
        return pd.DataFrame.from_dict(self._state.details["bandwidths"], "index", columns=_ARMS)

    @property
    def effective_nobs(self) -> pd.DataFrame:
        """Kish's effective number of units at each m, by arm."""
        return pd.DataFrame(np.transpose(self._state.details["sizes"]), self._index.copy(), _ARMS)

    @property
    def means(self) -> pd.DataFrame:
        """τ̄(1, m) and τ̄(0, m), with the columns of `summary_frame`.

        These are the treated units' mean outcome changes with the mediator held at m.
        ``means.loc["treated"]`` is with treatment and ``means.loc["control"]`` without.
        """
        rows = np.split(np.eye(2 * len(self._index)), 2)
        frames = {
            arm: estimates_frame(self._derived(own), self._index) for arm, own in zip(_ARMS, rows)
        }
        return pd.concat(dict(reversed(frames.items())), names=["arm"])

    @strict
    def test_constant(self, *, reps: int = bands.REPS, seed: int | None = 0) -> bands.JointTest:
        """Test that the effect is the same at every m.

        The statistic is the largest t among the deviations from the curve's average. `reps` and
        `seed` govern the multiplier bootstrap behind its p-value.
        """
        if len(self._index) < 2:
            raise InputError("Testing for a constant effect needs at least two values in at=.")
        deviations = self._derived(self._contrast - self._contrast.mean(axis=0))
        return bands.joint_test(self._jointly(deviations), reps, seed)

    def _findings(self, alpha: float) -> list[str]:
        control, treated = self.effective_nobs.min()
        findings = [f"Fewest effective units: {treated:,.0f} treated, {control:,.0f} controls."]
        if len(self._index) > 1:
            test = self.test_constant()
            findings.append(
                f"Constant effect: max |t| = {test.statistic:.2f}, p = {test.pvalue:.3f}."
            )
        return findings

    def _table_columns(self) -> tuple[list[Results], list[str]]:
        return [self], ["Controlled direct effect"]

    @strict
    def plot(self, ax: Any = None, *, alpha: float = 0.05, uniform: bool = True) -> Any:
        """Draw the curve with its bands on `ax`, or on new axes, and return the axes.

        Levels and mass points get error bars. Where the pointwise interval excludes zero, the
        line is solid and the marker filled. ``uniform=False`` leaves out the uniform band.
        """
        band = self.conf_int(alpha, uniform=True).to_numpy() if uniform else None
        exact, limits = np.array(self._state.details["exact"]), self.conf_int(alpha).to_numpy()
        values = self._estimates.values
        return plots.curve(ax, self._index, values, limits, band, exact, level_text(alpha))
