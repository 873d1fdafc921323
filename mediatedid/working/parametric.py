"""The paper's working models: least squares, and logit or probit."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import add

from ..matrices.regressors import Column, Layout
from ..matrices.sample import CONTROL, TREATED, Sample, Setting
from . import checks
from .base import WorkingModels, propensity_side, title
from .basis import find_basis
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
        self._treated_arm_checked = False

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
                data[place] = Rows(arm.regressors(layout), values, arm.weights)
            self._fits[key] = fit = least_squares(data)
            if not quiet:
                self.notes += checks.collinearity(side, fit.basis, arms)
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
        regressors = self.sample.arms[arm].regressors(layout, setting)
        if arm in fit.data and not setting and regressors.names == fit.names:
            return fit.predict(arm)
        checks.refuse_unidentified(fit, side, regressors)
        return fit.predict(arm, regressors)

    def _untreated(self, arm: int) -> Setting:
        return self.sample.untreated if arm == TREATED else {}

    def _outcome_model(self, given: int, stage: int) -> tuple[Fit, Layout]:
        layouts, quiet = self.at_stage(stage).layouts, stage < self.last
        if "arm" not in layouts:
            layout = layouts["outcome"]
            return self.regress("outcome", layout, BOTH, quiet=quiet), layout
        layout = layouts["arm"]
        if not quiet and not self._treated_arm_checked:
            # The treated arm's own regression is rarely needed, but its dropped terms are news.
            treated, self._treated_arm_checked = self.sample.arms[TREATED], True
            basis = find_basis([(treated.regressors(layout), treated.weights)])
            self.notes += checks.collinearity("outcome", basis, [TREATED])
        return self.regress("outcome", layout, [given], quiet=quiet or given == TREATED), layout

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
            slope = fit.predict(arm, units.regressors(others, setting))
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
                place: Rows(arm.regressors(layout), float(place), arm.weights)
                for place, arm in enumerate(self.sample.arms)
            }
            fit = binary(data, LINKS[self.link], title(side))
            if fit.separated:
                self.notes.append(checks.separation(side, fit))
            elif stage in (0, self.last):
                self.notes += checks.collinearity(side, fit.basis, BOTH)
            if stage == self.last:
                checks.refuse_determined_mediator(self.sample, fit)
            self._fits[stage] = fit
        return self._fits[stage]
