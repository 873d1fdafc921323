"""The words that tables and plots use for the labels of estimates."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from .._arguments import suggestion
from ..errors import InputError, listing
from .cells import Latex, label_text, plain_text
from .letters import escape

EFFECT_LABELS = {"indirect": "Indirect effect", "direct": "Direct effect", "total": "Total effect"}
#: Index levels that split the sample, that run over time, and that name what is estimated.
SAMPLES = ("group", "arm", "comparison")
TIMES = ("cohort", "time", "event_time")
QUANTITIES = ("effect", "mediator", "first_stage", None)


def level_name(level: Any) -> str:
    """Write the name of an index level. A mediator's own name stays as it is."""
    if level in (*SAMPLES, *TIMES, "mediator"):
        return level.replace("_", " ").capitalize()
    return "" if level in QUANTITIES else str(level)


def joined(parts: Iterable[str], glue: str = ", ") -> str:
    """Join texts, of which some may be raw LaTeX."""
    parts = [part for part in parts if part]
    if not any(isinstance(part, Latex) for part in parts):
        return glue.join(parts)
    return Latex(glue.join(map(escape, parts)), glue.join(map(plain_text, parts)))


class Words:
    """A user's display names, which remembers the names that were looked up."""

    def __init__(self, labels: Mapping[Any, str] | None = None) -> None:
        if labels is not None and not isinstance(labels, Mapping | pd.Series):
            raise InputError("labels= takes a dict, such as {'total': 'ATT'}.")
        self._labels = {} if labels is None else {k: label_text(v) for k, v in labels.items()}
        self._seen: dict[Any, None] = {}

    def __call__(self, key: Any, default: str | None = None) -> str:
        """Return the display name of anything."""
        self._seen[key] = None
        return self._labels.get(key, label_text(key) if default is None else default)

    def label(self, level: Any, key: Any) -> str:
        """Return the display name of one label in an index level."""
        if level == "first_stage":
            return joined([self("First stage"), self(key)], ": ")
        if level == "comparison" and isinstance(key, str) and key.count(" - ") == 1:
            return self(key, joined(map(self, key.split(" - ")), " − "))
        return self(key, EFFECT_LABELS.get(key) if level in ("effect", None) else None)

    def check(self, known: Iterable[Any]) -> None:
        """Refuse display names of which none applies, or one that looks like a slip of the pen.

        Other unused names pass, so that one dictionary can serve all the tables of a paper.
        """
        known = {**dict.fromkeys(known), **self._seen}
        unused = [key for key in self._labels if key not in known]
        unnamed = [
            key.casefold() for key in known if isinstance(key, str) and key not in self._labels
        ]
        for key in unused:
            slip = difflib.get_close_matches(str(key).casefold(), unnamed, cutoff=0.85)
            if slip or len(unused) == len(self._labels):
                raise unknown(key, known)


def unknown(key: Any, known: Iterable[Any]) -> InputError:
    """Explain that a name is not in the table."""
    known = list(known)
    return InputError(
        f"{key!r} in keep= or labels= names nothing here.{suggestion(key, known)} "
        f"The names are {listing(map(repr, known), 12)}."
    )
