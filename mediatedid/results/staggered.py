"""Results under staggered adoption."""

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from .._typing import Floats
from ..errors import EstimationError, InputError
from ..estimators.aggregation import average_cells
from ..inference import bands
from ..report import plots
from ..report.cells import level_text
from ..report.compare import EFFECT_LABELS
from .base import Results
from .frames import EFFECTS
from .proportion import ProportionMediated, proportion

#: The three effects from the indirect and the direct one, which are what a cell stores.
_FROM_PAIR = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
_AGGREGATES = {
    "event": ("event_time", "Effects by Time since Adoption"),
    "cohort": ("cohort", "Effects by Cohort"),
    "calendar": ("time", "Effects by Calendar Time"),
    "overall": (None, "Overall Effects"),
}


def _by_effect(index: pd.Index) -> pd.MultiIndex:
    levels = [index.get_level_values(i).repeat(len(EFFECTS)) for i in range(index.nlevels)]
    effects = pd.Index(EFFECTS * len(index), name="effect")
    crossed = pd.MultiIndex.from_arrays([*levels, effects])
    # Levels in order of appearance keep the index sorted, so that .loc needs no search.
    codes, labels = zip(
        *(pd.factorize(crossed.get_level_values(i)) for i in range(crossed.nlevels))
    )
    return pd.MultiIndex(labels, codes, names=crossed.names)


class AggregateResults(Results):
    """Cohort-by-time effects averaged by event time, cohort or calendar time, or overall.

    ``conf_int(uniform=True)`` holds over all rows and effects at once. See `Results`.

    Examples
    --------
    >>> import mediatedid as md
    >>> panel = md.datasets.simulate_staggered(600, periods=3, seed=1)
    >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
    >>> res.aggregate("overall").proportion_mediated().bounded
    True
    """

    _kind = "aggregate"

    @strict
    def proportion_mediated(self, alpha: float = 0.05) -> ProportionMediated:
        """Return the overall indirect over total effect, with Fieller's interval."""
        if self._index.nlevels > 1:
            raise InputError("The proportion mediated needs aggregate('overall').")
        return proportion(self._estimates, alpha, warn=True)

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        uniform: bool = True,
        effect: str | None = None,
    ) -> Any:
        """Draw the effects with their intervals on `ax`, or on new axes, and return the axes.

        ``uniform=False`` leaves out the uniform band, and `effect` picks one of the three.
        """
        if self._index.nlevels == 1:
            return super().plot(ax, alpha=alpha)
        limits = self.conf_int(alpha).to_numpy()
        band = self.conf_int(alpha, uniform=True).to_numpy() if uniform else None
        series = {}
        for name in EFFECTS if effect is None else [choice("effect", effect, EFFECTS)]:
            rows = slice(EFFECTS.index(name), None, len(EFFECTS))
            own = None if band is None else band[rows]
            series[EFFECT_LABELS[name]] = (self._estimates.values[rows], limits[rows], own)
        times = self._index.get_level_values(0)[:: len(EFFECTS)]
        return plots.series(ax, times, series, level_text(alpha), times.name == "event_time")


class StaggeredResults(Results):
    """The three effects for each cohort and period, including placebo periods before adoption.

    `params` is indexed by (cohort, time, effect). See `Results` for tests, tables and saving.

    Examples
    --------
    >>> import mediatedid as md
    >>> panel = md.datasets.simulate_staggered(600, periods=3, seed=1)
    >>> res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
    >>> res.cells["role"].tolist()
    ['effect', 'effect', 'placebo', 'effect']
    """

    _kind = "staggered"

    def _reported(self) -> tuple[Floats, pd.Index]:
        index = self._estimated.index
        contrast = np.kron(np.eye(len(index)), _FROM_PAIR)
        shares = len(self._state.estimates.values) - contrast.shape[1]
        return np.pad(contrast, ((0, 0), (0, shares))), _by_effect(index)

    @property
    def cells(self) -> pd.DataFrame:
        """Every cohort and time: its event time, role, units per arm, status and notes.

        The role is "effect", "placebo", or "anticipation" for the periods in between.
        """
        return pd.DataFrame(self._state.details["cells"], index=self._state.labels["cells"].copy())

    @property
    def skipped(self) -> pd.DataFrame:
        """The rows of `cells` that could not be estimated; their notes give the reason."""
        return self.cells.query("not estimated")

    @property
    def _estimated(self) -> pd.DataFrame:
        return self.cells.query("estimated")

    @strict
    def aggregate(self, by: str = "overall") -> AggregateResults:
        """Average the cells, weighting cohorts by their size.

        Standard errors include the sampling error of those sizes.

        Parameters
        ----------
        by : {"overall", "event", "cohort", "calendar"}, default "overall"
            "event" keeps the periods before adoption; the others use only those from it on.

        Returns
        -------
        AggregateResults
            Indexed by effect if overall, else by (event time, cohort or time, effect).
        """
        column, title = _AGGREGATES[choice("by", by, _AGGREGATES)]
        cells, estimates = self._estimated.reset_index(), self._state.estimates
        cohorts = pd.factorize(cells["cohort"])[0]
        pairs, shares = np.split(estimates.values, [2 * len(cells)])
        used = cells if by == "event" else cells[cells["role"] == "effect"]
        order = {
            "cohort": cohorts,
            "time": self._state.labels["periods"].get_indexer(cells["time"]),
        }
        keys = order.get(column or "", cells["event_time"].to_numpy() * (by == "event"))[used.index]
        jacobian, values, firsts = [], [], []
        for key in np.unique(keys):
            rows = used.index[keys == key].to_numpy()
            effects = pairs.reshape(-1, 2)[rows] @ _FROM_PAIR.T
            weights, through_shares = average_cells(effects, cohorts[rows], shares)
            spread = np.bincount(rows, weights, len(cells))
            jacobian.append(np.hstack([np.kron(spread, _FROM_PAIR), through_shares]))
            values.append(weights @ effects)
            firsts.append(rows[0])
        index = _by_effect(pd.Index(cells[column].iloc[firsts])) if column else pd.Index(EFFECTS)
        averaged = estimates.transform(np.vstack(jacobian), np.concatenate(values))
        return AggregateResults(self._substate(title, averaged, index))

    @strict
    def placebo_test(self, *, reps: int = bands.REPS, seed: int | None = 0) -> pd.DataFrame:
        """Test, for each effect, that all placebo cells are zero.

        The statistic is the cells' largest absolute t. `reps` and `seed` govern the multiplier
        bootstrap behind its p-value.

        Returns
        -------
        DataFrame
            The columns statistic, pvalue and restrictions, by effect.
        """
        placebo = (self._estimated["role"] == "placebo").to_numpy()
        if not placebo.any():
            raise EstimationError("There is no placebo cell: no cohort has two earlier periods.")
        tests = [
            vars(
                bands.joint_test(
                    self._derived(self._contrast[i :: len(EFFECTS)][placebo]), reps, seed
                )
            )
            for i in range(len(EFFECTS))
        ]
        return pd.DataFrame(tests, pd.Index(EFFECTS))

    def _findings(self, alpha: float) -> list[str]:
        if not (self._estimated["role"] == "placebo").any():
            return []
        pvalues = ", ".join(f"{e} {p:.3f}" for e, p in self.placebo_test()["pvalue"].items())
        return [f"Joint placebo p-values: {pvalues}."]

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        uniform: bool = True,
        effect: str | None = None,
    ) -> Any:
        """Draw the event study, as ``aggregate("event").plot()`` does, and return the axes."""
        return self.aggregate("event").plot(ax, alpha=alpha, uniform=uniform, effect=effect)
