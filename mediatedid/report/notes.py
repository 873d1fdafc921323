"""The notes under a table that depend on all of its results together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .cells import plain_text
from .footer import is_ours
from .words import Words

#: Under so many degrees of freedom, a reader needs them to make sense of the stars.
_FEW = 30


def span(numbers: Any) -> str:
    """Write the range of some degrees of freedom or counts, or one number if they agree."""
    ends = (f"{round(float(end), 1):,.10g}" for end in (np.min(numbers), np.max(numbers)))
    return " to ".join(dict.fromkeys(ends)).replace("inf", "normal")


def few_blocks(results: Sequence[Any]) -> list[str]:
    """Give the degrees of freedom and the treated clusters, where clusters or units are few."""
    ours = list(filter(is_ours, results))
    few = [
        result
        for result in ours
        if result.df_resid < _FEW and (result.cluster or result.n_treated < _FEW)
    ]
    degrees = [df for result in few for df in result.degrees_of_freedom.dropna()]
    if not degrees:
        return []
    note = f"Tests and intervals use t with as few as {span(min(degrees))} degrees of freedom"
    treated = [count for result in ours for count in result._treated_clusters]
    return [note + (f"; treated clusters: {span(treated)}." if treated else ".")]


def choices(results: Sequence[Any], words: Words) -> list[list[str]]:
    """Return, for each result, its weights and its controls if the results differ in them."""

    def weights(result: Any) -> str:
        name = result._fact("Weights")
        return f"Weighted by {plain_text(words(name))}." if name else "Unweighted."

    def controls(result: Any) -> str:
        group = result._fact("Control group").split(";")[0]
        return f"The controls are the {group}." * bool(group)

    said = [[say(own) if is_ours(own) else "" for own in results] for say in (weights, controls)]
    differing = [texts for texts in said if len(set(texts) - {""}) > 1]
    return [[texts[place] for texts in differing if texts[place]] for place in range(len(results))]
