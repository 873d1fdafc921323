"""Sorting a study's cells by the regression that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...designs.base import Cell, Design, Schedule
from ...errors import InputError
from ...study.study import Study


class ScheduledCell(NamedTuple):
    """A cell by its number, with the design's own `cells` that it stands for and their `schedules`.

    It stands for just itself, unless the estimator pools several.
    """

    number: int
    cells: Sequence[Cell]
    schedules: Sequence[Schedule]

    @classmethod
    def of(cls, number: int, design: Design, cells: Sequence[Cell]) -> "ScheduledCell":
        """Ask a design for the schedules of some cells."""
        schedules = [schedule for cell in cells if (schedule := design.schedule(cell)) is not None]
        if len(schedules) < len(cells):
            raise InputError("The design gives no schedule for some cells. Use the default method.")
        return cls(number, cells, schedules)


def by_regression(study: Study, cells: Sequence[ScheduledCell]) -> list[list[ScheduledCell]]:
    """Put together those cells of one branch whose schedules have the same units and timing."""
    groups: list[list[ScheduledCell]] = []
    for cell in cells:
        for schedule in cell.schedules:
            if not _equal(schedule.among, cells[0].schedules[0].among):
                raise InputError(
                    f"by={study.setting.by!r} puts a unit in different subgroups over time, and a "
                    "fixed-effects regression needs one. Group by a column that is fixed for each "
                    "unit, or use the default method."
                )
            if not _same_timing(schedule, cell.schedules[0]):
                raise InputError(
                    "One coefficient needs one schedule, and this design has several. Use "
                    "method='two_stage', which fits a regression for each, or the default method."
                )
        like = (g for g in groups if _same_timing(g[0].schedules[0], cell.schedules[0]))
        if (group := next(like, None)) is None:
            groups.append([cell])
        else:
            group.append(cell)
    return groups


def _same_timing(first: Schedule, second: Schedule) -> bool:
    return (
        first.periods == second.periods
        and _equal(first.cohorts, second.cohorts)
        and _equal(first.untreated, second.untreated)
    )


def _equal(first: Floats | Bools | Ints | None, second: Floats | Bools | Ints | None) -> bool:
    """Compare two arrays, which is quick if a design hands out the same one each time."""
    if first is None or second is None or first is second:
        return first is second
    return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
