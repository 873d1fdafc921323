"""Preparing a study for controlled effects, which hold the mediator at some value."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...designs.base import Design
from ...designs.nested import Nested
from ...errors import DiagnosticWarning, EstimationError, InputError
from ...estimands.base import Analysis
from ...estimands.controlled import AtBaseline, Controlled, Smoothing, left_out_points
from ...estimands.curves import CurveFormula
from ...findings import Kind
from ...formulas.expressions import Expression, term
from ...study.study import Study
from .workshop import Workshop

CONFOUNDER_IN_LEVELS = Kind(
    "confounder_in_levels",
    "a confounder in levels beside a mediator in changes",
    DiagnosticWarning,
    serious=True,
)

_TYPICAL_CELLS = 40  # from which a curve's default points are chosen


def require_curves(study: Study) -> None:
    """Refuse the studies in which a mediator cannot be held at a value."""
    if not study.mediators:
        raise InputError("There is no mediator to hold fixed. Name one with mediator=.")
    if study.setting.absorb is not None:
        raise InputError(
            "After absorb= the mediator is measured from each group's own level, so no value of "
            "it means the same everywhere. Build the model without absorb= for a curve."
        )
    if study.setting.scale == "ratio":
        raise InputError("Curves assume parallel trends in differences. Drop scale='ratio'.")


def at_points(
    workshop: Workshop, at: Any, formula: CurveFormula, smoothing: Smoothing
) -> tuple[Study, Analysis]:
    """Hold the mediators at the points asked for, or at default ones that have enough units."""
    study = workshop.study
    curve = Controlled(workshop.typical_samples(_TYPICAL_CELLS), at, formula, smoothing)
    return replace(study, findings=[*study.findings, *curve.left_out]), curve


def is_baseline(workshop: Workshop, at: Any) -> bool:
    """Whether `at` asks for each unit's baseline, and not for a level of that name."""
    if not (isinstance(at, str) and at == "baseline"):
        return False
    return at not in workshop.typical_samples(1)[0].levels.get(workshop.study.mediators[0], ())


def baseline_groups(study: Study, by: Any) -> str:
    """Return the subgroups of ``at="baseline"``."""
    if study.setting.shape != "panel" or len(study.mediators) > 1:
        raise InputError("at='baseline' needs a panel and one discrete mediator.")
    groups = term("pre", study.mediators[0])
    if by is not None and str(by).replace(" ", "") != groups:
        raise InputError(f"at='baseline' groups the units by {groups}. Drop by=, or use subset=.")
    return groups


def at_baseline(
    workshop: Workshop, formula: CurveFormula, smoothing: Smoothing
) -> tuple[Study, Analysis]:
    """Hold each subgroup at its own baseline, and leave out those in which too few stay there."""
    study = workshop.study
    analysis = AtBaseline(
        workshop.typical_samples(1)[0],
        study.data.levels(Expression.of(study.mediators[0])),
        formula,
        smoothing,
    )
    place, kept = study.design.levels.index("group"), set()
    for number, cell in enumerate(study.cells):
        if cell.role == "effect" and cell.label[place] not in kept:
            with suppress(EstimationError):
                if analysis.has_stayers(workshop.samples(number)[0].sample):
                    kept.add(cell.label[place])
    if not kept:
        raise EstimationError(
            "Too few units keep their baseline value of the mediator in both arms."
        )
    thin = [
        label for label in dict.fromkeys(c.label[place] for c in study.cells) if label not in kept
    ]

    def without_thin(design: Design) -> Design:
        if isinstance(design, Nested) and design.levels[0] == "group":
            return Nested("group", [branch for branch in design.branches if branch.label in kept])
        return design

    findings = [*study.findings, *left_out_points(study.mediators[0], thin)]
    return replace(
        study.with_design(study.design.changed(without_thin)), findings=findings
    ), analysis


def with_intermediate(study: Study, intermediate: str) -> Study:
    """Add confounders that treatment affects to the formulas."""
    specs = [spec.with_intermediate(intermediate) for spec in study.specs]
    findings = [
        CONFOUNDER_IN_LEVELS(
            f"The mediator enters as a change, but the confounder {name!r} at its post value "
            "alone. That is right only if it had no bearing before.",
            f"Otherwise write diff({name}), or add pre({name}) to the formula.",
        )
        for name in specs[0].levels_beside_changes()
    ]
    setting = replace(study.setting, intermediate=intermediate)
    return replace(study, specs=specs, setting=setting, findings=[*study.findings, *findings])
