"""Adjusting a table's p-values for multiple testing, within each result or across all of them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .protocol import Adjustment, Result

_NAMES = {
    "romano_wolf": "Romano and Wolf's step-down method",
    "holm": "Holm's method",
    "fdr_bh": "Benjamini and Hochberg's control of the false discovery rate",
}
_FAMILIES = {"fit": "all of a fit's estimates", "table": "all the table's estimates"}


class Adjusted(NamedTuple):
    """Each result's adjusted `pvalues`, by its id, and what the families lie `within`."""

    pvalues: dict[int, pd.Series]
    within: Literal["fit", "table"] | None


def adjusted(results: Sequence[Result], method: Adjustment) -> Adjusted:
    """Adjust within each result, if those are alternative fits that each have a whole family.

    Otherwise the results make up the family together, as with one fit for each outcome.
    """
    by_id = {id(result): result for result in results}
    own = {key: result.adjusted_pvalues(method) for key, result in by_id.items()}
    are_whole = [_families(result).has_duplicates for result in by_id.values()]
    if len(by_id) == 1:
        return Adjusted(own, "fit" if all(are_whole) else None)
    if all(are_whole) and len({result.presentation.outcome for result in results}) == 1:
        return Adjusted(own, "fit")
    if method == "romano_wolf":
        raise InputError(
            "adjust='romano_wolf' needs the estimates' correlation, which separate fits lack. Fit "
            "the outcomes together, as in 'y1 + y2 ~ ...', and subgroups with by=. Or use "
            "adjust='holm', which adjusts across the columns."
        )
    return Adjusted(_across(by_id, method), "table")


def _families(result: Result) -> pd.Index:
    """Name each estimate's family: its effect, or the kind of a curve's points or of shares."""
    index = result.params.index
    if index.names[-1] in ("effect", None) or index.nlevels > 1:
        return index.get_level_values(-1)
    return pd.Index([index.names[-1]] * len(index))


def _across(results: dict[int, Result], method: Adjustment) -> dict[int, pd.Series]:
    """Adjust each family over all the results. An estimate that is repeated counts once."""
    from statsmodels.stats.multitest import multipletests

    keys: dict[int, list[tuple[Hashable, str]]] = {}
    families: dict[Hashable, dict[str, float]] = defaultdict(dict)
    for number, result in results.items():
        estimates = [f"{value:.9e} {error:.6e}" for value, error in zip(result.params, result.bse)]
        keys[number] = list(zip(_families(result), estimates))
        for (family, estimate), pvalue in zip(keys[number], result.pvalues):
            if not np.isnan(pvalue):
                families[family][estimate] = pvalue
    found = {
        (family, estimate): pvalue
        for family, members in families.items()
        for estimate, pvalue in zip(members, multipletests([*members.values()], method=method)[1])
    }
    return {n: pd.Series([found.get(key, np.nan) for key in each]) for n, each in keys.items()}


def note(method: Adjustment, found: Adjusted, *, intervals: bool, first_stages: bool) -> str:
    """Say what is adjusted, and which of the things that are shown are not."""
    if found.within is None:
        return "Each effect has a single estimate, so no p-value is adjusted for multiple testing."
    said = (
        f"Stars and p-values are adjusted by {_NAMES[method]}, over {_FAMILIES[found.within]} of "
        "the same effect."
    )
    shown = {"intervals": intervals, "first stages": first_stages}
    if others := " and ".join(name for name in shown if shown[name]):
        said += f" {others.capitalize()} are not adjusted."
    return said
