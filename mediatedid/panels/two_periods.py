"""One pre and one post period of a long panel."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..columns.values import plain, read_treatment, shown
from ..errors import DataWarning, InputError, counted
from ..formulas.formula import Specification
from .panel import Panel
from .source import Source


def choose_periods(panel: Panel, pre: Any, post: Any) -> tuple[int, int]:
    """Return the places of the pre and post periods."""
    name, periods = panel.time_name, panel.periods
    if pre is None or post is None:
        if len(periods) > 2:
            raise InputError(
                f"{name!r} has {len(periods):,} periods ({shown(periods)}). Choose two with pre= "
                "and post=, or use StaggeredMediatedDiD."
            )
        if pre is None and post is None and not panel.ordered:
            raise InputError(
                f"{name!r} holds text ({shown(periods)}), which has no order in time. "
                "Name the periods with pre= and post=."
            )
    first = None if pre is None else _locate(panel, "pre", pre)
    second = (1 - (first or 0)) if post is None else _locate(panel, "post", post)
    first = 1 - second if first is None else first
    if first == second or (panel.ordered and first > second):
        raise InputError(
            f"The pre period ({plain(periods[first])}) must come before the post period "
            f"({plain(periods[second])}). Check pre= and post=."
        )
    return first, second


def _locate(panel: Panel, keyword: str, period: Any) -> int:
    period = pd.Timestamp(period) if type(period) is date else period
    try:
        (place,) = np.atleast_1d(np.arange(len(panel.periods))[panel.periods.get_loc(period)])
    except Exception:  # pandas raises several types for a label that does not fit
        raise InputError(
            f"{keyword}={period!r} is not one of the periods in {panel.time_name!r} "
            f"({shown(panel.periods)})."
        ) from None
    return int(place)


def panel_source(panel: Panel, spec: Specification, treated: Any, pre: int, post: int) -> Source:
    """Read the units seen in both periods; the treatment marks a group or who is treated now."""
    name = spec.treatment
    treatment = read_treatment(name, panel.table.variable(name, categories=True), treated)
    chosen = np.isin(panel.period_of, (pre, post))
    panel.note_changing_weights(chosen)
    notes = panel.notes
    seen_before, seen_after = panel.rows(pre) >= 0, panel.rows(post) >= 0
    keep = seen_before & seen_after
    if not keep.all():
        notes.append(
            DataWarning(
                f"Dropped {counted((~keep).sum(), 'unit')} lacking the pre or the post period."
            )
        )
    before, after = treatment[panel.rows(pre)], treatment[panel.rows(post)]
    low, high = panel.extremes(treatment, ~np.isnan(treatment))
    if (low < high).any():
        if (off := keep & (before > after)).any():
            raise panel.switch_off_error(name, off)
        if (already := keep & (before == 1)).any():
            count = counted(already.sum(), "unit")
            notes.append(DataWarning(f"Dropped {count} already treated in the pre period."))
            keep &= ~already
        if panel.ordered and (off := keep & panel.switches_off(treatment, post)).any():
            notes.append(
                DataWarning(
                    f"The treatment {name!r} switches off in other periods for "
                    f"{counted(off.sum(), 'unit')}; only the pre and post periods define the arms."
                )
            )
        after = np.where(np.isnan(before), np.nan, after)
    else:
        after = np.where(np.isnan(after), before, after)
    ids = np.flatnonzero(keep)
    units = panel.units(spec, ids, after[ids], pre, post)
    return Source(units, panel.labels, panel.groups, tuple(notes))
