"""The report of `NaturalResults.diagnose`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from ..analyses.natural import Natural
from ..diagnostics.balance import balance
from ..diagnostics.overlap import Overlap
from ..diagnostics.specification import functional_form
from ..engine.origin import Origin
from ..errors import EstimationError, InputError
from ..matrices.sample import CONTROL, TREATED
from ..report import plots
from ..report.table import frame_grid
from ..working.parametric import Parametric
from .report import Report

if TYPE_CHECKING:
    from ..report.summary import Summary

_LARGEST = 5
_OVERLAP_ROWS = {
    "control_min": "Controls: lowest score",
    "control_median": "Controls: median score",
    "control_max": "Controls: highest score",
    "treated_min": "Treated: lowest score",
    "treated_median": "Treated: median score",
    "treated_max": "Treated: highest score",
    "treated_beyond": "Share of treated above all controls",
    "largest_weight": "Largest share of the weight",
    "controls": "Controls",
    "effective_controls": "Effective sample size",
    "trimmed": "Trimmed",
}


class Diagnosis(Report):
    """Overlap, balance and functional form. Print it, export it like a table, or plot it.

    After repeated cross-fitting it describes the first split.

    Attributes
    ----------
    overlap : DataFrame
        Scores by arm, effective sample size and largest weight, for both propensity models.
    largest_weights : DataFrame
        The controls with the most weight, and their shares of it.
    balance : DataFrame
        Treated minus control means in pooled standard deviations, unweighted and weighted by
        each model. A squared mediator is centred at the treated mean first.
    functional_form : DataFrame
        For each numeric mediator, t statistics of an added square and cube among controls, the
        larger in size, and its p-value. Empty when the model leaves no such term to add.
    failures : list of str
        The serious findings, which also appear under the fit's summary.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> report = md.MediatedDiD.from_formula("dY ~ G*M*(x1 + x2)", data).fit().diagnose()
    >>> report.failures
    []
    """

    def __init__(self, origin: Origin) -> None:
        study = origin.study("diagnose()")
        assert isinstance(origin.analysis, Natural)
        models, estimator, labels = study.fitted()[0], origin.analysis.estimator, study.data.labels
        sample = models.sample
        self._overlaps = [Overlap(models, stage, estimator.trim) for stage in (0, models.last)]
        self.overlap = pd.concat([found.statistics() for found in self._overlaps], axis=1)
        shares = pd.DataFrame({found.side: found.shares for found in self._overlaps})
        top = shares.max(axis=1).nlargest(_LARGEST).index
        self.largest_weights = shares.loc[top].set_axis(labels[sample.arms[CONTROL].ids[top]])
        self.balance, imbalance = balance(sample, *self._overlaps)

        layout = None
        if isinstance(models, Parametric):  # a learner has no form to test
            layout = sample.layouts.get("arm", sample.layouts["outcome"])
            if estimator.method == "regression":
                layout = models.additive_layout(models.last)
        self.functional_form, misfit = functional_form(sample, layout)
        self.failures = [
            *(str(note) for found in self._overlaps for note in found.poor()),
            *(imbalance if estimator.reweights else []),
            *(misfit if estimator.method != "ipw" else []),
        ]

    def summary(self) -> "Summary":
        """Return the report's tables and notes."""
        from ..report.summary import Summary

        def titled(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.rename(columns=lambda name: name.replace("_", "-").capitalize())

        overlap = self.overlap.astype(object)
        for row in ("controls", "effective_controls", "trimmed"):
            overlap.loc[row] = np.array([round(count) for count in overlap.loc[row]], dtype=object)
        grids = [
            frame_grid(titled(overlap.rename(index=_OVERLAP_ROWS)), 3, "Overlap"),
            frame_grid(titled(self.largest_weights), 4, "Controls with the largest weight shares"),
            frame_grid(titled(self.balance), 3, "Balance: standardised differences"),
        ]
        if len(self.functional_form):
            form = self.functional_form.set_axis(["t, square", "t, cube", "max |t|", "p"], axis=1)
            grids.append(frame_grid(form, 3, "Functional form: powers of the mediator added"))
        verdict = [("Serious findings", str(len(self.failures) or "none"))]
        return Summary("Diagnostics", [], verdict, grids, self.failures)

    @strict
    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw the scores by arm and the balance, and return the axes.

        Parameters
        ----------
        ax : Axes or sequence of three Axes, optional
            Where to draw. Given a single one and no `kind`, the balance is drawn.
        kind : {"propensity", "pseudo_propensity", "balance"}, optional
            One panel; by default all three.
        """
        kinds = ["propensity", "pseudo_propensity", "balance"]
        if kind is None and not hasattr(ax, "plot"):
            axes = plots.new_axes(3, (12, 4)) if ax is None else ax
            if len(axes) != len(kinds):
                raise InputError("Pass three axes, or one with kind=.")
            return np.array([self.plot(own, kind=name) for own, name in zip(axes, kinds)])
        if choice("kind", kind or "balance", kinds) == "balance":
            return plots.balance(ax, self.balance)
        found = self._overlaps[kinds.index(str(kind))]
        title = f"{found.side.replace('_', '-').capitalize()} score"
        return plots.overlap(ax, found.probabilities(CONTROL), found.probabilities(TREATED), title)


def findings(origin: Origin) -> list[str]:
    """Return the serious findings of a fit."""
    study = origin.studies[0]
    if (
        study.design.levels
        or study is not origin.source
        or not isinstance(origin.analysis, Natural)
    ):
        return []
    try:
        return Diagnosis(origin).failures
    except EstimationError as error:
        return [f"Diagnostics could not be run. {error}"]
