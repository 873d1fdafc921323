"""From the user's arguments to a study: first the model's, then a fit's."""

from collections import ChainMap
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import limits
from .._arguments import choice
from .._typing import Bools, Floats, Ints
from ..columns.frame import Frame, role_name
from ..columns.values import plain, shown
from ..description import Scale, Setting, Shape
from ..designs.base import Cell, Design
from ..designs.cross_sections import CrossSections, Strata
from ..designs.nested import Nested, Subdesign
from ..designs.places import Places
from ..designs.triple import ControlCohorts, Triple, read_eligibility, with_places
from ..errors import InferenceWarning, InputError, calling_frame, counted
from ..findings import Kind
from ..formulas.formula import Specification, specify
from ..formulas.terms import one_for_each_outcome
from ..inference.covariances.base import Covariance
from ..panels.calendar import Declaration, Span
from ..panels.data import Data
from ..panels.losses import Loss, Reason
from ..panels.panel import Panel
from ..panels.rows import RowUnits
from ..panels.spellings import as_list
from ..working.families import LINKS, Link
from . import scales
from .study import Study

Missing = Literal["drop", "raise"]

UNCLUSTERED = Kind(
    "unclustered",
    "standard errors that ignore the level of treatment",
    InferenceWarning,
    serious=True,
)

_MOST_GROUPS = 100  # more are surely the values of a continuous variable


@dataclass
class Setup:
    """The arguments that all constructors share. It reads the formulas in the caller's scope."""

    shape: Shape
    formula: str
    data: Any
    treatment: str
    mediator: str | Sequence[str] | None
    sides: Mapping[str, str | None] = field(default_factory=dict)
    link: Link = "logit"
    weights: Any = None
    subset: Any = None
    missing: Missing = "drop"
    eligible: Any = None
    scale: Scale = "difference"

    def __post_init__(self) -> None:
        choice("link", self.link, LINKS)
        choice("missing", self.missing, ("drop", "raise"))
        choice("scale", self.scale, ("difference", "ratio"))
        if self.scale == "ratio" and (self.shape != "panel" or self.eligible is not None):
            raise InputError(
                "scale='ratio' needs each unit's outcome before and after, and two groups. Use "
                "from_panel, without eligible=."
            )
        self._frame, caller = Frame(self.data, self.subset), calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        roles: dict[str, Any] = {"treatment": self.treatment, "mediator": self.mediator}
        try:
            formulas = one_for_each_outcome(self.formula)
            mediators = len(as_list(self.mediator))
            limits.FORMULAS.check(len(formulas) * mediators, "Each outcome with each mediator")
            self._specs = [
                specify(each, self._frame, scope, overrides=self.sides, shape=self.shape, **roles)
                for each in formulas
            ]
        except RecursionError:
            raise InputError(
                "An expression in the formula is too long. Compute it first, as a column."
            ) from None

    def rows(self, time: Any = None, declared: Declaration | None = None) -> RowUnits:
        """Read the data with a unit in each row."""
        return RowUnits(self._frame, self._specs[0], self.weights, self.missing, time, declared)

    def panel(self, unit: Any, time: Any, declared: Declaration) -> Panel:
        """Read the data as a long panel."""
        return Panel(self._frame, self._specs[0], unit, time, self.weights, self.missing, declared)

    def by_arm(self, treated: Any, control: Any, design: Callable[[Any], Design]) -> Design:
        """Return the design for one treated label, or for each of a list."""
        if not isinstance(treated, list | tuple | np.ndarray | pd.Index):
            return design(treated)
        labels = [plain(label) for label in treated]
        if control is None or not labels or len({*labels} - {*as_list(control)}) < len(labels):
            raise InputError(
                "Several treatment arms need distinct labels and a control apart from them, as in "
                f"treated=['cash', 'training'], control='none'; not {labels} and {control!r}."
            )
        return Nested("arm", [Subdesign(label, design(label)) for label in labels])

    def by_eligibility(
        self, data: Data, spec: Specification, design: Design, cohorts: ControlCohorts | None = None
    ) -> Design:
        """Make a design a triple difference, if the user named who is eligible."""
        if self.eligible is None:
            return design
        marks = read_eligibility(data, self.eligible, role_name(self.eligible, "eligible"))
        return Triple(design, marks, spec, cohorts)

    def study(
        self, data: Data, design: Callable[[Specification], Design], setting: Callable[[], Setting]
    ) -> Study:
        """Give each outcome its design. The setting is asked for once those have read the data."""
        specs = [data.spec, *map(data.include, self._specs[1:])]
        branches = [Subdesign(s.outcome.name, design(s), formula=n) for n, s in enumerate(specs)]
        for spec in specs:
            scales.check(data, spec, self.scale)
        completed = replace(
            setting(),
            readings=tuple(data.facts),
            weights=None if self.weights is None else role_name(self.weights, "array"),
            eligible=None if self.eligible is None else role_name(self.eligible, "eligible"),
            scale=self.scale,
        )
        return Study(
            data,
            specs,
            Nested("outcome", branches) if len(specs) > 1 else branches[0].design,
            completed,
            self.formula if len(specs) > 1 else data.spec.formula,
            link=self.link,
            findings=list(data.notes),
            losses=list(data.losses),
        )


def as_cross_sections(
    design: Design, rows: RowUnits, spec: Specification, absorb: Any, cohorts: Floats | None = None
) -> Design:
    """Turn a design over time into comparisons of rows, in each treatment arm."""
    strata = None
    if absorb is not None:
        strata = Strata(role_name(absorb, "absorb"), rows.frame.codes(absorb, "absorb"))
    elif rows.strata is not None:
        strata = Strata(rows.strata[0], rows.strata[1].astype(np.intp))
    elif cohorts is not None:
        strata = Strata("cohorts", pd.factorize(cohorts)[0])
    return CrossSections(design, rows, spec, strata, absorbed=absorb is not None)


def with_groups(study: Study, group: Any, absorb: Any) -> Study:
    """Record the groups that cross-sections are treated in, and those that are absorbed.

    The absorbed ones are the default clusters, unless they split a group that is treated as one.
    """
    names = [None if source is None else role_name(source, "group") for source in (group, absorb)]
    clusters, frame = absorb, study.data.frame
    if group is not None and absorb is not None:
        pairs = np.column_stack([frame.codes(group, "group"), frame.codes(absorb, "absorb")])
        if pd.DataFrame(pairs[pairs.min(axis=1) >= 0]).drop_duplicates()[0].duplicated().any():
            clusters = group
    setting = replace(study.setting, group=names[0], absorb=names[1])
    return replace(study, setting=setting, absorbed=absorb, default_clusters=clusters)


def for_fit(
    study: Study,
    covariance: Covariance,
    clusters: Sequence[Any] | None,
    by: Any,
    each_mediator: bool = False,
) -> Study:
    """Give a model's study the covariance, clusters and subgroups of one fit."""
    asked = clusters
    if clusters is None:
        clusters = [] if study.default_clusters is None else [study.default_clusters]
    defaults = ["cluster"] if len(clusters) == 1 else ["first clusters", "second clusters"]
    codes = {
        role_name(source, default): study.data.groups(source, "cluster")
        for source, default in zip(clusters, defaults)
    }
    if len(codes) < len(clusters):
        raise InputError("The two ways of clustering have the same name. Give two columns.")
    labels = study.data.frame.labels(clusters[0], "cluster")[1] if clusters else None
    covariance = replace(covariance, clusters=codes)
    study = replace(study, covariance=covariance, cluster_labels=labels)
    if study.setting.eligible is not None:
        study = _with_places(study)
    if study.setting.group is not None and not clusters and asked is None:
        detail = (
            f"Treatment is assigned by {study.setting.group}, but standard errors take each row "
            "as independent, and are too small if its rows share shocks."
        )
        finding = UNCLUSTERED(detail, f"Pass cluster={study.setting.group!r}.")
        study = replace(study, findings=[*study.findings, finding])
    study = study if by is None else _by_group(study, by)
    return _each_mediator(study) if choice("each_mediator", each_mediator, (False, True)) else study


def _with_places(study: Study) -> Study:
    """Give a triple difference its places: the groups of cross-sections, or else the clusters."""
    data, clusters = study.data, study.covariance.clusters
    groups = next(iter(clusters.items()), None)
    if study.absorbed is not None:
        groups = study.setting.absorb or "group", data.frame.codes(study.absorbed, "absorb")
    elif isinstance(data, RowUnits) and data.strata is not None:
        groups = data.strata[0], data.strata[1].astype(np.intp)
    if groups is None:
        return study
    design, findings = with_places(
        study.design,
        Places.of(*groups, data),
        study.cluster_of_units() if clusters else None,
        declared=study.absorbed is not None or study.setting.group is not None,
    )
    return replace(study, design=design, findings=[*study.findings, *findings])


def _within_outcomes(design: Design, wrap: Callable[[Design], Design], formulas: int = 1) -> Design:
    """Wrap a design, or that of each outcome, which then has so many formulas."""
    if not isinstance(design, Nested) or design.levels[0] != "outcome":
        return wrap(design)
    return Nested(
        "outcome",
        [b._replace(design=wrap(b.design), formula=b.formula * formulas) for b in design.branches],
    )


def _each_mediator(study: Study) -> Study:
    """Give each mediator a formula of its own, for each outcome."""
    if not (mediators := study.mediators):
        raise InputError("each_mediator=True needs mediators. List them with mediator=.")

    def by_mediator(design: Design) -> Design:
        return Nested(
            "mediator", [Subdesign(m, design, formula=n) for n, m in enumerate(mediators)]
        )

    specs = [spec.with_only(mediator) for spec in study.specs for mediator in mediators]
    design = _within_outcomes(study.design, by_mediator, len(mediators))
    return replace(study, specs=specs, design=design)


def _by_group(study: Study, by: Any) -> Study:
    """Split a study into subgroups, whose variable leaves the formulas."""
    name, spec = role_name(by, "group"), study.spec
    if isinstance(by, list | tuple) and len(by) == 1:
        return _by_group(study, by[0])
    mediators = study.mediators
    if isinstance(by, str) and by in (spec.treatment, *mediators):
        example = f", such as by='pre({mediators[0]})' in a panel" if mediators else ""
        raise InputError(
            f"by={by!r} would split the sample on the treatment or on its consequence. Group by "
            f"something fixed before treatment{example}."
        )
    baseline = isinstance(by, str) and by.replace(" ", "").startswith("pre(")
    when = _WhenRead(study.averaged, baseline)
    found = {span: study.data.grouping(by, span) for span in set(map(when, study.cells))}
    first, *others = (labels for _, labels in found.values())
    labels = list(first.append(others).unique().sort_values() if others else first)
    if not 1 < len(labels) <= _MOST_GROUPS:
        raise InputError(
            f"by={name!r} gives {counted(len(labels), 'group')} ({shown(labels)}), and must give "
            f"between 2 and {_MOST_GROUPS}. Cut a continuous variable into a few classes first."
        )
    lacking = np.flatnonzero(np.any([codes < 0 for codes, _ in found.values()], axis=0))
    losses = [Loss(Reason.NO_SUBGROUP, lacking, f"with no value of {name!r}")] * bool(len(lacking))
    groups = [(plain(label), _Subgroup(when, _members(found, label))) for label in labels]

    def by_group(design: Design) -> Design:
        return Nested("group", [Subdesign(label, design, among) for label, among in groups])

    specs = [each.without(by) if isinstance(by, str) else each for each in study.specs]
    return replace(
        study,
        specs=specs,
        formula=specs[0].formula if len(specs) == 1 else study.formula,
        design=_within_outcomes(study.design, by_group),
        setting=replace(
            study.setting, by=name, subgroups=tuple(shown([label]) for label in labels)
        ),
        losses=[*study.losses, *losses],
    )


def _members(
    found: Mapping[Span | None, tuple[Ints, pd.Index]], label: Any
) -> dict[Span | None, Bools]:
    """Mark one subgroup's units in each of the spans in which the groups were read."""
    return {
        span: np.append(labels == label, False)[codes] for span, (codes, labels) in found.items()
    }


@dataclass(frozen=True)
class _WhenRead:
    """Gives the periods in which a cell reads the grouping variable.

    Among cells that are averaged, only a `baseline` value may differ from cell to cell.
    """

    averaged: bool
    baseline: bool

    def __call__(self, cell: Cell) -> Span | None:
        if not self.averaged or cell.span is None:
            return cell.span
        first = min(*cell.span.pre, *cell.span.post)
        return Span((first,), (first + 1,)) if self.baseline else None


@dataclass(frozen=True)
class _Subgroup:
    """Gives one subgroup's units in each cell."""

    when: _WhenRead
    members: Mapping[Span | None, Bools]

    def __call__(self, cell: Cell) -> tuple[Hashable, Bools]:
        return self.when(cell), self.members[self.when(cell)]
