"""How a model and its fit are described in a summary."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from ..errors import InferenceWarning, MediatedDiDWarning, announce
from ..formulas.formula import Specification
from ..inference.covariance import Covariance, few_clusters
from ..inference.estimates import Estimates
from ..results.state import Description, State

Facts = Sequence[tuple[str, str]]
_FEW_UNITS = 10


@dataclass(frozen=True)
class Members:
    """The units behind a fit, in the order of its influence values."""

    ids: Ints
    is_treated: Bools
    clusters: Ints | None
    cluster: str | None

    @property
    def treated(self) -> int:
        """The number of treated units."""
        return int(np.count_nonzero(self.is_treated))

    @property
    def controls(self) -> int:
        """The number of other units."""
        return len(self.ids) - self.treated


@dataclass(frozen=True)
class Context:
    """What a summary says about the model, whatever the fit. `notes` were announced already."""

    spec: Specification
    link: str
    labels: pd.Index
    facts: Facts
    notes: Sequence[MediatedDiDWarning]

    def formulas(self, sides: Collection[str], method: str) -> Facts:
        """Write out the working models in use."""
        spec, outcome = self.spec, self.spec.outcome.name
        variants = {
            "regression": f"{outcome} ~ {spec.written_additively()}",
            "crossfit": f"{outcome} ~ {spec.written('outcome', untreated=True)}, among controls",
        }
        written = {"outcome": variants.get(method, spec.formula)}
        for side in ("propensity", "pseudo_propensity"):
            link = "" if method == "crossfit" else f" ({self.link})"
            written[side] = f"{spec.treatment} ~ {spec.written(side)}{link}"
        covariates = spec.written("trend" if "trend" in spec.sides else "propensity")
        derived = "trend" not in spec.sides and method != "crossfit"
        response = f"outcome model at {', '.join(spec.mediators)}" if derived else outcome
        written["trend"] = f"{response} ~ {covariates}, among controls"
        names = {"outcome": "Outcome model", "trend": "Control trend"}
        return [
            (names.get(side, side.replace("_", "-").capitalize()), text)
            for side, text in written.items()
            if side in sides
        ]

    def state(
        self,
        title: str,
        method: str,
        covariance: Covariance,
        estimates: Estimates,
        units: Members,
        *,
        facts: Facts,
        models: Facts,
        notes: Iterable[MediatedDiDWarning],
        labels: dict[str, pd.Index],
        details: dict[str, Any],
    ) -> State:
        """Announce the fit's warnings, and gather what its results will show."""
        facts, notes = [*self.facts, *facts], [*notes, *few_units(units.controls, units.treated)]
        count = None
        if units.clusters is not None:
            count, control, treated = (
                len(np.unique(units.clusters[rows]))
                for rows in (slice(None), ~units.is_treated, units.is_treated)
            )
            per_arm = f"{treated:,} with treated units, {control:,} with controls"
            facts.append(("Clusters", f"{count:,} in {units.cluster}: {per_arm}"))
            notes += few_clusters(count, control if units.controls else count, treated)
        if estimates.draws is not None:
            drawn = f"{len(estimates.draws):,} of {covariance.reps:,} draws"
            facts.append(("Bootstrap", f"{drawn}, seed {covariance.seed}"))
        distinct = {str(note): note for note in (*self.notes, *notes)}
        announced = set(map(str, self.notes))
        announce(note for text, note in distinct.items() if text not in announced)
        spec = self.spec
        description = Description(
            title,
            spec.formula,
            spec.outcome.name,
            spec.treatment,
            spec.mediators,
            method,
            covariance.kind,
            units.treated,
            units.controls,
            units.cluster,
            count,
            facts,
            models,
            list(distinct),
        )
        return State(estimates, description, {"units": self.labels, **labels}, units.ids, details)


def few_units(controls: int, treated: int) -> list[MediatedDiDWarning]:
    """Warn when an arm is too small for the normal approximation."""
    if not 0 < min(controls, treated) < _FEW_UNITS:
        return []
    counts = f"{treated:,} treated and {controls:,} controls"
    return [InferenceWarning(f"Few units: {counts}. Intervals may be too narrow.")]
