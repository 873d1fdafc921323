"""Refusing at the start a job that cannot fit in memory."""

from ..errors import counted
from ..estimators.cells import Fitter
from ..limits import check_memory

_BYTES = 8


def needed(fitter: Fitter, cells: int) -> float:
    """Return about the bytes that some cells' influence values and joint covariance take."""
    study, (reported, stored) = fitter.study, fitter.report.shape
    units = len(study.data.labels)
    clusters = [units if codes is None else int(codes.max()) + 1 for codes in fitter.ways]
    # A cell has its own cohort and about half of the other units.
    share = 0.5 if study.averaged else 1.0
    influence = share * cells * (stored + 0.5) * sum(clusters)
    factor = (
        cells * (reported + 1 + 2 * stored) * sum(min(count, cells * stored) for count in clusters)
    )
    more = study.covariance.bytes_needed(clusters[0], cells, reported)
    return float(_BYTES * (influence + factor)) + more


def refuse_too_large(fitter: Fitter, cells: int) -> None:
    """Stop before any cell is fitted."""
    remedies = []
    if fitter.study.setting.timing is not None:
        remedies.append("fit fewer event times with window=")
    if fitter.study.covariance.splits_arms:
        remedies.append("lower reps= or use the default cov_type")
    if fitter.ways[0] is None:
        remedies.append("pass cluster= (sums by cluster take little room)")
    remedies += ["ask for fewer estimates", "use a sample of the units"]
    what = f"{counted(cells, 'cell')} of {counted(len(fitter.study.data.labels), 'unit')}"
    check_memory(needed(fitter, cells), what, remedies)


def refuse_unit_level(fitter: Fitter, cells: int) -> None:
    """Stop before making influence values by unit that a clustered fit did without."""
    size = 2 * _BYTES * cells * sum(fitter.report.shape) * len(fitter.study.data.labels)
    check_memory(size, "The units' influence values", ["save without them, with remove_data=True"])
