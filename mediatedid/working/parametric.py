"""The paper's working models: least squares, and logit or probit."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import add

from . import identification
from .base import OddsOptions, Stage, WorkingModels, merged, odds_of, propensity_side
from .basis import find_basis
from .families import LINKS
from .glm import binary, least_squares
from .quantity import ArmData, Fit, Quantity
from .regressors import Column, Layout, column_name
from .sample import CONTROL, TREATED, Counterfactual, Sample

BOTH = (CONTROL, TREATED)


class Parametric(WorkingModels):
    """Fits each model when it is first needed, and checks what it predicts for the treated."""

    def __init__(self, sample: Sample, options: OddsOptions, outcome_only: bool = False) -> None:
        super().__init__(sample, options, outcome_only)
        self._fits: dict[object, Fit] = {}
        self._treated_arm_checked = outcome_only

    def without(self, covariates: Collection[str]) -> "Parametric":
        """Return the same models, refitted without some covariates."""
        return type(self)(self.sample.without(covariates), self.options, self.outcome_only)

    def likelihood_odds(self, stage: Stage, arm: int) -> Quantity:
        """Return the odds from the logit or the probit."""
        return odds_of(self._propensity(self.named(stage)), arm)

    def untreated(self, stage: Stage, arm: int) -> Quantity:
        """Return δ(0, M, X), averaged over the mediators that the stage leaves out.

        At stage 0 that is the controls' trend ν(X).
        """
        if not self.later(stage) and (stage or "trend" not in self.sample.layouts):
            return self.outcome_at(CONTROL, arm, self._untreated(arm))
        if stage or "trend" not in self.sample.layouts:
            return self._at_earlier_stage(stage, arm)
        layout = self.trend_layout
        return self.predict(self.regress("trend", layout, [CONTROL]), "trend", layout, arm)

    def trend_of(self, response: Column, arm: int) -> Quantity:
        """Return a product of pieces as its regression among controls predicts it."""
        return self._projection(response, self.trend_layout, arm)

    def treated(self) -> Quantity:
        """Return δ(1, M, X) for the treated."""
        return self.outcome_at(TREATED, TREATED, {})

    def outcome_at(self, given: int, arm: int, counterfactual: Counterfactual) -> Quantity:
        """Return δ for an arm's units, had they been in the arm `given`, at a counterfactual."""
        fit, layout = self._outcome_model(given)
        return self.predict(fit, "outcome", layout, arm, counterfactual)

    def untreated_model(self) -> tuple[Fit, Layout]:
        """Return the outcome model as the controls alone give it, and its columns.

        A slope that both arms share would pass the treated's off as one without treatment.
        """
        layouts = self.sample.layouts
        layout = layouts.get("arm") or merged(
            self.struck(layouts["outcome"], [self.sample.treatment])
        )
        return self.regress("outcome", layout, [CONTROL], quiet=True), layout

    def treatment_coefficient(self, stage: Stage, response: Column | None = None) -> Quantity:
        """Return, for each treated unit, G's coefficient in ``ΔY ~ X + G + mediators``."""
        switch, layout = (self.sample.treatment,), self.additive_layout(stage)
        fit = self.regress("outcome", layout, BOTH, response, quiet=bool(self.later(stage)))
        return self.predict(fit, "outcome", [() if c == switch else None for c in layout], TREATED)

    def additive_layout(self, stage: Stage) -> Layout:
        """Return the covariates, the treatment and a stage's mediators, not interacted."""
        sample, first, later = self.sample, self.named(stage), self.later(stage)
        untreated = [
            sample.rest(column, [sample.treatment]) for column in sample.layouts["outcome"]
        ]
        covariates = self.struck(sample.layouts["outcome"], (sample.treatment, *sample.mediators))
        parts = [sample.rest(sample.part(column, first), later) for column in untreated]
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
                arm, values = self.sample.arms[place], self.outcome(place, response).values
                data[place] = ArmData(arm.regressors(layout), values, arm.weights)
            self._fits[key] = fit = least_squares(data)
            if not quiet and fit.basis.dropped:
                self.findings += identification.collinearity(
                    side, self._newsworthy(fit, layout), arms
                )
        return self._fits[key]

    def predict(
        self,
        fit: Fit,
        side: str,
        layout: Iterable[Column | None],
        arm: int,
        counterfactual: Counterfactual | None = None,
    ) -> Quantity:
        """Predict, provided that dropped columns leave the prediction identified."""
        regressors = self.sample.arms[arm].regressors(layout, counterfactual)
        if arm in fit.data and not counterfactual and regressors.names == fit.names:
            return fit.predict(arm)
        identification.refuse_unidentified(fit, side, regressors)
        return fit.predict(arm, regressors)

    def projected(
        self,
        fit: Fit,
        layout: Layout,
        pieces: Collection[str],
        given: Layout,
        arm: int,
        counterfactual: Counterfactual,
    ) -> Quantity:
        """Predict with each product of some pieces replaced by its fit on `given` among controls.

        Projecting whole products keeps squares and interactions of those pieces unbiased.
        """
        parts = [tuple(name for name in column if name in pieces) for column in layout]
        summands = []
        for part in dict.fromkeys(parts):
            others = [
                tuple(name for name in column if name not in pieces) if projected == part else None
                for column, projected in zip(layout, parts)
            ]
            slope = fit.predict(arm, self.sample.arms[arm].regressors(others, counterfactual))
            summands.append(slope * self._projection(part, given, arm) if part else slope)
        return reduce(add, summands)

    def _newsworthy(self, fit: Fit, layout: Layout) -> Sequence[str]:
        """Return the dropped columns, less the slopes that a handful of treated cannot have."""
        if not self.outcome_only:
            return fit.basis.dropped
        slopes = {column_name(c) for c in layout if self.sample.part(c, [self.sample.treatment])}
        return [name for name in fit.basis.dropped if name not in slopes]

    def _untreated(self, arm: int) -> Counterfactual:
        return self.sample.untreated if arm == TREATED else {}

    def _outcome_model(self, given: int) -> tuple[Fit, Layout]:
        layouts = self.sample.layouts
        if "arm" not in layouts:
            return self.regress("outcome", layouts["outcome"], BOTH), layouts["outcome"]
        layout = layouts["arm"]
        if not self._treated_arm_checked:
            # The treated arm's own regression is rarely needed, but its dropped terms are news.
            treated, self._treated_arm_checked = self.sample.arms[TREATED], True
            basis = find_basis([(treated.regressors(layout), treated.weights)])
            self.findings += identification.collinearity("outcome", basis.dropped, [TREATED])
        return self.regress("outcome", layout, [given], quiet=given == TREATED), layout

    def _projection(self, response: Column, layout: Layout, arm: int) -> Quantity:
        fit = self.regress("trend", layout, [CONTROL], response, quiet=True)
        return self.predict(fit, "trend", layout, arm)

    def _at_earlier_stage(self, stage: Stage, arm: int) -> Quantity:
        sample, later = self.sample, self.later(stage)
        fit, layout = self._outcome_model(CONTROL)
        given = self.covariates
        if stage:
            columns = (*layout, *sample.layouts["pseudo_propensity"])
            given = merged(given, (sample.rest(c, (sample.treatment, *later)) for c in columns))
        pieces = {name for column in layout for name in sample.part(column, later)}
        return self.projected(fit, layout, pieces, given, arm, self._untreated(arm))

    def _propensity(self, stage: tuple[str, ...]) -> Fit:
        side = propensity_side(stage)
        if stage not in self._fits:
            layout = self.at_stage(stage).layouts[side]
            data = {
                place: ArmData(arm.regressors(layout), float(place), arm.weights)
                for place, arm in enumerate(self.sample.arms)
            }
            shared = self.sample.arms[CONTROL].shared
            known = {} if shared is None else shared
            if (key := (layout, self.options.link)) not in known:
                known[key] = binary(data, LINKS[self.options.link], identification.title(side))
            fit = known[key]
            if fit.separated:
                self.findings.append(identification.separation(side, fit))
            elif stage in ((), self.sample.mediators):
                self.findings += identification.collinearity(side, fit.basis.dropped, BOTH)
            if stage and stage == self.sample.mediators:
                identification.refuse_determined_mediator(self.sample, fit)
            self._fits[stage] = fit
        return self._fits[stage]
