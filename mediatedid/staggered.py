"""The staggered-adoption model: check the user's input, then hand over to the fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arguments import choice, strict, whole_number
from .errors import counted
from .fitting import options
from .fitting.setup import Setup
from .fitting.staggered import Cells as Adoption
from .fitting.staggered import fit_staggered
from .results.staggered import StaggeredResults

_CONTROLS = {"not_yet": "never and not yet treated", "never": "never treated"}


class StaggeredMediatedDiD:
    """Mediation when units adopt a lasting treatment at different times.

    Each cohort at each time is a two-period problem, as in Callaway and Sant'Anna (2021). This
    goes beyond the paper. Build one with `from_panel`, then call `fit`.

    Examples
    --------
    >>> import mediatedid as md
    >>> panel = md.datasets.simulate_staggered(3000, periods=4, seed=1)
    >>> model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, unit="id", time="t")
    >>> res = model.fit()
    >>> res.params.index.names
    FrozenList(['cohort', 'time', 'effect'])
    >>> list(res.aggregate("overall").params.index)
    ['indirect', 'direct', 'total']
    """

    def __init__(self, setup: Setup, adoption: Adoption, facts: Sequence[tuple[str, str]]) -> None:
        self._adoption, self._missing = adoption, setup.missing
        self._context = setup.context(adoption.panel.labels, facts, adoption.panel.notes)
        self.formula = setup.spec.formula

    def __repr__(self) -> str:
        cohorts = counted(len(self._adoption.cohorts), "cohort")
        return f"<StaggeredMediatedDiD {self.formula!r}, {cohorts}>"

    @classmethod
    @strict
    def from_panel(
        cls,
        formula: str,
        data: Any,
        unit: Any,
        time: Any,
        *,
        control_group: str = "not_yet",
        anticipation: int = 0,
        mediator_path: bool = False,
        treatment: str = "G",
        mediator: str | Sequence[str] = "M",
        treated: Any = None,
        propensity: str | None = None,
        pseudo_propensity: str | None = None,
        trend: str | None = None,
        link: str = "logit",
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> "StaggeredMediatedDiD":
        """Build a model from a long panel, which may be unbalanced.

        Parameters
        ----------
        formula, data, unit, time
            As in `MediatedDiD.from_panel`. Covariates, weights and ``pre(M)`` come from each
            cell's base period.
        control_group : {"not_yet", "never"}, default "not_yet"
            Whether units that adopt later serve as controls beside the never treated.
        anticipation : int, default 0
            Periods before adoption in which units may already respond.
        mediator_path : bool, default False
            Adjust for the mediator in every period since adoption. Otherwise its earlier values
            are assumed to act only through the current one.
        treatment : str, default "G"
            A treated-now indicator, or the period of first treatment, with 0, a missing value
            or a later date for the never treated. Inside the formula it marks the cell's cohort.
        mediator, treated, propensity, pseudo_propensity, trend, link, weights, subset, missing
            As in `MediatedDiD.from_formula`.

        Returns
        -------
        StaggeredMediatedDiD
        """
        controls = _CONTROLS[choice("control_group", control_group, _CONTROLS)]
        anticipation = whole_number("anticipation", anticipation, 0)
        path = choice("mediator_path", mediator_path, (False, True))
        sides = {"propensity": propensity, "pseudo_propensity": pseudo_propensity, "trend": trend}
        setup = Setup(
            formula, data, treatment, mediator, sides, link, weights, subset, missing, True
        )
        panel = setup.panel(unit, time)
        adoption = Adoption(panel, setup.spec, treated, control_group, anticipation, path)
        size = f"{counted(len(adoption.cohorts), 'cohort')}, {len(panel.calendar)} periods"
        facts = [
            ("Panel", f"{panel.unit_name} by {panel.calendar.name}; {size}"),
            ("Control group", f"{controls}; anticipation {anticipation}"),
            ("Mediator values", "all since adoption" if path else "current period only"),
        ]
        return cls(setup, adoption, facts)

    @strict
    def fit(
        self,
        method: str = "dr",
        *,
        cov_type: str = "jackknife",
        cluster: Any = None,
        cov_kwds: Mapping[str, Any] | None = None,
        normalize: bool = False,
        trim: float | None = None,
        reps: int = 999,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> StaggeredResults:
        """Estimate the three effects for every cohort and period.

        The keywords are those of `MediatedDiD.fit`; `n_jobs` also spreads the cells. A cell that
        cannot be estimated is listed in a warning and in the results' ``skipped``.

        Returns
        -------
        StaggeredResults
        """
        estimator = options.natural_estimator(method, normalize, trim)
        asked = options.inference(method, cov_type, cluster, cov_kwds, reps, seed, n_jobs, progress)
        return fit_staggered(self._context, self._adoption, self._missing, estimator, asked)
