"""Who a panel loses between the two periods, and whether they were unlike those who stay."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import thresholds
from .._typing import Bools, Floats, Ints
from ..engine.notes import cell_name
from ..errors import DiagnosticWarning
from ..findings import Finding, Kind
from ..formulas.expressions import BASE, PRE, Expression
from ..formulas.formula import Specification
from ..panels.calendar import Span
from ..panels.panel import Panel
from ..study.study import Study
from ..working.sample import ARM_NAMES
from .examination import Examination, Followed

ATTRITION = Kind("attrition", "units lost between the periods")
SELECTIVE_ATTRITION = Kind(
    "selective_attrition", "leavers who differ from stayers", DiagnosticWarning, serious=True
)


class _Gap(NamedTuple):
    """Leavers minus stayers at baseline, in standard deviations and given the covariates."""

    pvalue: float
    size: float
    variable: str
    who: str


def attrition(examination: Examination) -> Iterator[Finding]:
    """Give each branch's loss by arm in the cell that loses most, and any gap at baseline."""
    study = examination.study
    for branch in examination.sizes:
        losses, gaps, spec = {}, [], examination.spec(branch)
        for cell in examination.followed(branch):
            groups = _groups(study, spec, cell)
            losses[cell.label] = {who: float(left.mean()) for who, (_, left) in groups.items()}
            for who, (ids, left) in groups.items():
                gaps += _gaps(study, spec, cell.span, ids, left, who)
        label = max(losses, key=lambda label: sum(losses[label].values()), default=())
        if not any(losses.get(label, {}).values()):
            continue
        lost = " and ".join(
            f"{share:.0%} of the {who}" for who, share in reversed(losses[label].items())
        )
        where = f" in cell {cell_name(label)}" if len(label) > len(branch) else ""
        detail = f"Attrition: {lost} who were seen before are lost{where}."
        level = thresholds.BALANCE_TEST_LEVEL / max(len(gaps), 1) / len(examination.sizes)
        clear = [
            gap for gap in gaps if gap.pvalue < level and abs(gap.size) > thresholds.ATTRITION_GAP
        ]
        if not clear:
            yield examination.in_sample(ATTRITION(detail), branch)
            continue
        gap = max(clear, key=lambda gap: abs(gap.size))
        detail += (
            f" Among the {gap.who}, the leavers' {gap.variable} was {abs(gap.size):.2f} standard "
            f"deviations {'higher' if gap.size > 0 else 'lower'} at baseline, so every effect "
            "may be off."
        )
        remedy = "Unless you have, pass weights= of one over each unit's chance of staying."
        yield examination.located(SELECTIVE_ATTRITION(detail, remedy, difference=gap.size), branch)


def _groups(study: Study, spec: Specification, cell: Followed) -> dict[str, tuple[Ints, Bools]]:
    """Return each arm's units that have an outcome before, and mark those that the cell loses."""
    panel, groups = study.data, dict(zip(ARM_NAMES, cell.arms))
    assert isinstance(panel, Panel)
    if len(panel.leavers_of_no_arm) and not study.branch_levels:
        groups = {"units": np.concatenate([*cell.arms, panel.leavers_of_no_arm])}
    outcome, found = spec.outcome.variables[0].expression, {}
    for who, ids in groups.items():
        if len(ids) and (stay := cell.stay[ids]).all():
            found[who] = ids, ~stay
        elif (seen := ~np.isnan(panel.values(outcome, PRE, ids, cell.span))).any():
            found[who] = ids[seen], ~cell.stay[ids[seen]]
    return found


def _gaps(
    study: Study, spec: Specification, span: Span, ids: Ints, left: Bools, who: str
) -> list[_Gap]:
    if min(left.sum(), (~left).sum()) < thresholds.FEW_PER_ARM:
        return []
    covariates = [v for v in spec.variables[1:] if v.at in (BASE, PRE) and v.since is None]
    given = [study.data.values(v.expression, v.at, ids, span) for v in covariates]
    regressors = np.column_stack([np.ones(len(ids)), *given, left])
    tested = {spec.outcome.name: spec.outcome.variables[0].expression}
    tested |= {name: Expression.of(name) for name in spec.mediators}
    gaps = []
    for name, expression in tested.items():
        values = study.data.values(expression, PRE, ids, span)
        if values.ndim == 1:
            known = ~np.isnan(values) & ~np.isnan(regressors).any(axis=1)
            clusters = study.cluster_of_units()[ids[known]]
            if found := _last_slope(regressors[known], values[known], clusters):
                gaps.append(_Gap(*found, name, who))
    return gaps


def _last_slope(regressors: Floats, values: Floats, clusters: Ints) -> tuple[float, float] | None:
    """Return the clustered p-value of the leavers' dummy, and its size in standard deviations."""
    left, others = regressors[:, -1], regressors[:, :-1]
    fewest = min(len(np.unique(clusters[left == has_left])) for has_left in (0, 1))
    if fewest < thresholds.TOO_FEW:
        return None
    both = np.column_stack([left, values])
    dummy, rest = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
    if dummy @ dummy < 1e-9 or rest.std() <= 1e-9 * values.std():
        return None
    slope = dummy @ rest / (dummy @ dummy)
    scores = np.bincount(clusters - clusters.min(), dummy * (rest - slope * dummy)) / (
        dummy @ dummy
    )
    # The few leavers' own spread is a noisy guide, so that of all units sets a floor.
    error = max(np.linalg.norm(scores), rest.std() / np.sqrt(dummy @ dummy))
    pvalue = 2 * special.stdtr(fewest - 1, -abs(slope / error))
    return float(pvalue), float(slope / values.std())
