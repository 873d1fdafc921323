"""The typed description of a fit: its variables, options, counts and cells."""

from collections.abc import Mapping, Sequence

from ..description import Description, Resampling
from ..estimands.base import Estimand
from ..estimators.base import Estimator
from ..estimators.cells import CellFailure, CellFit
from ..findings import Finding
from ..inference.estimates import Estimates
from ..study.study import Study
from .census import Census
from .state import CellRecord, CellTable, RowFacts, labelled


def description(
    study: Study,
    estimator: Estimator,
    estimand: Estimand,
    fits: Sequence[CellFit],
    skipped: int,
    census: Census,
    estimates: Estimates,
) -> Description:
    """Describe a fit from its cells. The estimator and the estimand then add what they know."""
    spec, covariance, resampling = study.spec, study.covariance, None
    if estimates.draws is not None:
        resampling = Resampling(covariance.reps, len(estimates.draws), covariance.seed)
    elif estimates.wild is not None:
        resampling = Resampling(covariance.reps, covariance.reps, covariance.seed)
    forms: dict[str, str] = {
        name: form for each in study.specs for name, form in each.forms.items()
    }
    about = Description(
        title=f"{study.design.title} {estimand.title}".strip(),
        subject=None if estimand.gives_effects else estimand.title,
        formula=study.formula,
        outcome=study.outcome,
        treatment=spec.treatment,
        mediators=study.mediators,
        covariates=tuple(spec.terms("covariates")),
        forms=forms if study.setting.shape == "panel" else {},
        method=estimator.name,
        cov_type=covariance.name,
        cov_options=dict(covariance.options),
        setting=study.setting,
        counts=census.counts(),
        resampling=resampling,
        cells=len(fits) + skipped if study.averaged else 0,
        cells_skipped=skipped,
        sized_by_rows=study.sized_by_rows,
    )
    about = estimator.describe(about, study, estimand, fits)
    return estimand.describe(about, [log for fit in fits for log in fit.remarks.logs])


def row_facts(study: Study, fits: Sequence[CellFit], estimates: Estimates) -> list[RowFacts]:
    """Return the facts of each estimated cell. Only effects count in the controls' mean."""
    sizes = estimates.values.reshape(len(fits), -1)[:, -1].tolist()
    rows = []
    for fit, size in zip(fits, sizes):
        weight = size if study.averaged else fit.treated
        weight = weight if study.cells[fit.number].role == "effect" else 0.0
        alone, rebalanced = int(fit.remarks.outcome_only), int(fit.remarks.rebalanced)
        base = study.cells[fit.number].base_time
        rows.append(
            RowFacts(fit.outcomes.control_mean, weight, 1, alone, rebalanced, base_time=base)
        )
    return rows


def cell_table(
    study: Study,
    fits: Sequence[CellFit],
    failures: Sequence[CellFailure],
    losses: Mapping[int, Sequence[Finding]],
) -> CellTable:
    """Return the record of every cell of a design with averages, given what each one lost."""
    both: list[CellFit | CellFailure] = [*fits, *failures]
    cohorts, records, labels = dict[object, int](), [], []
    for fit in sorted(both, key=lambda fit: fit.number):
        cell = study.cells[fit.number]
        cohort = cohorts.setdefault(cell.cohort, len(cohorts))
        facts = cohort, cell.event_time, cell.role, fit.treated, fit.controls
        labels.append(cell.label)
        if isinstance(fit, CellFailure):
            records.append(CellRecord(*facts, estimated=False, notes=fit.cause))
            continue
        remarks = fit.remarks
        said = [*losses.get(fit.number, ()), *remarks.data_findings, *remarks.findings]
        records.append(
            CellRecord(
                *facts,
                estimated=True,
                notes=" ".join(dict.fromkeys(said)),
                outcome_model_only=remarks.outcome_only,
                balancing_weights=remarks.rebalanced,
            )
        )
    index = labelled(labels, study.design.levels)
    return CellTable(index, records, dict(study.design.averages), study.design.order)
