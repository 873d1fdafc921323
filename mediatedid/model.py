"""The two-period model: read the user's data as a study."""

from collections.abc import Iterable, Sequence
from typing import Any

from ._arguments import strict
from .description import Scale, Setting, Shape
from .designs.base import Design
from .designs.two_periods import TwoPeriods
from .fits import Model
from .formulas.formula import Specification
from .panels.calendar import Declaration, Span
from .panels.data import Data
from .results.controlled import ControlledResults
from .results.natural import CrossFitResults, NaturalResults
from .study.setup import Missing, Setup, as_cross_sections, with_groups
from .working.families import Link


class MediatedDiD(Model[NaturalResults, ControlledResults, CrossFitResults]):
    """Mediation in a two-group, two-period difference-in-differences design.

    Build one with `from_panel`, `from_formula` or `from_cross_sections`, then call `fit`,
    `fit_controlled` or `fit_crossfit`.

    Attributes
    ----------
    nobs : int
        The units, or in cross-sections the rows, that have every value.

    References
    ----------
    Deng, Y., Wei, H. and Ouyang, Z. (2026). *Difference-in-Differences with a Mediator*.
    arXiv:2604.24049. doi:10.48550/arXiv.2604.24049.
    """

    def __init__(self, study: Any = None, *data: Any, **keywords: Any) -> None:
        super().__init__(study)
        self.nobs = self._check_samples()

    def __repr__(self) -> str:
        return f"<MediatedDiD {self.formula!r}, {self.nobs:,} units>"

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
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
    ) -> "MediatedDiD":
        """Build a model from data with one row per unit.

        Parameters
        ----------
        formula : str
            The outcome model δ in patsy's notation, with the outcome's change on the left, as
            in ``"dY ~ G*M*(x1 + x2)"``. ``"y1 + y2 ~ ..."`` fits several outcomes. It is
            run as Python code.
        data : DataFrame
            Of pandas, polars or Dask, or a Parquet dataset. It is never changed.
        treatment : str, default "G"
            The column that marks the treated group. Inside the formula it is 0 or 1.
        mediator : str or list of str, default "M"
            The mediator, or several in causal order. None gives the total effect alone.
        treated : optional
            The treated group's label, unless the column is 0/1 or boolean. A list of labels
            gives several treatment arms, each against `control`.
        control : optional
            The control group's label, if the column holds more than two. A list is pooled.
        eligible : str or array, optional
            A 0/1 column that says who in a treated place can be affected. It makes the design a
            triple difference, whose treatment column marks the places.
        propensity : str, optional
            The right side of π. By default the formula's, less treatment and mediators.
        pseudo_propensity : str, optional
            The right side of ϖ. By default the formula's, less the treatment.
        trend : str, optional
            The right side of ν, the outcome's change among controls. By default ν follows from
            the outcome model and regressions of its mediator columns on the covariates.
        link : {"logit", "probit"}, default "logit"
            For both propensities.
        weights : str or array, optional
            Sampling weights.
        subset : array or str, optional
            The rows to use: a boolean array or column, or labels of the index.
        missing : {"drop", "raise"}, default "drop"
            What to do about units with missing values.

        Returns
        -------
        MediatedDiD

        Examples
        --------
        >>> import mediatedid as md
        >>> md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", md.datasets.simulate(500, seed=1))
        <MediatedDiD 'dY ~ G + M + x1 + x2', 500 units>
        """
        setup = Setup(
            "wide",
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
        rows = setup.rows()

        def design(spec: Specification) -> Design:
            def of_arm(arm: Any) -> Design:
                return setup.by_eligibility(
                    rows, spec, TwoPeriods(rows.arms(spec, arm, control), None)
                )

            return setup.by_arm(treated, control, of_arm)

        return cls(setup.study(rows, design, lambda: Setting("wide")))

    @classmethod
    @strict
    def from_panel(
        cls,
        formula: str,
        data: Any,
        unit: Any,
        time: Any,
        *,
        pre: Any = None,
        post: Any = None,
        periods: Iterable[object] | None = None,
        freq: str | None = None,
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
    ) -> "MediatedDiD":
        """Build a model from a long panel.

        The left side is evaluated in each period and differenced. Mediators come from the post
        period; covariates and weights come from the pre period, as does ``pre(M)``;
        ``diff(M)`` is the mediator's change. The treatment column may mark the treated group or
        who is treated now.

        Parameters
        ----------
        formula : str
            With the outcome's level on the left, as in ``"y ~ G + diff(M) + x"``.
        data : DataFrame
            One row per unit and period.
        unit, time : str
            Columns or index levels.
        pre, post : optional
            The periods to compare. Needed if there are more than two, or they are plain text.
            Lists of periods are averaged by unit.
        periods : list, optional
            Every period in order of time, written as in `time`, including those with no rows.
            Lags and event times count them. By default the list is guessed from the column.
        freq : str, optional
            The pandas period alias that the dates or codes in `time` stand for, such as "M",
            "W-SAT" for weeks that end on Saturday, or "Y-JUN" for years that end in June.
        scale : {"difference", "ratio"}, default "difference"
            Whether, without treatment, the groups' means would change by the same amount or grow
            at the same rate. "ratio" suits counts and outcomes with zeros.
        treatment, mediator, treated, control, propensity, pseudo_propensity, trend, link
            As in `from_formula`.
        eligible, weights, subset, missing
            As in `from_formula`.

        Returns
        -------
        MediatedDiD

        Examples
        --------
        >>> import pandas as pd
        >>> import mediatedid as md
        >>> wide = md.datasets.simulate(500, seed=1).reset_index(names="id")
        >>> long = pd.wide_to_long(wide, "Y", i="id", j="t")
        >>> md.MediatedDiD.from_panel("Y ~ G + M + x1", long, unit="id", time="t").nobs
        500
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
        panel = setup.panel(unit, time, Declaration(periods, freq))
        span = panel.calendar.choose(pre, post)

        def design(spec: Specification) -> Design:
            def of_arm(arm: Any) -> Design:
                return setup.by_eligibility(
                    panel, spec, TwoPeriods(panel.arms(spec, span, arm, control), span)
                )

            return setup.by_arm(treated, control, of_arm)

        return cls(
            setup.study(panel, design, lambda: _setting("panel", panel, span, unit=panel.unit_name))
        )

    @classmethod
    @strict
    def from_cross_sections(
        cls,
        formula: str,
        data: Any,
        time: Any,
        *,
        pre: Any = None,
        post: Any = None,
        periods: Iterable[object] | None = None,
        freq: str | None = None,
        group: Any = None,
        absorb: Any = None,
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
    ) -> "MediatedDiD":
        """Build a model from repeated cross-sections, in which nobody is seen twice.

        The groups' composition may change. This assumes more than a panel does: nothing hidden
        may drive both the mediator and the outcome's level.

        Parameters
        ----------
        formula : str
            With the outcome's level on the left. Each row brings its own period's values.
        data : DataFrame
            One row per observation.
        time : str
            A column or index level.
        pre, post : optional
            As in `from_panel`. The rows of several periods are pooled.
        periods, freq
            As in `from_panel`.
        absorb : str, optional
            Groups, such as states, whose own levels to take out of the outcome and the mediators.
            It does the work of their fixed effects. Fits then cluster by it, unless told otherwise.
        group : str, optional
            The level at which treatment starts, such as the state. Needed only if the treatment
            column marks who is treated now, and not the treated group in both periods.
        treatment, mediator, treated, control, propensity, pseudo_propensity, trend, link
            As in `from_formula`.
        eligible, weights, subset, missing
            As in `from_formula`.

        Returns
        -------
        MediatedDiD

        Examples
        --------
        >>> import mediatedid as md
        >>> survey = md.datasets.simulate_cross_sections(1000, seed=1)
        >>> md.MediatedDiD.from_cross_sections("Y ~ G*(M + x)", survey, time="t").nobs
        2000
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
        rows = setup.rows(time, Declaration(periods, freq))
        assert rows.calendar is not None
        span = rows.calendar.choose(pre, post)
        group = rows.level_of_treatment(group, absorb)

        def design(spec: Specification) -> Design:
            def of_arm(arm: Any) -> Design:
                groups = TwoPeriods(rows.arms(spec, arm, control, group, span), span)
                return as_cross_sections(
                    setup.by_eligibility(rows, spec, groups), rows, spec, absorb
                )

            return setup.by_arm(treated, control, of_arm)

        study = setup.study(rows, design, lambda: _setting("cross_sections", rows, span))
        return cls(with_groups(study, group, absorb))


def _setting(shape: Shape, data: Data, span: Span, unit: str | None = None) -> Setting:
    assert data.calendar is not None
    compared = data.calendar.listed(span.pre), data.calendar.listed(span.post)
    return Setting(shape, unit=unit, time=data.calendar.name, compared=compared)
