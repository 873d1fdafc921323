"""The staggered-adoption model: read the user's data as a study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

from ._arguments import choice, strict, whole_number
from .description import ControlGroup, Line, Scale, Setting, Timing
from .designs.base import Design
from .designs.staggered import Staggered
from .designs.triple import ControlCohorts
from .errors import InputError, counted
from .fits import Model
from .formulas.formula import Specification
from .panels.adoption import Adoption
from .panels.calendar import Declaration
from .panels.panel import Panel
from .panels.rows import RowUnits
from .results.kinds import (
    StaggeredControlledResults,
    StaggeredCrossFitResults,
    StaggeredNaturalResults,
)
from .study.setup import Missing, Setup, as_cross_sections, with_groups
from .study.study import Study
from .working.families import Link

BasePeriod = Literal["varying", "universal"]
Window = tuple[float | None, float | None]


class StaggeredMediatedDiD(
    Model[StaggeredNaturalResults, StaggeredControlledResults, StaggeredCrossFitResults]
):
    """Mediation when units adopt a lasting treatment at different times.

    Each cohort at each time is a two-period problem, as in Callaway and Sant'Anna (2021). This
    goes beyond the paper. Build one with `from_panel` or `from_cross_sections`, then call `fit`,
    `fit_controlled` or `fit_crossfit`.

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

    def __init__(self, study: Any = None, *data: Any, **keywords: Any) -> None:
        super().__init__(study)
        self._check_reading()

    def __repr__(self) -> str:
        cohorts = counted(len({cell.label[-2] for cell in self._study.cells}), "cohort")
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
        periods: Iterable[object] | None = None,
        freq: str | None = None,
        never: object = None,
        control_group: ControlGroup = "not_yet",
        anticipation: int = 0,
        base_period: BasePeriod = "varying",
        window: Window | None = None,
        mediator_path: bool = False,
        scale: Scale = "difference",
        treatment: str = "G",
        mediator: str | Sequence[str] | None = "M",
        treated: Any = None,
        control: Any = None,
        eligible: Any = None,
        propensity: str | None = None,
        pseudo_propensity: str | None = None,
        trend: str | None = None,
        link: Link = "logit",
        weights: Any = None,
        subset: Any = None,
        missing: Missing = "drop",
    ) -> "StaggeredMediatedDiD":
        """Build a model from a long panel, which may be unbalanced.

        Parameters
        ----------
        formula, data, unit, time
            As in `MediatedDiD.from_panel`. Covariates, weights and ``pre(M)`` come from each
            cell's base period.
        periods, freq
            As in `MediatedDiD.from_panel`. Adoption dates, bases and event times follow them.
        never : optional
            The value, or a list of the values, that mark the never treated in a column of
            adoption dates. None in a list stands for blanks. By default they are guessed.
        control_group : {"not_yet", "never"}, default "not_yet"
            Whether units that adopt later serve as controls beside the never treated.
        anticipation : int, default 0
            Periods before adoption in which units may already respond.
        base_period : {"varying", "universal"}, default "varying"
            Before adoption, compare each period with the one before it, or with the cohort's
            last untreated period. That one is then the reference, and is not in ``params``.
        window : (first, last), optional
            Fit only these event times. Either may be None.
        mediator_path : bool, default False
            Adjust for the mediator in every period since the base and, under ``diff()``, for its
            change into the base. Otherwise its earlier values are assumed not to act.
        scale : {"difference", "ratio"}, default "difference"
            Whether, without treatment, the groups' means would change by the same amount or grow
            at the same rate. "ratio" suits counts and outcomes with zeros.
        treatment : str, default "G"
            A treated-now indicator, or the period of first treatment, with 0, a missing value
            or a later date for the never treated. Inside the formula it marks the cell's cohort.
        mediator, treated, control, propensity, pseudo_propensity, trend, link
            As in `MediatedDiD.from_formula`.
        eligible, weights, subset, missing
            As in `MediatedDiD.from_formula`.

        Returns
        -------
        StaggeredMediatedDiD

        Examples
        --------
        >>> import mediatedid as md
        >>> panel = md.datasets.simulate_staggered(600, periods=4, seed=1)
        >>> md.StaggeredMediatedDiD.from_panel("Y ~ G + diff(M) + x", panel, "id", "t")
        <StaggeredMediatedDiD 'Y ~ G + diff(M) + x', 3 cohorts>
        """
        setup = Setup(
            "panel",
            formula,
            data,
            treatment,
            mediator,
            sides={
                "propensity": propensity,
                "pseudo_propensity": pseudo_propensity,
                "trend": trend,
            },
            link=link,
            weights=weights,
            subset=subset,
            missing=missing,
            eligible=eligible,
            scale=scale,
        )
        path = choice("mediator_path", mediator_path, (False, True))
        timing = _timing(control_group, anticipation, base_period, window, path)
        panel = setup.panel(unit, time, Declaration(periods, freq))
        return cls(_study(setup, panel, treated, control, timing, never))

    @classmethod
    @strict
    def from_cross_sections(
        cls,
        formula: str,
        data: Any,
        time: Any,
        *,
        group: Any = None,
        absorb: Any = None,
        periods: Iterable[object] | None = None,
        freq: str | None = None,
        never: object = None,
        control_group: ControlGroup = "not_yet",
        anticipation: int = 0,
        base_period: BasePeriod = "varying",
        window: Window | None = None,
        treatment: str = "G",
        mediator: str | Sequence[str] | None = "M",
        treated: Any = None,
        control: Any = None,
        eligible: Any = None,
        propensity: str | None = None,
        pseudo_propensity: str | None = None,
        trend: str | None = None,
        link: Link = "logit",
        weights: Any = None,
        subset: Any = None,
        missing: Missing = "drop",
    ) -> "StaggeredMediatedDiD":
        """Build a model from repeated cross-sections, in which nobody is seen twice.

        This assumes more than a panel does: nothing hidden may drive both the mediator and the
        outcome's level.

        Parameters
        ----------
        formula, data, time, absorb
            As in `MediatedDiD.from_cross_sections`.
        group : str, optional
            The level at which treatment starts, such as the state.
        treatment : str, default "G"
            The period in which the row's group is first treated or, with `group`, a treated-now
            indicator.
        periods, freq, never, control_group, anticipation, base_period, window
            As in `from_panel`.
        mediator, treated, control, propensity, pseudo_propensity, trend, link
            As in `MediatedDiD.from_formula`.
        eligible, weights, subset, missing
            As in `MediatedDiD.from_formula`.

        Returns
        -------
        StaggeredMediatedDiD

        Examples
        --------
        >>> import mediatedid as md
        >>> survey = md.datasets.simulate_cross_sections(1000, 3, seed=1, cohorts=[2, 3])
        >>> formula = "Y ~ first*(M + x)"
        >>> md.StaggeredMediatedDiD.from_cross_sections(formula, survey, "t", treatment="first")
        <StaggeredMediatedDiD 'Y ~ first*(M + x)', 2 cohorts>
        """
        setup = Setup(
            "cross_sections",
            formula,
            data,
            treatment,
            mediator,
            sides={
                "propensity": propensity,
                "pseudo_propensity": pseudo_propensity,
                "trend": trend,
            },
            link=link,
            weights=weights,
            subset=subset,
            missing=missing,
            eligible=eligible,
        )
        timing = _timing(control_group, anticipation, base_period, window, None)
        rows = setup.rows(time, Declaration(periods, freq))
        group = rows.level_of_treatment(group, absorb)
        study = _study(setup, rows, treated, control, timing, never, group, absorb)
        return cls(with_groups(study, group, absorb))


def _study(
    setup: Setup,
    data: Panel | RowUnits,
    treated: Any,
    control: Any,
    timing: Timing,
    never: object,
    group: Any = None,
    absorb: Any = None,
) -> Study:
    arms: dict[Any, Staggered] = {}  # of the first outcome

    def design(spec: Specification) -> Design:
        def of_arm(label: Any) -> Design:
            adoption = Adoption(data, spec, label, timing.anticipation, control, group, never)
            staggered = Staggered(adoption, timing)
            arms.setdefault(label, staggered)
            found = setup.by_eligibility(
                data, spec, staggered, ControlCohorts(data, spec, adoption.first)
            )
            if isinstance(data, RowUnits):
                return as_cross_sections(found, data, spec, absorb, adoption.first)
            return found

        return setup.by_arm(treated, control, of_arm)

    return setup.study(data, design, lambda: _setting(data, timing, arms))


def _setting(data: Panel | RowUnits, timing: Timing, arms: Mapping[Any, Staggered]) -> Setting:
    adoption: list[Line] = [
        (name if len(arms) == 1 else f"{name}, {label}", text)
        for label, staggered in arms.items()
        for name, text in staggered.adoption.facts
    ]
    references, first = (
        {staggered.reference for staggered in arms.values()},
        next(iter(arms.values())),
    )
    timing = replace(timing, cohorts=max(len(each.adoption.cohorts) for each in arms.values()))
    if first.calendar.has_uneven_steps:
        listed = first.calendar.declared.periods is not None
        timing = replace(timing, uneven_steps="declared" if listed else "guessed")
    return Setting(
        "panel" if isinstance(data, Panel) else "cross_sections",
        adoption=tuple(adoption),
        unit=data.unit_name if isinstance(data, Panel) else None,
        time=first.calendar.name,
        timing=replace(timing, has_never_treated=first.has_never),
        reference=references.pop() if len(references) == 1 else None,
    )


def _timing(
    control_group: ControlGroup,
    anticipation: int,
    base_period: BasePeriod,
    window: Any,
    path: bool | None,
) -> Timing:
    return Timing(
        choice("control_group", control_group, ("not_yet", "never")),
        whole_number("anticipation", anticipation, 0),
        choice("base_period", base_period, ("varying", "universal")) == "universal",
        None if window is None else _window(window),
        path,
    )


def _window(window: Any) -> Window:
    if isinstance(window, list | tuple) and len(window) == 2:
        first, last = window
        given = [end for end in window if end is not None]
        if all(isinstance(end, Real) for end in given) and given == sorted(given):
            return first, last
    raise InputError(
        f"window takes the first and the last event time, as in (-3, 5), not {window!r}."
    )
