"""From a fit's study to one that a fixed-effects regression can take, and its description."""

from dataclasses import replace

from ...description import Description, ModelFormula, Setting
from ...designs.base import BRANCHES, Cell, Choice, Comparison, Design, Population, everyone
from ...errors import InputError
from ...findings import Kind
from ...panels.notes import CHANGING_WEIGHTS
from ...panels.rows import RowUnits
from ...study.study import Study
from . import terms

TREATED_AS_CONTROLS = Kind("treated_as_controls", "already treated units serving as controls")


class Pooled(Design):
    """One cell for each branch of another design, which stands for all of that branch's effects.

    A cell's key holds the cells that it stands for.
    """

    def __init__(self, inner: Design) -> None:
        self.inner = inner
        self.levels = tuple(level for level in inner.levels if level in BRANCHES)

    def cells(self) -> list[Cell]:
        """List a cell for each branch."""
        branches: dict[tuple[object, ...], list[Cell]] = {}
        for cell in self.inner.cells():
            if cell.role == "effect":
                branches.setdefault(cell.label[: len(self.levels)], []).append(cell)
        return [
            Cell(label, None if others else first.span, formula=first.formula, key=(first, *others))
            for label, (first, *others) in branches.items()
        ]

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Return those of the first cell that this one stands for, as a sample of the data."""
        return self.inner.comparisons(cell.key[0], choose)

    def populations(self) -> list[Population]:
        """List those of the inner design."""
        return self.inner.populations()


def prepared(study: Study, method: str) -> Study:
    """Refuse what the method cannot do, and note how it reads the rest."""
    if problem := _obstacle(study):
        raise InputError(f"method={method!r} {problem}")
    findings = [finding for finding in study.findings if finding.kind != CHANGING_WEIGHTS]
    if len(findings) < len(study.findings):
        detail = "The weights change over time, and the regression gives each row its own."
        findings.append(terms.REGRESSION_READING(detail))
    findings += [note for spec in study.specs for note in terms.notes(spec, method)]
    if method == "two_stage":
        return replace(study, findings=findings)
    if study.setting.timing is not None:
        findings.append(
            TREATED_AS_CONTROLS(
                "Two-way fixed effects can differ from other estimates, because they use already "
                "treated units as controls. They are biased if effects vary over time or between "
                "cohorts, which method='two_stage' allows."
            )
        )
    return replace(study, design=Pooled(study.design), findings=findings, kept_samples={})


def described(about: Description, study: Study) -> Description:
    """Put the regression in the place of the working models."""
    groups, time = _groups(study), study.setting.time or "period"
    two_way = about.method == "twfe"
    among = "" if two_way else ", among untreated rows"
    models = tuple(
        ModelFormula("outcome", terms.written(spec, groups, time, with_treatment=two_way) + among)
        for spec in study.specs
    )
    forms = dict.fromkeys(about.forms, "change")
    return replace(about, models=models, forms=forms, shared_slopes=False)


def _groups(study: Study) -> str:
    """Name what has the fixed effects."""
    setting, data = study.setting, study.data
    if not isinstance(data, RowUnits):
        return setting.unit or "unit"
    if setting.absorb is not None:
        return setting.absorb
    if data.strata is not None:
        return data.strata[0]
    return "group" if setting.timing is None else "cohort"


def _obstacle(study: Study) -> str | None:
    """Say what keeps a study from being fitted by regression, and what to do."""
    setting, covariance = study.setting, study.covariance
    if setting.shape == "wide":
        return (
            "needs each period's rows, and from_formula has only changes. Use from_panel, or "
            "method='imputation' or 'regression', which are its counterparts for changes."
        )
    if setting.eligible is not None:
        return "takes two differences, and eligible= asks for a third. Use the default method."
    if setting.scale == "ratio":
        return "is linear, so it cannot assume parallel growth. Drop scale='ratio'."
    if covariance.resamples or covariance.single_treated:
        return (
            f"has no cov_type={covariance.name!r}, which refits one comparison at a time. Use the "
            "default jackknife or 'sandwich', or else the default method."
        )
    return _timing_obstacle(setting)


def _timing_obstacle(setting: Setting) -> str | None:
    if (timing := setting.timing) is None:
        return None
    if timing.control_group == "never":
        return "learns from every untreated row, whoever adopts later. Drop control_group='never'."
    if timing.universal_base:
        return "compares with all earlier periods, not with one. Drop base_period='universal'."
    if timing.mediator_path:
        return "has one slope, in the mediator's current value. Drop mediator_path=True."
    return None
