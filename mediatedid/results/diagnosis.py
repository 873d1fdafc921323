"""The report of `Results.diagnose`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arguments import choice, strict
from .._typing import Floats
from ..checks import form
from ..checks.balance import UNWEIGHTED, balance
from ..checks.comparisons import ComparisonExamination, Totals, WeightedComparison
from ..checks.regressions import RegressionExamination
from ..checks.run import examine
from ..checks.statistics import Key
from ..engine.state import labelled
from ..errors import InputError, UnavailableError, counted
from ..estimators.regression import descriptives
from ..report import plots
from ..report.words import Words, level_name
from ..working.means import effective_size
from ..working.overlap import Overlap
from ..working.sample import CONTROL, TREATED
from .display import Display
from .report import Exhibit, Report

_LARGEST, _WEAKEST, _SCORES = 5, 10, 20_000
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
_CELL_COLUMNS = {
    "weight": "Weight",
    "effective_controls": "Eff. controls",
    "largest_weight": "Top weight",
    "largest_difference": "Imbalance",
    "poor_overlap": "Poor overlap",
}


class Diagnosis(Report):
    """Overlap, balance and functional form. Print it, export it like a table, or plot it.

    Where a fit has several cells (cohorts and periods, subgroups or treatment arms), those from
    adoption on count by the size of their treated group. After repeated cross-fitting the report
    describes the first split. Curves have no pseudo-propensity. The regressions have no weights:
    their `overlap` and `largest_weights` are empty, their `cells` have only the weight, and their
    `balance` sets the treated rows against the untreated.

    Attributes
    ----------
    overlap : DataFrame
        Scores by arm, effective sample size and largest weight, for both propensity models.
    largest_weights : DataFrame
        The controls with the most weight, and their shares of it.
    balance : DataFrame
        Treated minus control means in pooled standard deviations, unweighted and weighted by
        each model. A squared mediator is centred at the treated mean first. In cross-sections
        the three comparisons' differences add up with their signs, as the effects do.
    functional_form : DataFrame
        For each numeric mediator as it enters, t statistics of an added square and cube among
        controls, the larger in size, and their joint p-value. Curves test both arms. Empty when
        the model leaves no such term to add.
    cells : DataFrame
        Each cell's weight, its fewest effective controls, its largest weight and standardised
        difference after weighting, and whether its overlap is poor.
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

    _title = "Diagnostics"

    def __init__(self, result: Display) -> None:
        examination = examine(result._with_data("diagnose()"), "diagnose()")
        self._weights: dict[str, _Weights] = {}
        self._unweighted = 0
        if isinstance(examination, ComparisonExamination):
            self._of_comparisons(examination)
        elif isinstance(examination, RegressionExamination):
            self._of_regressions(examination)
        else:
            raise UnavailableError(f"method={result.method!r} has no diagnose(). Use the default.")
        self.failures = result.findings

    def _of_regressions(self, examination: RegressionExamination) -> None:
        """Fill in the parts that need no weights, by setting treated rows against untreated."""
        study = examination.study
        masses = {branch: sum(sizes.values()) for branch, sizes in examination.sizes.items()}
        described = descriptives.describe(study, examination.estimator, examination.numbers)
        differences = [
            (means["treated"] - means["control"]) / np.sqrt((deviations**2).mean(axis=1)) * share
            for branch, (means, deviations, _) in described.items()
            for share in [masses[branch] / sum(masses.values())]
        ]
        each = pd.concat(differences).drop("outcome", level="role").dropna()
        self.balance = (
            each.groupby(level="variable", sort=False).sum().rename_axis(None).to_frame(UNWEIGHTED)
        )
        self.functional_form = form.regression_table(
            dict(examination.untreated()), study.branch_levels
        )
        self.overlap, self.largest_weights = pd.DataFrame(), pd.DataFrame()
        numbers = [
            (n, size / masses[b])
            for b, cells in examination.sizes.items()
            for n, size in cells.items()
        ]
        index = labelled([study.cells[number].label for number, _ in numbers], study.design.levels)
        self.cells = pd.DataFrame({"weight": [weight for _, weight in numbers]}, index)

    def _of_comparisons(self, examination: ComparisonExamination) -> None:
        """Fill in every part, from each comparison's working models."""
        study, powers_of = examination.study, form.FunctionalForm(examination)
        masses = {branch: sum(sizes.values()) for branch, sizes in examination.sizes.items()}
        self._weights = defaultdict(lambda: _Weights(len(study.data.labels)))
        totals, rows, unweighted = Totals(), defaultdict(list), set()
        powers: dict[Key, None] = {}
        for each in examination.comparisons(with_odds=True):
            share = masses[each.branch] / sum(masses.values())
            each = each._replace(branch=(), weight=each.weight * share)
            stages = examination.analysis.stages(each.models.sample)
            overlaps = [Overlap(each.models, stage) for stage in stages]
            signs = sum(abs(comparison.sign) for comparison in study.comparisons(each.number))
            for overlap in overlaps:
                weight = each.weight * abs(each.comparison.sign) / signs
                self._weights[overlap.side].add(each, overlap, weight)
            differences = list(balance(each.models, stages))
            totals.add(each, iter(differences))
            powers |= dict.fromkeys(key for key, _ in powers_of.statistics(each.models))
            gaps = [abs(found.value) for (scheme, *_), found in differences if scheme != UNWEIGHTED]
            rows[each.number].append(_cell_row(each.weight, overlaps, max(gaps, default=0.0)))
            if each.models.outcome_only:
                unweighted.add(each.number)
        self._weights, self._unweighted = dict(self._weights), len(unweighted)
        self.overlap = pd.DataFrame({side: w.statistics() for side, w in self._weights.items()})
        shares = pd.DataFrame({side: weights.shares for side, weights in self._weights.items()})
        top = shares[shares.any(axis=1)].max(axis=1).nlargest(_LARGEST).index
        self.largest_weights = shares.loc[top].set_axis(study.data.labels[top])
        table: dict[str, dict[str, float]] = defaultdict(dict)
        for _, (scheme, name, power), value, _ in totals:
            table[f"{name} {power}".strip()][scheme] = value
        self.balance = pd.DataFrame(list(table.values()), list(table), [UNWEIGHTED, *shares], float)
        self.functional_form = powers_of.table(list(powers))
        index = labelled([study.cells[number].label for number in rows], study.design.levels)
        self.cells = pd.DataFrame(map(_worst, rows.values()), index)

    def _exhibits(self) -> dict[str, Exhibit]:
        exhibits = self._of_weights() if self._weights else {}
        exhibits["balance"] = Exhibit(_titled(self.balance), "Balance: standardised differences")
        if not self._weights:
            note = "Treated rows less untreated ones. The regression needs no balance in levels."
            exhibits["balance"] = replace(exhibits["balance"], notes=[note])
        if len(self.functional_form):
            tests = self.functional_form.set_axis(["t, square", "t, cube", "max |t|", "p"], axis=1)
            caption = "Functional form: powers of the mediator added"
            exhibits["functional_form"] = Exhibit(tests, caption)
        if len(self.cells) > 1 and self._weights:
            exhibits["cells"] = self._weakest()
        return exhibits

    def _of_weights(self) -> dict[str, Exhibit]:
        overlap = self.overlap.astype(object)
        for row in ("controls", "effective_controls", "trimmed"):
            overlap.loc[row] = np.array([round(count) for count in overlap.loc[row]], dtype=object)
        where = f" in {counted(self._unweighted, 'cell')}" if len(self.cells) > 1 else ""
        none = [f"There is no propensity model{where}, so scores are constant and weights even."]
        overlap = _titled(overlap.rename(index=_OVERLAP_ROWS))
        largest = _flat(_titled(self.largest_weights), "Control")
        return {
            "overlap": Exhibit(overlap, "Overlap", 3, none if self._unweighted else []),
            "largest_weights": Exhibit(largest, "Controls with the largest weight shares", 4),
        }

    def _weakest(self) -> Exhibit:
        cells = self.cells.reset_index(drop=True)
        order = cells.sort_values(
            ["poor_overlap", "largest_weight"], ascending=False, kind="stable"
        )
        frame = self.cells.iloc[np.sort(order.index[:_WEAKEST])]
        frame = frame.assign(poor_overlap=np.where(frame["poor_overlap"], "yes", "no"))
        corner = ", ".join(map(level_name, frame.index.names))
        frame = _flat(frame, corner).rename(columns=_CELL_COLUMNS)
        caption = (
            "Cells" if len(frame) == len(cells) else f"The {_WEAKEST} cells with least overlap"
        )
        legend = (
            "Under the worse of the models: the effective number of controls, the largest share of "
            "the weight, and the largest standardised difference after weighting."
        )
        return Exhibit(frame, caption, {_CELL_COLUMNS["effective_controls"]: 0}, [legend])

    def _facts(self) -> Sequence[tuple[str, str]]:
        facts = [("Serious findings", str(len(self.failures) or "none"))]
        if len(self.cells) > 1:
            facts.insert(0, ("Cells", f"{len(self.cells):,}, weighted by their treated"))
        return facts

    def _notes(self) -> Sequence[str]:
        return self.failures

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["propensity", "pseudo_propensity", "balance"] | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Draw the scores by arm and the balance, and return the axes.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw. Given a single one and no `kind`, the balance is drawn.
        kind : {"propensity", "pseudo_propensity", "balance"}, optional
            One panel; by default all.
        labels : dict, optional
            Display names of the variables.
        """
        kinds: list[Any] = [*self._weights, "balance"]
        if kind is None and self._weights and not hasattr(ax, "plot"):
            axes = plots.new_axes(len(kinds), (4 * len(kinds), 4)) if ax is None else ax
            if len(axes) != len(kinds):
                raise InputError(
                    f"Pass {['two', 'three'][len(kinds) - 2]} axes, or one with kind=."
                )
            return np.array([self.plot(one, kind=k, labels=labels) for one, k in zip(axes, kinds)])
        if choice("kind", kind or "balance", kinds) == "balance":
            return plots.balance(ax, self.balance.rename(index=Words(labels)))
        title = f"{str(kind).replace('_', '-').capitalize()} score"
        return plots.overlap(ax, *self._weights[str(kind)].scores, title)


class _Weights:
    """One propensity model's scores, and each control's share of its weight, over comparisons."""

    def __init__(self, units: int) -> None:
        self.shares, self._beyond = np.zeros(units), 0.0
        self._controls, self._trimmed = np.zeros((2, units), dtype=bool)
        self._scores: tuple[list[Floats], ...] = ([], [])
        self._ends: tuple[list[float], ...] = ([], [])

    def add(self, each: WeightedComparison, overlap: Overlap, weight: float) -> None:
        """Add a comparison. Of several, each gives quantiles in proportion to its weight."""
        ids = each.models.sample.arms[CONTROL].ids
        self.shares[ids] += weight * overlap.shares
        self._controls[ids] = True
        self._beyond += weight * overlap.beyond
        for arm in (CONTROL, TREATED):
            scores = overlap.probabilities(arm)
            self._ends[arm].extend((scores.min(), scores.max()))
            if arm == CONTROL and overlap.trimmed:
                self._trimmed[ids[np.argsort(scores)[-overlap.trimmed :]]] = True
            if weight < 1:
                count = int(np.ceil(weight * _SCORES))
                places = (np.arange(count) + 0.5) * len(scores) / count
                scores = np.sort(scores)[places.astype(int)]
            self._scores[arm].append(scores)

    @property
    def scores(self) -> tuple[Floats, Floats]:
        """The fitted probabilities of the controls, and of the treated."""
        return np.concatenate(self._scores[CONTROL]), np.concatenate(self._scores[TREATED])

    def statistics(self) -> pd.Series:
        """Summarise the scores and the weights."""
        arms = zip(self.scores, self._ends)
        scores = [x for arm, ends in arms for x in (min(ends), np.median(arm), max(ends))]
        counts = self._controls.sum(), effective_size(self.shares), self._trimmed.sum()
        return pd.Series(
            [*scores, self._beyond, self.shares.max(), *counts], list(_OVERLAP_ROWS), float
        )


def _titled(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: name.replace("_", "-").capitalize())


def _flat(frame: pd.DataFrame, corner: str) -> pd.DataFrame:
    """Give each row one label, so that outer levels do not become headings."""
    return frame.set_axis(pd.Index(list(frame.index), name=corner, tupleize_cols=False))


def _cell_row(weight: float, overlaps: Sequence[Overlap], difference: float) -> dict[str, Any]:
    rows = [(weight, o.effective, o.shares.max(), difference, bool(o.is_poor)) for o in overlaps]
    return _worst([dict(zip(_CELL_COLUMNS, row)) for row in rows])


def _worst(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        name: (min if name == "effective_controls" else max)(row[name] for row in rows)
        for name in _CELL_COLUMNS
    }
