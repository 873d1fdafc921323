"""Refusing at the start a job that cannot fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from ..errors import EstimationError, counted
from ..estimators.cells import Fitter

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


def limit() -> float:
    """Return the memory of this machine, or of the container if that has less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):  # the file holds "max" if there is no limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(allowed)
    return min(limits)


def refuse_too_large(fitter: Fitter, cells: int) -> None:
    """Stop before any cell is fitted."""
    size = needed(fitter, cells)
    if size < 2**28 or size < (available := limit()):
        return
    remedies = []
    if fitter.study.setting.timing is not None:
        remedies.append("fit fewer event times with window=")
    if fitter.study.covariance.splits_arms:
        remedies.append("lower reps= or use the default cov_type")
    if fitter.ways[0] is None:
        remedies.append("pass cluster= (sums by cluster take little room)")
    remedies += ["ask for fewer estimates", "use a sample of the units"]
    raise EstimationError(
        f"{counted(cells, 'cell')} of {counted(len(fitter.study.data.labels), 'unit')} need about "
        f"{size / 2**30:,.1f} GiB of memory, and there are {available / 2**30:,.1f}. You can "
        f"{', or '.join(remedies)}."
    )


def refuse_unit_level(fitter: Fitter, cells: int) -> None:
    """Stop before making influence values by unit that a clustered fit did without."""
    size = 2 * _BYTES * cells * sum(fitter.report.shape) * len(fitter.study.data.labels)
    if size > limit():
        raise EstimationError(
            f"Every unit's influence values need about {size / 2**30:,.1f} GiB of memory. To save "
            "the result without them, pass remove_data=True."
        )
