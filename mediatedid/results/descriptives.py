"""The report of `Results.describe`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..checks.comparisons import ComparisonExamination, WeightedComparison
from ..checks.regressions import RegressionExamination
from ..checks.run import examine
from ..errors import UnavailableError
from ..estimators.regression import descriptives as regression
from ..formulas.expressions import POST, Expression
from ..report.words import Words
from ..working import variables
from ..working.means import effective_size, standard_deviations
from ..working.overlap import Overlap
from ..working.sample import CONTROL, TREATED
from ..working.variables import ArmValues
from .display import Display
from .report import Exhibit, Report

_TITLES = {
    "treated": "Treated",
    "control": "Controls",
    "propensity": "Weighted on X",
    "pseudo_propensity": "Weighted on M, X",
}


class Descriptives(Report):
    """Means, standard deviations and counts by arm, before and after weighting.

    Print it, or export it like a table. The columns of each attribute are "treated", "control"
    and, for the controls under each model's weights, "propensity" and "pseudo_propensity".

    Attributes
    ----------
    means, deviations : DataFrame
        Indexed by role ("outcome", "mediator" or "covariate") and variable. Subgroups, treatment
        arms and the three comparisons of cross-sections add outer levels.
    two_by_two : DataFrame or None
        For cross-sections, each group's mean outcome and mediators "before" and "after", their
        "change", and the differences between the groups.
    counts : DataFrame
        The number of "units", and Kish's "effective" number under the column's weights.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(1000, seed=1)
    >>> report = md.MediatedDiD.from_formula("dY ~ G + M + x1", data).fit().describe()
    >>> bool(np.isclose(report.means.loc[("mediator", "M"), "treated"], data.M[data.G == 1].mean()))
    True
    """

    _title = "Descriptive Statistics"

    def __init__(self, result: Display) -> None:
        estimation = result._with_data("describe()")
        study = estimation.study("describe()")
        self._result, self._averaged, self._setting = result, study.averaged, study.setting
        self._levels = list(study.branch_levels)
        self._unweighted: list[bool] = []
        self.two_by_two: pd.DataFrame | None = None
        examination = examine(estimation, "describe()")
        self._of_rows = isinstance(examination, RegressionExamination)
        if isinstance(examination, RegressionExamination):
            self._blocks = regression.describe(study, examination.estimator, examination.numbers)
        elif isinstance(examination, ComparisonExamination):
            self._blocks = self._compared(examination)
        else:
            raise UnavailableError(f"method={result.method!r} has no describe(). Use the default.")
        self.means, self.deviations, self.counts = (
            pd.concat(dict(zip(self._blocks, frames)), names=self._levels)
            if self._levels
            else frames[0]
            for frames in zip(*self._blocks.values())
        )

    def _compared(
        self, examination: ComparisonExamination
    ) -> dict[tuple[Any, ...], regression.Frames]:
        """Return the means, deviations and counts of each branch's comparisons."""
        study, analysis = examination.study, examination.analysis
        if len(study.comparisons(examination.numbers[0])) > 1:
            self._levels.append("against")
        blocks: dict[tuple[Any, ...], _Mixture] = {}
        # The odds of parallel growth match totals of the outcome, not units' means.
        weighted = "propensity" in analysis.sides and study.setting.scale == "difference"
        for each in examination.comparisons(with_odds=weighted):
            self._unweighted.append(each.models.outcome_only)
            key = (*each.branch, each.comparison.group.title)[: len(self._levels)]
            if key not in blocks:
                outcome = examination.spec(each.branch).outcome.name
                blocks[key] = _Mixture(outcome, len(study.data.labels))
            stages = analysis.stages(each.models.sample) if weighted else ()
            blocks[key].add(each, stages)
        if study.setting.shape == "cross_sections":
            self.two_by_two = _two_by_two(examination)
        return {key: block.frames() for key, block in blocks.items()}

    def _exhibits(self) -> dict[str, Exhibit]:
        in_levels = self._of_rows or self._setting.shape == "cross_sections"
        roles = {"outcome": "Outcome" if in_levels else "Outcome (change)"}
        roles["mediator"] = "Mediators" if len(self._result.model.mediators) > 1 else "Mediator"
        roles |= {"covariate": "Covariates", "size": "Sample size"}
        schemes, rows, words = self._schemes, {}, Words()
        noun = "Observations" if self._of_rows else self._result.nobs_label
        for key, (means, deviations, counts) in self._blocks.items():
            block = self._heading(key)
            for (role, name), row in means.reindex(columns=schemes).iterrows():
                spread = deviations.loc[(role, name)].reindex(schemes)
                rows[block + roles[role], name] = np.column_stack([row, spread]).ravel().tolist()
            for name, kind in ((noun, "units"), ("Effective number", "effective")):
                sizes = [round(counts[s][kind]) if s in counts else np.nan for s in schemes]
                rows[block + roles["size"], name] = [x for n in sizes for x in (n, np.nan)]
        columns = pd.MultiIndex.from_product([[_TITLES[s] for s in schemes], ["Mean", "SD"]])
        frame = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), columns, object)
        exhibits = {"descriptives": Exhibit(frame, "Descriptive statistics", 3, self._legend())}
        if self.two_by_two is None:
            return exhibits
        table = self.two_by_two.rename(columns=str.capitalize)
        table.index = pd.MultiIndex.from_tuples(
            [
                (self._heading(key) + words(name), group.capitalize())
                for *key, name, group in table.index
            ]
        )
        return {"means": Exhibit(table, "Means by group and period"), **exhibits}

    @property
    def _schemes(self) -> list[str]:
        """The columns worth showing: the weighted ones only if some cell has a propensity."""
        return ["treated", "control"] if all(self._unweighted) else list(self.means.columns)

    def _heading(self, key: Sequence[Any]) -> str:
        words = Words().about([self._result])
        parts = [
            f"Against the {label}" if level == "against" else words.label(level, label)
            for level, label in zip(self._levels, key)
        ]
        return "".join(f"{part}: " for part in parts)

    def _legend(self) -> list[str]:
        if self._of_rows:
            return regression.legend(self._setting)
        schemes, lines = self._schemes, []
        if "propensity" in schemes:
            later = ", or given the mediator (M) too" if "pseudo_propensity" in schemes else ""
            lines.append(
                "Weighted columns give the controls their odds of treatment given the covariates "
                f"(X){later}."
            )
            if any(self._unweighted):
                lines[-1] += " Cells with too few treated for that count unweighted."
        if self._setting.shape == "cross_sections":
            lines.append("The treated are the treated group's rows after treatment.")
        if self._setting.absorb is not None:
            lines.append(
                f"The outcome and mediators are net of each {self._setting.absorb}'s level."
            )
        if self._setting.timing is not None:
            lines.append(
                "Cohorts and periods from adoption on count as in the overall effect. A unit that "
                "is a control until it adopts is counted in both arms."
            )
        elif self._averaged:
            lines.append("Cells count as in the overall effect.")
        if self._setting.weights is not None:
            lines.append("All columns use the sampling weights.")
        return lines

    def _notes(self) -> Sequence[str]:
        return self._result._raised_findings()


def _two_by_two(examination: ComparisonExamination) -> pd.DataFrame:
    """Return the means as they are in the data, with cells weighted as in the overall effect."""
    study, sums = examination.study, defaultdict[tuple[Any, ...], Floats](lambda: np.zeros(2))
    for branch, sizes in examination.sizes.items():
        spec = examination.spec(branch)
        expressions = {spec.outcome.name: spec.outcome.variables[0].expression}
        expressions |= {name: Expression.of(name) for name in spec.mediators}
        for number, size in sizes.items():
            comparisons, samples = zip(*examination.workshop.samples(number))
            # Each group after and then before, the treated first.
            arms = [samples[0].arms[TREATED], *(sample.arms[CONTROL] for sample in samples)]
            for name, expression in expressions.items():
                values = [study.data.values(expression, POST, arm.ids, None) for arm in arms]
                if values[0].ndim > 1:
                    continue
                means = np.array(
                    [np.average(v, weights=arm.weights) for v, arm in zip(values, arms)]
                )
                weight, difference = size / sum(sizes.values()), means[1::-1].copy()
                sums[(*branch, name, "treated")] += weight * means[1::-1]
                for comparison, pair in zip(comparisons[1::2], means[2:].reshape(-1, 2)):
                    sums[(*branch, name, comparison.group.population)] += (
                        weight * abs(comparison.sign) * pair[::-1]
                    )
                    difference -= comparison.sign * pair[::-1]
                sums[(*branch, name, "difference")] += weight * difference
    index = pd.MultiIndex.from_tuples(sums, names=[*study.branch_levels, "variable", None])
    table = pd.DataFrame(list(sums.values()), index, ["before", "after"])
    return table.assign(change=table["after"] - table["before"])


class _Mixture:
    """The mixture of one branch's comparisons, each weighted as its cell is."""

    def __init__(self, outcome: str, units: int) -> None:
        self._outcome, self._units = outcome, units
        self._shares: dict[str, Floats] = {}
        self._indicators: dict[tuple[str, str], bool] = {}
        self._moments: dict[str, dict[tuple[str, str], list[Any]]] = {}

    def add(self, each: WeightedComparison, stages: Sequence[int]) -> None:
        """Add a comparison. One without a propensity model leaves its controls unweighted."""
        sample, weight = each.models.sample, each.weight * abs(each.comparison.sign)
        plain = [variables.shares(arm.weights) for arm in sample.arms]
        schemes = {"treated": (TREATED, plain[TREATED]), "control": (CONTROL, plain[CONTROL])}
        for overlap in (Overlap(each.models, stage) for stage in stages):
            schemes[overlap.side] = CONTROL, overlap.shares
        by_role = {
            "outcome": [ArmValues(self._outcome, [arm.outcome for arm in sample.arms])],
            "mediator": list(variables.mediators(sample)),
            "covariate": list(variables.covariates(sample)),
        }
        for scheme, (arm, shares) in schemes.items():
            if scheme not in self._shares:
                self._shares[scheme], self._moments[scheme] = (
                    np.zeros(self._units),
                    defaultdict(list),
                )
            self._shares[scheme][sample.arms[arm].ids] += weight * shares
            for role, variable in ((role, v) for role, found in by_role.items() for v in found):
                self._indicators[role, variable.name] = variable.is_indicator
                moments = weight, *variable.moments(arm, shares)
                self._moments[scheme][role, variable.name].append(moments)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """Return the means, the standard deviations and the counts."""
        keys = sorted(
            self._indicators, key=lambda k: ("outcome", "mediator", "covariate").index(k[0])
        )
        index = pd.MultiIndex.from_tuples(keys, names=["role", "variable"])
        means, deviations, counts = {}, {}, {}
        for scheme, shares in self._shares.items():
            effective = effective_size(shares)
            counts[scheme] = {"units": np.count_nonzero(shares), "effective": effective}
            means[scheme], variances = np.transpose(
                [self._mixed(self._moments[scheme], k) for k in keys]
            )
            deviations[scheme] = standard_deviations(variances, effective)
        return pd.DataFrame(means, index), pd.DataFrame(deviations, index), pd.DataFrame(counts)

    def _mixed(self, moments: Mapping[Any, list[Any]], key: tuple[str, str]) -> tuple[float, float]:
        weights, means, variances = np.transpose(moments[key])
        if self._indicators[key]:  # a level that a cell lacks has a share of zero there
            share = weights @ means
            return share, max(share * (1 - share), 0.0)
        mean = np.average(means, weights=weights)
        return mean, np.average(variances + (means - mean) ** 2, weights=weights)
