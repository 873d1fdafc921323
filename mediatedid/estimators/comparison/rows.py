"""The rows that comparisons use. A unit that lacks anything a cell needs leaves it whole."""

from collections.abc import Sequence

import numpy as np

from ...errors import EstimationError
from ...panels.losses import Loss, Reason
from ...study.study import Study
from ..usage import Usage


def usage(study: Study, cells: Sequence[int], skipped: Sequence[int]) -> Usage:
    """Account for the rows of some estimated cells and of some skipped ones, with no fitting."""
    account = Usage(study)
    for numbers, estimated in ((cells, True), (skipped, False)):
        for number in numbers:
            try:
                _enter(account, study, number, estimated=estimated)
            except EstimationError:  # the design has no comparison here, or a lag is out of reach
                _enter_periods(account, study, number)
    return account.finished()


def _enter(account: Usage, study: Study, number: int, *, estimated: bool) -> None:
    """Enter one cell, whose comparisons share their treated, their periods and their formula."""
    data, comparisons = study.data, study.comparisons(number)
    first, marks = comparisons[0], np.zeros((2, len(data.labels)), dtype=bool)
    spec, span = study.specs[study.cells[number].formula].with_lags(first.lags), first.span
    marks[1, first.treated] = True
    for comparison in comparisons:
        marks[int(comparison.group.count_as_treated), comparison.controls] = True
    offered = np.flatnonzero(marks[0] | marks[1])
    by_design = [loss for comparison in comparisons for loss in comparison.losses]
    losses = [*by_design, *data.incomplete(spec, offered, span, study.with_clusters)]
    account.offer(offered, treated=first.treated)
    for loss in losses:
        account.offer(loss.ids)
        account.lose(loss, data.rows_of(spec, loss.ids, span))
        marks[:, loss.ids] = False
    account.note_cell(number, losses, len(offered) + sum(len(loss.ids) for loss in by_design))
    controls, treated = map(np.flatnonzero, marks)
    ids = np.concatenate([controls, treated])
    if estimated:
        account.use(data.rows_of(spec, ids, span), treated=treated, controls=controls)
    else:
        account.lose(Loss(Reason.SKIPPED_CELL, ids), data.rows_of(spec, ids, span))


def _enter_periods(account: Usage, study: Study, number: int) -> None:
    """Put the rows of a cell's periods down to its failure, unless they have another reason."""
    span, calendar = study.cells[number].span, study.data.calendar
    rows = np.arange(len(account.rows))
    if span is not None and calendar is not None:
        rows = rows[np.isin(calendar.period_of, span.pre + span.post)]
    account.lose(Loss(Reason.SKIPPED_CELL, rows[:0]), rows)
