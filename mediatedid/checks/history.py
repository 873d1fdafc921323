"""What a panel says against a mediator that enters at its post value, with or without its baseline.

Least squares does for all of it, so that every fit can afford to look.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import thresholds
from ..engine.state import State
from ..errors import DiagnosticWarning
from ..estimands.natural import Natural
from ..findings import Finding, Kind
from ..formulas.expressions import term
from ..study.study import Branch
from ..working.base import WorkingModels, merged
from ..working.glm import least_squares
from ..working.means import Mean, effective_size
from ..working.quantity import ArmData
from ..working.regressors import Layout
from ..working.sample import CONTROL, TREATED, Sample
from .comparisons import Check, ComparisonExamination, Total
from .examination import Test
from .statistics import Key, Statistic, Statistics, last_coefficient

MEDIATOR_HISTORY = Kind(
    "mediator_history", "a mediator whose baseline matters", DiagnosticWarning, serious=True
)
GAP_IN_LEVELS = Kind("gap_in_levels", "a first stage that is a gap in levels")
#: For a mediator in levels: the arms' GAP in its baseline, and in its LATER value; and among
#: controls its MEMORY of that baseline, and the baseline's BEARING on the outcome's change given
#: the mediators. For one that enters with its baseline: the MOVE in the total that this causes.
GAP, LATER, MEMORY, BEARING, MOVE = "gap", "later", "memory", "bearing", "move"
_TESTED = {"level": (GAP, LATER, MEMORY, BEARING), "baseline": (MOVE,)}


class History(Check):
    """Tests the baselines of the mediators in `forms`, given the covariates."""

    subject = "The mediator's baseline"

    def __init__(self, examination: ComparisonExamination) -> None:
        super().__init__(examination)
        forms = examination.fitted.description.forms
        self.forms = {name: form for name, form in forms.items() if form in _TESTED}

    def statistics(
        self, models: WorkingModels, kinds: Collection[str] = (GAP, LATER, MEMORY)
    ) -> Statistics:
        """Yield (kind, mediator); by default only the kinds that can raise a suspicion."""
        sample, covariates = models.sample, merged([()], models.covariates)
        for name in sample.mediators:
            if self.forms.get(name) == "level" and name in sample.baselines:
                yield from _left_out(sample, covariates, name, kinds)
            elif self.forms.get(name) == "baseline" and (found := _move(sample, covariates, name)):
                yield (MOVE, name), found

    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Report each mediator once: the first branch to object speaks for all."""
        examination = self.examination
        later = {(t.branch, t.key[1]): t.value for t in totals if t.key[0] == LATER}
        large = {
            t.key[1]
            for t in totals
            if t.key[0] != LATER
            if abs(t.value) > thresholds.WORTH_A_TEST * t.rough
            or (t.key[0] == GAP and _mostly_there(t.value, later.get((t.branch, t.key[1]), 0.0)))
        }
        suspects = {name: form for name, form in self.forms.items() if name in large}
        keys = [(kind, name) for name, form in suspects.items() for kind in _TESTED[form]]
        measure = partial(self.statistics, kinds=_TESTED["level"])
        by_branch = examination.test(measure, keys) if keys else {}
        level = thresholds.HISTORY_TEST_LEVEL / len(self.forms) / len(examination.sizes)
        for name, form in suspects.items():
            for branch, tests in by_branch.items():
                evidence = (_about_level if form == "level" else _about_baseline)(
                    name, tests, level
                )
                if evidence:
                    detail = f"Mediator history: {evidence} {_undecided(name)}"
                    added = f", or add {term('pre', name)}" if form == "level" else ""
                    finding = MEDIATOR_HISTORY(detail, f"{self._comparison(branch)}{added}.")
                    yield examination.located(finding, branch)
                    break

    def _comparison(self, branch: Branch) -> str:
        """Name the formula in changes. A curve cannot hold the changes of several columns fixed."""
        spec, way = self.examination.spec(branch), "Compare"
        if not isinstance(self.analysis, Natural):
            sample = self.examination.sample(branch)
            pieces = {piece for column in sample.layouts["outcome"] for piece in column}
            if any(sum(sample.uses[p] == {name} for p in pieces) > 1 for name in spec.mediators):
                way = "Compare the effects of fit()"
        return f"{way} with {spec.in_changes()!r}"


def with_note_on_levels(first_stage: State) -> State:
    """Say which of the first stages are no difference-in-differences."""
    notes = [
        GAP_IN_LEVELS(
            f"The first stage of {name} is a gap in levels, which includes any gap from before "
            "treatment.",
            f"For a difference-in-differences, write {term('diff', name)}.",
        )
        for name in first_stage.description.in_levels
    ]
    return replace(first_stage, findings=list(dict.fromkeys([*first_stage.findings, *notes])))


def _left_out(sample: Sample, covariates: Layout, name: str, kinds: Collection[str]) -> Statistics:
    baseline, arms = sample.baselines[name], list(sample.arms)
    for place, arm in enumerate(arms):
        if (missing := np.isnan(arm.pieces[baseline])).any():
            if missing.mean() > 0.5:
                return
            filled = arm.with_pieces({baseline: np.nan_to_num(arm.pieces[baseline])})
            arms[place] = replace(filled, weights=arm.weights * ~missing)
    before = {place: (arm, arm.pieces[baseline]) for place, arm in enumerate(arms)}
    controls, terms = arms[CONTROL], sample.mediator_terms[name]
    now = terms[0] if len(terms) == 1 else f"{name} now"
    if len(terms) > 1:
        controls = controls.with_pieces({now: controls.mediators[name]})
    within = (sample.rest(column, [sample.treatment]) for column in sample.layouts["outcome"])
    plans = {
        GAP: ((*covariates, (sample.treatment,)), before),
        MEMORY: ((*covariates, (now,)), {CONTROL: (controls, controls.pieces[baseline])}),
        BEARING: (
            (*merged(covariates, within), (baseline,)),
            {CONTROL: (controls, controls.outcome)},
        ),
    }
    if len(terms) == 1:
        after = {place: (arm, arm.pieces[now]) for place, arm in enumerate(arms)}
        plans[LATER] = (*covariates, (sample.treatment,)), after
    for kind, plan in plans.items():
        if kind in kinds and (found := last_coefficient(sample, *plan)):
            yield (kind, name), found


def _move(sample: Sample, covariates: Layout, name: str) -> Statistic | None:
    controls, treated = sample.arms
    without = merged(sample.rest(column, [f"pre({name})"]) for column in covariates)
    layouts = (without, covariates)
    short, long = fits = [
        least_squares(
            {CONTROL: ArmData(controls.regressors(layout), controls.outcome, controls.weights)}
        )
        for layout in layouts
    ]
    if long.whitener.shape[1] == short.whitener.shape[1]:
        return None
    trends = [
        fit.predict(TREATED, treated.regressors(layout)) for fit, layout in zip(fits, layouts)
    ]
    move = Mean(sample, trends[0] - trends[1])
    spread = np.std(short.predict(CONTROL).values - long.predict(CONTROL).values)
    rough = spread * np.sqrt(sum(1 / effective_size(arm.weights) for arm in sample.arms))
    return Statistic(move.value, float(rough), partial(list, [move]))


def _mostly_there(gap: float, later: float) -> bool:
    """Whether the gap at baseline makes up most of the later one, which is the first stage."""
    return later != 0 and gap / later > thresholds.FIRST_STAGE_AT_BASELINE


def _about_level(name: str, tests: Mapping[Key, Test], level: float) -> str:
    gap, later, memory, bearing = (tests[kind, name] for kind in _TESTED["level"])
    evidence, side = [], "higher" if gap.value > 0 else "lower"
    if later.pvalue < thresholds.FIRST_STAGE_TEST_LEVEL and _mostly_there(gap.value, later.value):
        evidence.append(
            f"was already {abs(gap.value):.3g} {side} among the treated (t = {gap.t:.1f}), against "
            f"{abs(later.value):.3g} after treatment"
        )
    elif gap.pvalue < level:
        evidence.append(
            f"was already {abs(gap.value):.3g} {side} among the treated (t = {gap.t:.1f})"
        )
    # A baseline that the mediator has forgotten is only noise in the outcome's change.
    if memory.pvalue < level and bearing.pvalue < level:
        evidence.append(
            f"persists (t = {memory.t:.1f}) and predicts the controls' change in the outcome "
            f"given the later value (t = {bearing.t:.1f})"
        )
    if not evidence:
        return ""
    return (
        f"the formula leaves out the baseline of {name}. Given the covariates, it "
        f"{'; it also '.join(evidence)}. So the split into direct and indirect may be off."
    )


def _about_baseline(name: str, tests: Mapping[Key, Test], level: float) -> str:
    move = tests[MOVE, name]
    if not move.pvalue < level:
        return ""
    return (
        f"adjusting for the baseline of {name} moves the total effect by about {move.value:+.3g} "
        f"(t = {move.t:.1f}), because the groups differ in it."
    )


def _undecided(name: str) -> str:
    return (
        f"Two periods cannot choose between {term('pre', name)}, which is right if treatment "
        f"follows the value just before it, and {term('diff', name)}, which is right if the "
        "groups differ in a lasting level."
    )
