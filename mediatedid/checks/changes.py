"""What a panel says against a mediator taken to act at once, and through its change alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .. import thresholds
from .._typing import Floats
from ..errors import DiagnosticWarning
from ..estimands.natural import Natural
from ..findings import Finding, Kind
from ..formulas.expressions import POST, PRE, Moment, term
from ..formulas.mediators import Mediator
from ..panels.panel import Panel
from ..working.base import WorkingModels, merged
from ..working.sample import ARM_NAMES, CONTROL, TREATED, Sample
from .comparisons import Check, ComparisonExamination, Total
from .regressions import Untreated
from .statistics import Statistics, last_coefficient

LEVEL_MATTERS = Kind(
    "level_matters",
    "a mediator whose level matters beside its change",
    DiagnosticWarning,
    serious=True,
)
DELAYED_MEDIATOR = Kind(
    "delayed_mediator", "a mediator that acts with a delay", DiagnosticWarning, serious=True
)
#: The columns that are added: the baseline, its product with the change, and the mediator as it
#: would enter a period earlier.
BASELINE, PRODUCT, LAG = "baseline", "baseline times change", "lag"


def given_noise(finding: Finding) -> Finding:
    """Make a mere note of what noise in the mediator explains, for a result corrected for that."""
    if finding.kind not in (LEVEL_MATTERS, DELAYED_MEDIATOR):
        return finding
    kind = replace(finding.kind, category=None, serious=False)
    remedy = "The noise that this result corrects for would do that too."
    return Finding(kind, finding.detail, remedy, finding.numbers, finding.where)


class Changes(Check):
    """Adds a mediator's earlier values to an arm's outcome model, and tests each given the rest."""

    subject = "The mediator's earlier values"

    def __init__(self, examination: ComparisonExamination) -> None:
        super().__init__(examination)
        timing = examination.study.setting.timing
        self._tests_lag = timing is not None and timing.mediator_path is False
        self._roles = {
            name: role for spec in examination.study.specs for name, role in spec.roles.items()
        }

    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield (mediator, arm, column). Only a curve models the treated."""
        sample = models.sample
        within = merged(
            [()], (sample.rest(c, [sample.treatment]) for c in sample.layouts["outcome"])
        )
        for name in sample.mediators:
            columns = self._earlier(sample, self._roles[name])
            for place in [CONTROL] if isinstance(self.analysis, Natural) else [CONTROL, TREATED]:
                # Where most units lack a column, it would take them from the others' tests.
                added = {
                    key: c[place] for key, c in columns.items() if np.isnan(c[place]).mean() <= 0.5
                }
                if not added:
                    continue
                arm, known = sample.arms[place], ~np.isnan(list(added.values())).any(axis=0)
                pieces = {key: np.nan_to_num(column) for key, column in added.items()}
                arm = replace(arm.with_pieces(pieces), weights=arm.weights * known)
                for key in added:
                    layout = (*within, *((other,) for other in added if other != key), (key,))
                    if found := last_coefficient(sample, layout, {place: (arm, arm.outcome)}):
                        yield (name, ARM_NAMES[place], key), found

    def _earlier(self, sample: Sample, role: Mediator) -> dict[str, list[Floats]]:
        """Return each arm's values of the columns to add, if the mediator is a single number."""
        if (
            role.form == "other"
            or role.name in sample.levels
            or len(sample.mediator_terms[role.name]) > 1
        ):
            return {}

        def read(moment: Moment) -> list[Floats]:
            return sample.read(role.measure.expression, moment)

        columns, is_change = {}, role.measure.since is not None
        if (before := read(PRE))[CONTROL].ndim > 1:
            return {}
        if role.form == "change":
            centre = np.nanmean(before[CONTROL])
            columns[BASELINE] = [values - centre for values in before]
            columns[PRODUCT] = [(a - centre) * (b - a) for a, b in zip(before, read(POST))]
        if self._tests_lag:
            lagged = read(Moment("post", 1))
            if is_change:
                columns[LAG] = [a - b for a, b in zip(lagged, read(Moment("pre", 1)))]
            elif not np.array_equal(lagged[CONTROL], before[CONTROL], equal_nan=True):
                columns[LAG], columns["earlier level"] = lagged, before
        return columns

    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Report each mediator's clearest failure."""
        examination = self.examination
        tested = [t for t in totals if t.key[2] in (BASELINE, PRODUCT, LAG)]
        large = [t for t in tested if abs(t.value) > thresholds.WORTH_A_TEST * t.rough > 0]
        level = thresholds.MODEL_TEST_LEVEL / max(len(tested), 1)
        failures = examination.failures(self.statistics, large, level)
        clearest = {(f.branch, f.key[0]): f for f in sorted(failures, key=lambda f: abs(f.test.t))}
        for branch, (name, arm, column), test in clearest.values():
            yield examination.located(self._finding(name, arm, column, test.t), branch)

    def _finding(self, name: str, arm: str, column: str, t: float) -> Finding:
        """Open with a short sentence, since a warning has room for only that and the remedy."""
        natural = isinstance(self.analysis, Natural)
        what = "the split into direct and indirect" if natural else "the curve"
        evidence = f"the change in the outcome among the {arm} (t = {t:.1f}), so {what} may be off"
        if column == LAG:
            return DELAYED_MEDIATOR(
                f"Delayed mediator: {name} seems to act late. Its earlier values predict "
                f"{evidence}.",
                "Build the model with mediator_path=True.",
                t=t,
            )
        return LEVEL_MATTERS(
            f"Mediator's level: the baseline matters beside {term('diff', name)}. It predicts "
            f"{evidence}. That happens if the outcome is bounded, if the return to the mediator "
            "changes, or if the mediator is measured with error.",
            f"Compare with {term('pre', name)} added, which is itself biased if the groups differ "
            f"in a lasting level of {name}.",
            t=t,
        )


def of_regression(rows: Untreated, branches: int) -> Iterator[Finding]:
    """Report each mediator that acts late, or whose slope drifts, among a panel's untreated rows.

    A slope that changes over time is how a mediator's level matters beside its change. The lag is
    tested only under staggered adoption, as it is for the comparisons.
    """
    panel, found = rows.study.data, rows.selected
    assert isinstance(panel, Panel)
    mediators = list(rows.mediators())
    level = thresholds.MODEL_TEST_LEVEL / max(2 * len(mediators) * branches, 1)
    for name, _, values in mediators:
        now = values[found.rows] - values[found.rows].mean()
        # A bend would pass for a drift in a mediator that trends, so the square is held fixed.
        drift = {"square": now**2, "drift": now * (found.period - found.period.mean())}
        extended = rows.adding(drift)
        tests = {BASELINE: extended and extended.test("drift", ["square"])}
        if rows.study.setting.timing is not None:
            before = np.array(
                [np.full(len(panel.labels), -1), *map(panel.rows, found.periods[:-1])]
            )
            extended = rows.adding(
                {LAG: np.append(values, np.nan)[before[found.period, found.unit]]}
            )
            tests[LAG] = extended and extended.test(LAG)
        failed = {column: test.t for column, test in tests.items() if test and test.pvalue < level}
        if failed:
            column = max(failed, key=lambda column: abs(failed[column]))
            yield _regression_finding(name, column, failed[column])


def _regression_finding(name: str, column: str, t: float) -> Finding:
    """Name the default method, since a regression has one slope in the current value alone."""
    consequence = (
        f"among the untreated (t = {t:.1f}), so the split into direct and indirect may be off"
    )
    if column == LAG:
        return DELAYED_MEDIATOR(
            f"Delayed mediator: {name} seems to act late. Its earlier value predicts the outcome "
            f"{consequence}.",
            "Build the model with mediator_path=True, and use the default method.",
            t=t,
        )
    return LEVEL_MATTERS(
        f"Mediator's level: the return to {name} changes over time. Its slope drifts "
        f"{consequence}.",
        f"Compare with the default method and {term('pre', name)} added, which is itself biased if "
        f"the groups differ in a lasting level of {name}.",
        t=t,
    )
