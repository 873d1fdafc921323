"""A fit's description in words, for the head of its summary."""

from collections.abc import Iterator, Sequence

from ..columns.values import shown
from ..description import (
    CurveFacts,
    Description,
    Line,
    MediatorWindow,
    ModelFormula,
    Setting,
    Timing,
)
from ..errors import counted, listing
from ..estimators import Estimator, named
from ..inference.covariances import COVARIANCES

_CONTROLS = {"not_yet": "never and not yet treated", "never": "never treated"}
_ROLES = {
    "level": "at its post value: given the covariates, the groups' untreated mediators are alike, "
    "and its earlier value has no bearing on the outcome's change",
    "baseline": "at its post value, given its baseline: at the same baseline and covariates, the "
    "groups' untreated mediators are alike",
    "change": "as a change: it has parallel trends, and acts on the outcome through its change",
    "other": "as written: given the covariates, those terms would be alike in both groups "
    "without treatment",
}
_CROSS_SECTIONS = (
    "more than a panel does: nothing hidden drives both the mediator and the outcome's level"
)
_SHARED_SLOPES = (
    "the formula does not interact the treatment with every term, so the treated group's post "
    "rows share the other coefficients with each cell they are compared with, in turn: the "
    "treated group before, the controls after, and the controls before"
)
_MODELS = {
    "outcome": "Outcome model",
    "propensity": "Propensity",
    "pseudo_propensity": "Pseudo-propensity",
    "trend": "Control trend",
}
_TARGET = "eligible in treated places"
_FITTED_ON = {"all": "", "controls": ", among controls", "each arm": ", in each arm"}


def headlines(about: Description, *, outcome_model_alone: bool) -> list[Line]:
    """Return the short facts, which stand in two columns."""
    counts = about.counts
    noun = "observations" if about.setting.shape == "cross_sections" else "units"
    return [
        ("Outcome", about.outcome),
        ("Treatment", about.treatment),
        (
            "Mediators" if len(about.mediators) > 1 else "Mediator",
            ", ".join(about.mediators) or "none",
        ),
        ("Method", "outcome model" if outcome_model_alone else about.method),
        (f"No. {noun}", f"{counts.treated + counts.controls:,}"),
        ("Treated", f"{counts.treated:,}"),
        ("Controls", f"{counts.controls:,}"),
        ("Covariance type", about.cov_type),
    ]


def details(about: Description, imputations: int) -> list[Line]:
    """Return the long facts: the design, the estimator, inference, and the working models."""
    lines = list(about.saved_lines or [*_design(about), *_estimator(about), *_clusters(about)])
    if (covariance := COVARIANCES.get(about.cov_type)) is not None:
        said = covariance.summary_lines(about.cov_options, about.resampling)
        lines += [line for line in said if line not in lines]
    lines += _derivation(about, imputations)
    return lines + [(_MODELS[model.side], _model(model, about.mediators)) for model in about.models]


def _design(about: Description) -> Iterator[Line]:
    setting = about.setting
    yield from setting.readings
    yield from _data(setting)
    yield from setting.adoption
    if setting.timing is not None:
        yield from _timing(setting.timing, named(about.method))
    if setting.weights is not None:
        yield "Weights", setting.weights
    if setting.shape == "cross_sections" and about.mediators:
        yield "Assumes", f"{_CROSS_SECTIONS}. sensitivity() bounds such confounding"
        if about.shared_slopes and about.models and setting.eligible is None:
            yield "Coefficients", _SHARED_SLOPES
    if setting.absorb is not None and not named(about.method).has_fixed_effects:
        yield "Absorbed", f"each {setting.absorb}'s mean outcome and mediators before treatment"
    if setting.eligible is not None:
        counts = about.counts.populations.items()
        groups = "; ".join(
            f"{count:,} {_TARGET if name == 'treated' else name}" for name, count in counts
        )
        yield "Triple difference", f"by {setting.eligible}: {groups}"
    if setting.scale == "ratio":
        yield "Scale", "parallel growth: without treatment the groups' means grow at the same rate"
    if setting.intermediate is not None:
        yield "Intermediate", setting.intermediate
    if setting.by is not None:
        yield "Groups", f"{setting.by}: {listing(setting.subgroups)}"
    for name, form in about.forms.items():
        yield f"Role of {name}", _ROLES[form]
    if about.cells:
        yield "Cells", f"{about.cells - about.cells_skipped:,} of {about.cells:,} estimated"


def _data(setting: Setting) -> Iterator[Line]:
    if setting.shape == "wide":
        yield "Left side", "read as each unit's change in the outcome"
    elif setting.compared is not None:
        periods = "{} {} to {}".format(setting.time, *setting.compared)
        if setting.shape == "panel":
            yield "Panel", f"change by {setting.unit}, {periods}"
        else:
            yield "Cross-sections", periods
    elif setting.shape == "panel":
        yield "Panel", f"{setting.unit} by {setting.time}"


def _timing(timing: Timing, estimator: type[Estimator]) -> Iterator[Line]:
    controls = _CONTROLS[timing.control_group]
    base = "the last untreated one" if timing.universal_base else "the previous one, until adoption"
    controls, base = estimator.controls or controls, estimator.base_period or base
    yield "Control group", f"{controls}; anticipation {timing.anticipation}"
    yield "Base period", base
    if timing.window is not None:
        first, last = timing.window
        start = "the first" if first is None else f"{first:g}"
        yield "Event times", f"from {start} to {'the last' if last is None else f'{last:g}'}"
    if timing.mediator_path is not None:
        path = timing.mediator_path
        yield "Mediator values", "all since the base period" if path else "current period only"


def _estimator(about: Description) -> Iterator[Line]:
    if (learners := about.cross_fitting) is not None:
        splits = counted(learners.repeats, "split")
        yield "Cross-fitting", f"{learners.folds} folds, {splits}, seed {learners.seed}"
        yield "Learners", f"{learners.regressor}, {learners.classifier}"
    options = ["normalised"] if about.normalize else []
    if about.trim:
        options.append(f"trimmed at {about.trim:g}")
    if options:
        yield "Control odds", ", ".join(options)
    if about.curve is not None:
        yield from _curve(about.curve)


def _curve(curve: CurveFacts) -> Iterator[Line]:
    for window in curve.windows:
        average = ", on average" if curve.varies and window.bandwidths else ""
        yield f"Mediator {window.name}", _window(window) + average
    if any(window.bandwidths for window in curve.windows):
        yield "Kernel", curve.kernel


def _window(window: MediatorWindow) -> str:
    if not window.bandwidths:
        return f"discrete, {window.levels} levels"
    control, treated = window.bandwidths
    masses = f", mass at {shown(window.mass_points)}" if window.mass_points else ""
    by_arm = "" if control == treated else f" (treated), {control:.3g} (controls)"
    return f"{window.kind}{masses}; bandwidth {treated:.3g}{by_arm}"


def _clusters(about: Description) -> Iterator[Line]:
    for way in about.counts.clusters:
        arms = (
            f"{way.treated:,} with treated units ({way.effective_treated:,.1f} effective), "
            f"{way.controls:,} with controls ({way.effective_controls:,.1f})"
        )
        yield "Clusters", f"{way.count:,} in {way.name}: {arms}"


def _derivation(about: Description, imputations: int) -> Iterator[Line]:
    if (left := about.narrowed) is not None:
        first, last = left.first_event_time, left.last_event_time
        times = f"event time {first:g}" if first == last else f"event times {first:g} to {last:g}"
        cohorts = f"{len(left.cohorts_used)} of {counted(left.cohorts, 'cohort')}"
        names = listing(left.cohorts_used, 12)
        yield "Averages", f"{cohorts}, at {times}: {names}. The counts are those of the whole fit"
    if about.reliability is not None:
        yield "Reliability", f"{about.reliability:g}, by which the indirect effect is divided"
    if about.noise_variance is not None:
        yield (
            "Noise in mediator",
            f"variance {about.noise_variance:g}, which each cell corrects for",
        )
    if about.percent:
        yield "Units", "percent of the treated's mean without treatment"
    if imputations > 1:
        yield "Imputations", f"{imputations}, pooled by Rubin's rules"


def _model(model: ModelFormula, mediators: Sequence[str]) -> str:
    if model.projected:
        predicted = f"{', '.join(mediators)} predicted from {model.formula}"
        return f"the outcome model, with {predicted} among controls"
    link = f" ({model.link})" if model.link else ""
    return f"{model.formula}{link}{_FITTED_ON[model.fitted_on]}"
