"""The paper's working models: least squares, and logit or probit."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import add

import numpy as np

from .._typing import Floats
from ..data.design import Column, Design, Layout
from ..data.sample import ARM_NAMES, CONTROL, TREATED, Sample, Setting
from ..errors import DataWarning, EstimationError, OverlapWarning, counted, listing
from .base import WorkingModels, propensity_side, title
from .basis import Basis, find_basis
from .families import LINKS, odds_and_slope
from .glm import Fit, Rows, binary, least_squares
from .quantity import Quantity

BOTH = (CONTROL, TREATED)


class Parametric(WorkingModels):
    """Fits each model when it is first needed, and checks what it predicts for the treated."""

    def __init__(self, sample: Sample, link: str) -> None:
        super().__init__(sample)
        self.link = link
        self._fits: dict[object, Fit] = {}

    def without(self, covariates: Collection[str]) -> "Parametric":
        """Return the same models, refitted without some covariates."""
        return Parametric(self.sample.without(covariates), self.link)

    def odds(self, stage: int, arm: int) -> Quantity:
        """Return the odds of being treated; zero for controls unlike any treated unit."""
        fit = self._propensity(stage)
        index = fit.predict(arm)
        if fit.separated:
            index = index * ~fit.separated[arm]
        odds = index.through(*odds_and_slope(fit.family, index.values))
        return odds * ~fit.separated[arm] if fit.separated else odds

    def untreated(self, stage: int, arm: int) -> Quantity:
        """Return δ(0, M, X), or at stage 0 the controls' trend ν(X)."""
        if stage:
            return self.outcome_at(CONTROL, arm, self._untreated(arm), stage)
        if "trend" not in self.sample.layouts:
            return self._derived_trend(arm)
        layout = self.sample.layouts["trend"]
        return self.predict(self.regress("trend", layout, [CONTROL]), "trend", layout, arm)

    def treated(self) -> Quantity:
        """Return δ(1, M, X) for the treated."""
        return self.outcome_at(TREATED, TREATED, {})

    def outcome_at(
        self, given: int, arm: int, setting: Setting, stage: int | None = None
    ) -> Quantity:
        """Return δ for an arm's units, had they been in the arm `given`, at a setting."""
        fit, layout = self._outcome_model(given, self.last if stage is None else stage)
        return self.predict(fit, "outcome", layout, arm, setting)

    def treatment_coefficient(self, stage: int) -> Quantity:
        """Return, for each treated unit, G's coefficient in ``ΔY ~ X + G + mediators``."""
        switch, layout = (self.sample.treatment,), self.additive_layout(stage)
        fit = self.regress("outcome", layout, BOTH, quiet=stage < self.last)
        return self.predict(fit, "outcome", [() if c == switch else None for c in layout], TREATED)

    def additive_layout(self, stage: int) -> Layout:
        """Return the covariates, the treatment and the first mediators, not interacted."""
        sample, first = self.sample, self.sample.mediators[:stage]
        own = [sample.rest(column, [sample.treatment]) for column in sample.layouts["outcome"]]
        covariates = [sample.rest(column, sample.mediators) for column in own]
        parts = [sample.rest(sample.part(c, first), sample.mediators[stage:]) for c in own]
        return tuple(dict.fromkeys([(), *covariates, (sample.treatment,), *parts]))

    def regress(
        self,
        side: str,
        layout: Layout,
        arms: Sequence[int],
        response: Column | None = None,
        *,
        quiet: bool = False,
    ) -> Fit:
        """Regress the outcome change, or a product of pieces, on a layout within some arms."""
        key = (layout, tuple(arms), response)
        if key not in self._fits:
            data = {}
            for place in arms:
                arm = self.sample.arms[place]
                values = arm.outcome if response is None else arm.values(response)
                data[place] = Rows(arm.design(layout), values, arm.weights)
            self._fits[key] = fit = least_squares(data)
            if not quiet:
                self._note_collinear(side, fit.basis, arms)
        return self._fits[key]

    def predict(
        self,
        fit: Fit,
        side: str,
        layout: Iterable[Column | None],
        arm: int,
        setting: Setting | None = None,
    ) -> Quantity:
        """Predict, provided that dropped columns leave the prediction identified."""
        design = self.sample.arms[arm].design(layout, setting)
        if arm in fit.data and not setting and design.names == fit.names:
            return fit.predict(arm)
        refuse_unidentified(fit, side, design)
        return fit.predict(arm, design)

    def _untreated(self, arm: int) -> Setting:
        return self.sample.untreated if arm == TREATED else {}

    def _outcome_model(self, given: int, stage: int) -> tuple[Fit, Layout]:
        layouts, quiet = self.at_stage(stage).layouts, stage < self.last
        if "arm" not in layouts:
            return self.regress("outcome", layouts["outcome"], BOTH, quiet=quiet), layouts[
                "outcome"
            ]
        fresh = (
            not quiet and given == CONTROL and (layouts["arm"], (given,), None) not in self._fits
        )
        fit = self.regress("outcome", layouts["arm"], [given], quiet=quiet or given == TREATED)
        if fresh:  # the treated arm's own regression is rarely needed, but its gaps are news
            treated = self.sample.arms[TREATED]
            design = treated.design(self.sample.layouts["arm"])
            basis = find_basis([(design, treated.weights)])
            self._note_collinear("outcome", basis, [TREATED])
        return fit, layouts["arm"]

    def _derived_trend(self, arm: int) -> Quantity:
        """Replace each mediator column of δ(0, M, X) by its fit on X among controls."""
        sample, units = self.sample, self.sample.arms[arm]
        fit, layout = self._outcome_model(CONTROL, self.last)
        setting, covariates = self._untreated(arm), sample.layouts["propensity"]
        parts = [sample.part(column, sample.mediators) for column in layout]
        summands = []
        for part in dict.fromkeys(parts):
            others = [
                sample.rest(column, sample.mediators) if own == part else None
                for column, own in zip(layout, parts)
            ]
            slope = fit.predict(arm, units.design(others, setting))
            if part:
                mean = self.regress("trend", covariates, [CONTROL], part, quiet=True)
                slope = slope * self.predict(mean, "trend", covariates, arm)
            summands.append(slope)
        return reduce(add, summands)

    def _propensity(self, stage: int) -> Fit:
        side = propensity_side(stage)
        if stage not in self._fits:
            layout = self.at_stage(stage).layouts[side]
            data = {
                place: Rows(arm.design(layout), float(place), arm.weights)
                for place, arm in enumerate(self.sample.arms)
            }
            fit = binary(data, LINKS[self.link], title(side))
            if fit.separated:
                self._note_separation(side, fit)
            elif stage in (0, self.last):
                self._refuse_determined_mediator(stage, fit)
                self._note_collinear(side, fit.basis, BOTH)
            self._fits[stage] = fit
        return self._fits[stage]

    def _refuse_determined_mediator(self, stage: int, fit: Fit) -> None:
        if stage and fit.basis.dropped:
            layout, arms = self.sample.layouts["pseudo_propensity"], self.sample.arms
            covariates = [c for c in layout if not self.sample.part(c, self.sample.mediators)]
            without = find_basis([(arm.design(covariates), arm.weights) for arm in arms])
            if (
                len(covariates) < len(layout)
                and without.matrix.shape[1] == fit.basis.matrix.shape[1]
            ):
                raise EstimationError(
                    f"The mediator is collinear with covariates ({listing(fit.basis.dropped)}), "
                    "so it cannot carry an effect. Remove covariates that are measured with it."
                )

    def _note_separation(self, side: str, fit: Fit) -> None:
        arm = TREATED if fit.separated[TREATED].any() else CONTROL
        units = counted(fit.separated[arm].sum(), "treated unit" if arm else "control")
        columns = listing(fit.basis.violations(fit.data[arm].design)[1])
        if arm == TREATED:
            raise EstimationError(
                f"The {title(side)} shows perfect separation: {units} have values seen only "
                f"among the treated (through {columns}), so there is no control to compare with. "
                "Merge levels, remove that term, or drop those units."
            )
        self.notes.append(
            OverlapWarning(
                f"In the {title(side)}, {units} with values seen only among controls (through "
                f"{columns}) get zero odds."
            )
        )

    def _note_collinear(self, side: str, basis: Basis, arms: Sequence[int]) -> None:
        if basis.dropped:
            where = f" among the {ARM_NAMES[arms[0]]}" if len(arms) == 1 else ""
            dropped = listing(basis.dropped, 10)
            self.notes.append(
                DataWarning(f"Dropped from the {title(side)} as collinear{where}: {dropped}.")
            )


def refuse_unidentified(fit: Fit, side: str, design: Design) -> None:
    """Stop if a prediction would depend on which collinear column was dropped."""
    rows, names = fit.basis.violations(design)
    if rows.any():
        raise EstimationError(
            f"The {title(side)} cannot predict for {counted(rows.sum(), 'treated unit')}: "
            f"{listing(names)} is constant or collinear among the units it is fitted on, but not "
            "among the treated, so there is no control to compare with. Merge levels, remove "
            "that term, or drop those units."
        )


def fitted_square(fit: Fit, arm: int, weights: Floats) -> Floats:
    """Return the square of a fit's centred predictions."""
    fitted = fit.predict(arm).values
    centred = fitted - np.average(fitted, weights=weights)
    return centred**2 if centred.std() > 1e-10 * abs(fitted).max() else np.zeros(len(fitted))
