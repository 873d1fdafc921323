"""A test of whether the outcome model bends enough in the mediator."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import thresholds
from ..engine.state import labelled
from ..errors import DiagnosticWarning, EstimationError
from ..estimands.natural import Natural
from ..findings import Finding, Kind
from ..study.study import Branch
from ..working.base import WorkingModels, merged
from ..working.growth import Growth
from ..working.parametric import Parametric
from ..working.regressors import Layout
from ..working.sample import ARM_NAMES, CONTROL, TREATED, Sample
from ..working.variables import numeric_term
from .comparisons import Check, Total
from .examination import Test
from .regressions import Untreated
from .statistics import Key, Statistics, last_coefficient

FUNCTIONAL_FORM = Kind(
    "functional_form",
    "an outcome model that is too straight in the mediator",
    DiagnosticWarning,
    serious=True,
)
POWERS = ("square", "cube")


class FunctionalForm(Check):
    """Adds the square and the cube of each mediator, as it enters, to an arm's outcome model."""

    subject = "The functional form"

    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield (term, arm, power). Only least squares is tested; among the treated, for curves."""
        if not isinstance(models, Parametric) or isinstance(models, Growth):
            return
        layouts = models.sample.layouts
        layout = layouts.get("arm", layouts["outcome"])
        if self.analysis.additive:
            layout = models.additive_layout(models.last)
        for arm in [CONTROL] if isinstance(self.analysis, Natural) else [CONTROL, TREATED]:
            yield from _powers(models.sample, merged(layout, layouts.get("intermediate", ())), arm)

    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Name each mediator's worst failure, with the terms to add."""
        examination = self.examination
        large = [t for t in totals if abs(t.value) > thresholds.WORTH_A_TEST * t.rough > 0]
        level = thresholds.MODEL_TEST_LEVEL / max(len(totals), 1)
        failures = sorted(
            examination.failures(self.statistics, large, level), key=lambda f: abs(f.test.t)
        )
        for branch, (term, arm, _), test in {(f.branch, f.key[0]): f for f in failures}.values():
            spec, lacking = examination.spec(branch), {t.key[2] for t in totals if t.key[0] == term}
            terms = [f"I({term}**{n})" for n, power in enumerate(POWERS, 2) if power in lacking]
            added, among, what = " + ".join(terms), "", "the split into direct and indirect"
            if not isinstance(self.analysis, Natural):
                added, among, what = f"{term} + {added}", f" among the {arm}", "the curve"
            if not isinstance(self.analysis, Natural) or "arm" in spec.sides:
                added = f"{spec.treatment}*({added})"
            finding = _finding(f"{term}{among}", test, what, added)
            yield examination.located(finding, branch)

    def table(self, keys: Sequence[Key]) -> pd.DataFrame:
        """Test some powers. Rows are mediator terms, within branches and a curve's arms."""
        try:
            by_branch = self.examination.test(self.statistics, keys) if keys else {}
        except EstimationError:  # the table then has no rows, and a note of the fit says why
            by_branch = {}
        by_arm = not isinstance(self.analysis, Natural)
        rows: dict[tuple[Any, ...], dict[str, Test]] = defaultdict(dict)
        for branch, tests in by_branch.items():
            for (term, arm, power), test in tests.items():
                if not np.isnan(test.t):
                    rows[(*branch, term, arm) if by_arm else (*branch, term)][power] = test
        names: list[Any] = [*self.examination.study.branch_levels, *[None] * (2 if by_arm else 1)]
        return _table(rows, names)


def of_regression(rows: Untreated, branches: int) -> Iterator[Finding]:
    """Name each mediator whose square or cube has a slope among a regression's untreated rows."""
    by_term = _regression_powers(rows, always=False)
    level = thresholds.MODEL_TEST_LEVEL / max(len(POWERS) * len(by_term) * branches, 1)
    for term, tests in by_term.items():
        if failed := {power: test for power, test in tests.items() if test.pvalue < level}:
            # A cube comes with its square, unless the formula has that already.
            count = 2 + ("cube" in failed)
            terms = [
                f"I({term}**{n})" for n in range(2, count + 1) if not _has_power(rows, term, n)
            ]
            added = [f"diff({each})" if rows.spec.shape == "panel" else each for each in terms]
            worst = max(failed.values(), key=lambda test: abs(test.t))
            yield _finding(term, worst, "the split into direct and indirect", " + ".join(added))


def regression_table(by_branch: Mapping[Branch, Untreated], levels: Sequence[str]) -> pd.DataFrame:
    """Test each mediator's powers in each branch's regression, as `FunctionalForm.table` does."""
    rows = {
        (*branch, term): tests
        for branch, untreated in by_branch.items()
        for term, tests in _regression_powers(untreated, always=True).items()
        if tests
    }
    return _table(rows, [*levels, None])


def _regression_powers(rows: Untreated, *, always: bool) -> dict[str, dict[str, Test]]:
    """Test each numeric mediator's square, and then its cube given the square."""
    by_term: dict[str, dict[str, Test]] = {}
    for _, term, everywhere in rows.mediators():
        values = everywhere[rows.selected.rows]
        untreated = values[rows.selected.untreated]
        if not len(untreated) or not np.ptp(untreated):
            continue
        standard = (values - untreated.mean()) / untreated.std()
        if extended := rows.adding(dict(zip(POWERS, (standard**2, standard**3)))):
            tests = (extended.test(p, POWERS[:n], always=always) for n, p in enumerate(POWERS))
            by_term[term] = {p: t for p, t in zip(POWERS, tests) if t and not np.isnan(t.t)}
    return by_term


def _has_power(rows: Untreated, term: str, power: int) -> bool:
    written = {name.replace(" ", "") for name in rows.observed.names}
    return f"I({term}**{power})".replace(" ", "") in written


def _finding(term: str, test: Test, what: str, added: str) -> Finding:
    return FUNCTIONAL_FORM(
        f"Functional form: the data reject the outcome model's form in {term} "
        f"(|t| = {abs(test.t):.1f} for an added square or cube), so {what} may be off.",
        f"Try adding {added} to the formula.",
        t=test.t,
    )


def _table(
    rows: Mapping[tuple[Any, ...], Mapping[str, Test]], names: Sequence[Any]
) -> pd.DataFrame:
    index = labelled(list(rows), names) if rows else []
    columns = ["t_square", "t_cube", "statistic", "pvalue"]
    return pd.DataFrame(list(map(_joint, rows.values())), index, columns, float)


def _joint(tests: Mapping[str, Test]) -> list[float]:
    """Return each power's t, the larger in size, and their p-value as independent statistics."""
    smallest = min(1 - 1e-16, *(test.pvalue for test in tests.values()))
    return [
        *(tests[power].t if power in tests else np.nan for power in POWERS),
        max(abs(test.t) for test in tests.values()),
        -np.expm1(len(tests) * np.log1p(-smallest)),
    ]


def _powers(sample: Sample, layout: Layout, arm: int) -> Statistics:
    """Skip powers that the model spans already, so binary and categorical mediators have none."""
    units = sample.arms[arm]
    for term in filter(None, (numeric_term(sample, name) for name in sample.mediators)):
        values = term.values[arm]
        if values.min() == values.max():
            continue
        standard = (values - values.mean()) / values.std()
        square = standard * standard
        powers = dict(zip((f"{term.name} {p}" for p in POWERS), (square, square * standard)))
        extended, columns = {arm: (units.with_pieces(powers), units.outcome)}, layout
        for power, name in zip(POWERS, powers):  # in turn, which makes them nearly independent
            columns = (*columns, (name,))
            if found := last_coefficient(sample, columns, extended):
                yield (term.name, ARM_NAMES[arm], power), found
