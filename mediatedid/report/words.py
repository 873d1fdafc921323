"""The words that tables and plots use for the labels of estimates."""

import difflib
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._arguments import suggestion
from ..errors import InputError, listing
from .cells import Latex, label_text, plain_text
from .letters import escape
from .protocol import Result

EFFECT_LABELS = {"indirect": "Indirect effect", "direct": "Direct effect", "total": "Total effect"}
#: Stands for the outer level ``mediator``, since the last level of shares has that name too.
EACH_MEDIATOR = "each mediator"
#: Index levels that tell fits or samples apart, that run over time, and that name the estimand.
SAMPLES = ("outcome", EACH_MEDIATOR, "group", "arm", "comparison")
TIMES = ("cohort", "time", "event_time")
QUANTITIES = ("effect", "mediator", "first_stage", None)
#: Terms that take their display name from their variable's: the words before it, and after.
_DERIVED = {
    r"(.+) squared": ("", "squared"),
    r"diff\((.+)\)": ("Change in", ""),
    r"pre\((.+)\)": ("Baseline", ""),
    r"(?:np\.)?log\((.+)\)": ("log", ""),
    r"(?:np\.)?log1p\((.+)\)": ("log of one plus", ""),
}


@dataclass(frozen=True)
class Values:
    """An index level that holds a mediator's values, whatever that mediator is called."""

    name: str
    change: bool = False

    def __str__(self) -> str:
        return self.name


def level_key(level: Hashable) -> str:
    """Return the name by which users and results know an index level."""
    return "mediator" if level == EACH_MEDIATOR else str(level)


def level_name(level: Hashable) -> str:
    """Write the name of an index level. A mediator's name stays as it is."""
    if level in (*SAMPLES, *TIMES, "mediator"):
        return level_key(level).replace("_", " ").capitalize()
    return "" if level in QUANTITIES else str(level)


def joined(parts: Iterable[str], glue: str = ", ") -> str:
    """Join texts, of which some may be raw LaTeX."""
    parts = [part for part in parts if part]
    if not any(isinstance(part, Latex) for part in parts):
        return glue.join(parts)
    return Latex(glue.join(map(escape, parts)), glue.join(map(plain_text, parts)))


def in_a_row(parts: Sequence[str]) -> str:
    """Join texts as a sentence does: a, b and c."""
    return joined([joined(parts[:-1]), *parts[-1:]], " and ")


def unquoted(key: Hashable) -> Hashable:
    """Write a column's name without the ``Q("...")`` that a formula needs around it."""
    if not isinstance(key, str) or "Q(" not in key:
        return key
    return re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", key)


#: Display names. The keys are typed loosely, or a ``dict[str, str]`` would not pass.
Labels = Mapping[Any, str] | None


class Words:
    """A user's display names, which remembers the names that were looked up."""

    def __init__(self, labels: Labels = None) -> None:
        if labels is not None and not isinstance(labels, Mapping | pd.Series):
            raise InputError("labels= takes a dict, such as {'total': 'ATT'}.")
        given = () if labels is None else labels.items()
        self._labels = {unquoted(key): label_text(name) for key, name in given}
        self._in_fits: set[Hashable] = set()
        self._seen: dict[Hashable, None] = {}
        self._variables: dict[Hashable, str] = {}
        self._samples: set[Hashable] = set()

    def about(self, results: Iterable[Result]) -> "Words":
        """Learn which variables split the results' samples, and the labels that they take."""
        for result in results:
            facts, index = result.presentation, result.params.index
            variables = (
                facts.treatment,
                facts.outcome,
                *facts.mediators,
                *(facts.covariates or ()),
            )
            self._in_fits.update(map(unquoted, variables))
            self._variables |= {"group": facts.by} if facts.by else {}
            self._variables |= {"arm": facts.treatment} if facts.treatment else {}
            for level in {"group", "arm"}.intersection(index.names[:-1]):
                self._samples.update(index.get_level_values(level))
        return self

    def __call__(self, key: Hashable, default: str | None = None) -> str:
        """Return the display name of anything."""
        key = unquoted(key)
        self._seen[key] = None
        if (named := self._named(key)) is not None:
            return named
        return label_text(key) if default is None else default

    def _named(self, key: Hashable) -> str | None:
        if key in self._labels:
            self._seen[key] = None
            return self._labels[key]
        if not isinstance(key, str):
            return None
        for pattern, (before, after) in _DERIVED.items():
            if (found := re.fullmatch(pattern, key)) and (inner := self._named(found[1])):
                return joined([before, inner, after], " ")
        return None

    def within(self, text: str) -> str:
        """Put the user's display names for the names that a message quotes."""
        for name, label in self._labels.items():
            if isinstance(name, str):
                text = text.replace(repr(name), plain_text(label))
        return text

    def level(self, level: Hashable) -> str:
        """Return the display name of an index level."""
        if level is None:
            return ""
        if not isinstance(level, Values):
            return self(level, level_name(level))
        return joined(["Change in", self(level.name)], " ") if level.change else self(level.name)

    def label(self, level: Hashable, key: Hashable, titled: bool = False) -> str:
        """Return the display name of a label. A title says what a bare time or value is."""
        if level == "first_stage":
            return joined([self("First stage"), self(key)], ": ")
        if level == "comparison":
            return self(key, self._difference(str(key)))
        if level in ("mediator", EACH_MEDIATOR):
            return joined(["Through", self(key)], " ") if titled else self(key)
        if level in SAMPLES and isinstance(key, str):
            return self(key)
        if level in SAMPLES:
            variable = self(self._variables.get(level, level_name(level)))
            return self(key, joined([variable, label_text(key)], " = "))
        if level in QUANTITIES:
            return self(key, EFFECT_LABELS.get(key) if isinstance(key, str) else None)
        text = label_text(key) if key in self._samples else self(key)  # group 0 is not time 0
        if titled and key not in self._labels.keys() - self._samples:
            return joined([self.level(level), text], " " if level in TIMES else " = ")
        return text

    def _difference(self, label: str) -> str:
        sides = label.split(" - ")
        if len(sides) != 2:
            return label
        keys = {str(key): key for key in self._labels}
        return joined((self(keys.get(side, side)) for side in sides), " − ")

    def check(self, known: Iterable[Hashable]) -> None:
        """Refuse display names of which none applies, or one that looks like a slip of the pen.

        Other unused names pass, so that one dictionary can serve all the tables of a paper.
        """
        names = {**dict.fromkeys(map(unquoted, known)), **self._seen}
        unused = [key for key in self._labels if key not in names and key not in self._in_fits]
        unnamed = [
            key.casefold() for key in names if isinstance(key, str) and key not in self._labels
        ]
        for key in unused:
            slip = difflib.get_close_matches(str(key).casefold(), unnamed, cutoff=0.85)
            if slip or len(unused) == len(self._labels):
                raise unknown(key, names)


def unknown(key: Hashable, known: Iterable[Hashable]) -> InputError:
    """Explain that a name is not in the table."""
    known = list(known)
    message = (
        f"{key!r} in keep= or labels= names nothing here.{suggestion(key, known)} "
        f"The names are {listing(map(repr, known), 12)}."
    )
    if isinstance(key, tuple):
        message += " A staggered fit shows its cohorts and periods with cells=True."
    return InputError(message)


def kept(keys: Sequence[Hashable], keep: Sequence[Hashable]) -> list[int]:
    """Return the places of the keys that `keep` names, whole or by any part, in its order."""
    places: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        for name in (key, *key) if isinstance(key, tuple) else (key,):
            places.setdefault(name, []).append(place)
    for name in keep:
        if name not in places:
            raise unknown(name, places)
    return list(dict.fromkeys(place for name in keep for place in places[name]))
