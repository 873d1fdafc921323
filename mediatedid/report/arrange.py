"""Which estimates go in which column and row, decided from the levels of their index alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pandas as pd

from ..errors import InputError
from .frames import kept
from .words import QUANTITIES, SAMPLES, TIMES, Values, Words, joined

#: A level with more labels than this is not spread over columns unless the user asks.
MOST_COLUMNS = 8
#: A row's identity: its key, and whether it is a first stage, whose key may also be a share's.
Line = tuple[Any, bool]


@dataclass(frozen=True)
class Column:
    """One column of a table: all of a result's estimates, or those with one label.

    Attributes
    ----------
    given, shown : results
        What the user passed, and what is tabled in its place. Both are None for an empty column.
    levels : tuple
        The names of the index levels that are left for the rows.
    numbers : dict
        For each row's key, the estimate and what goes with it; None in the reference period.
    chosen : tuple of (level, label)
        The labels that picked this column out of the result.
    """

    given: Any = None
    shown: Any = None
    levels: tuple[Any, ...] = ()
    numbers: Mapping[Any, Sequence[float] | None] = field(default_factory=dict)
    chosen: tuple[tuple[Any, Any], ...] = ()

    def name(self, words: Words) -> str:
        """Return the column's own title, if it is one of several from a result."""
        return joined(words.label(level, label, titled=True) for level, label in self.chosen)

    def lines(self) -> dict[Line, Sequence[float] | None]:
        """Return the numbers under their rows' identities."""
        return {(key, "first_stage" in self.levels): own for key, own in self.numbers.items()}

    @property
    def is_difference(self) -> bool:
        """Whether the column compares two samples, and so has no counts or means of its own."""
        return any(level == "comparison" for level, _ in self.chosen)

    @property
    def sample(self) -> Any:
        """The result that describes this column's own sample."""
        return part(self.shown, self.chosen)

    @property
    def own(self) -> Any:
        """The result that holds this column's estimates and no others."""
        result, labels = self.shown, []
        for level, label in self.chosen:
            if level in (*SAMPLES, *TIMES):
                result = result._part(level, label)
            else:
                labels.append(label)
        if not labels or result._state.rows is None:
            return result
        return result._column_result(tuple(labels) if len(labels) > 1 else labels[0])


def part(result: Any, chosen: Sequence[tuple[Any, Any]]) -> Any:
    """Narrow a result to one group or arm."""
    for level, label in chosen:
        if level in ("group", "arm") and hasattr(result, "_part"):
            result = result._part(level, label)
    return result


def headline(result: Any, cells: bool) -> Any:
    """Raise a result's serious findings, and return what stands for it in a table or plot."""
    getattr(result, "_alert", lambda: None)()
    return result if cells or not hasattr(result, "_headline") else result._headline()


def index_of(result: Any) -> pd.Index:
    """Return the labels of a result's estimates."""
    index = pd.Series(result.params).index
    values = getattr(result, "_values", ())
    return index.set_names([*index.names[: -len(values)], *values]) if values else index


def spread(given: Any, shown: Any, values: Sequence[Any], across: Any) -> list[Column]:
    """Return a result's columns: one for each label of the levels `across`."""
    index = index_of(shown)
    names = list(index.names)
    if across is None:
        across = [level for level in names if level in SAMPLES]
        if len(across) == len(names) or count_labels(index, across) > MOST_COLUMNS:
            across = []
    wide = [
        place
        for place, level in enumerate(names)
        if level is not None and (level in across or str(level) in across)
    ]
    long = [place for place in range(len(names)) if place not in wide]
    found: dict[tuple[Any, ...], dict[Any, Any]] = {}
    for parts, numbers in _with_reference(shown, index, values):
        key = tuple(parts[place] for place in long)
        own = found.setdefault(tuple(parts[place] for place in wide), {})
        own[key if len(key) > 1 else key[0] if key else "Estimate"] = numbers
    levels = tuple(names[place] for place in long) or (None,)
    return [
        Column(given, shown, levels, own, tuple(zip((names[place] for place in wide), labels)))
        for labels, own in found.items()
    ]


def count_labels(index: pd.Index, levels: Sequence[Any]) -> int:
    """Return the number of distinct labels that some levels have together."""
    return len(set(zip(*(index.get_level_values(level) for level in levels))))


def _with_reference(result: Any, index: pd.Index, numbers: Sequence[Any]) -> Iterator[Any]:
    """Yield each estimate's labels and numbers, then the reference period's labels."""
    keys = [key if index.nlevels > 1 else (key,) for key in index]
    yield from zip(keys, numbers)
    reference = getattr(result, "reference", None)
    if reference is not None and "event_time" in index.names:
        at = index.names.index("event_time")
        for key in dict.fromkeys((*key[:at], reference, *key[at + 1 :]) for key in keys):
            yield key, None


class Rows:
    """The rows of a table: the union of its columns' estimates, in blocks under headings."""

    def __init__(
        self,
        columns: Sequence[Column],
        words: Words,
        keep: Sequence[Any] | None = None,
        first: Sequence[Any] = (),
    ) -> None:
        levels: dict[Line, tuple[Any, ...]] = {}
        for column in columns:
            levels |= {line: column.levels for line in column.lines() if line not in levels}
        lines = list(levels)
        self.known = [
            own for key, _ in lines for own in (key, *(key if type(key) is tuple else ()))
        ]
        merged = any(len(c.numbers) != len(lines) or None in c.numbers.values() for c in columns)
        if merged:
            lines = _in_order(lines, levels)
        if keep is not None or first:
            places = kept([key for key, _ in lines], first if keep is None else keep)
            places += [] if keep is not None else sorted(set(range(len(lines))) - set(places))
            lines = [lines[place] for place in places]
        kinds = {levels[line] for line in lines}
        self.blocks: dict[str, dict[Line, str]] = {}
        corners = set()
        for line in lines:
            block, title, corner = _titles(line[0], levels[line], words, len(kinds) > 1)
            self.blocks.setdefault(block, {})[line] = title
            corners.add(corner)
        self.blocks = dict(sorted(self.blocks.items(), key=lambda block: bool(block[0])))
        self.corner = corners.pop() if len(corners) == 1 else ""


def position(label: Any) -> float | None:
    """Return a number that sorts a number, a date or a period; other labels have none."""
    if isinstance(label, pd.Period | pd.Timestamp):
        return float(label.ordinal if isinstance(label, pd.Period) else label.value)
    return float(label) if isinstance(label, Real) and math.isfinite(label) else None


def _in_order(lines: Sequence[Line], levels: Mapping[Line, tuple[Any, ...]]) -> list[Line]:
    """Sort by numeric labels, since several columns' times or values may interleave."""
    seen: dict[Any, int] = {}

    def rank(line: Line) -> list[float]:
        parts = line[0] if len(levels[line]) > 1 else (line[0],)
        ranks = [
            seen.setdefault((level, label), len(seen))
            if level in SAMPLES or (at := position(label)) is None
            else at
            for level, label in zip(levels[line], parts)
        ]
        return [seen.setdefault(levels[line], len(seen)), *ranks]

    return sorted(lines, key=rank)


def _titles(key: Any, levels: Sequence[Any], words: Words, mixed: bool) -> tuple[str, str, str]:
    """Return a row's heading and label, and the name of what the labels are."""
    pairs = list(zip(levels, key if len(levels) > 1 else (key,)))
    # The heading takes subgroups, and then whatever leaves one series to each block.
    above: Sequence[Any] = ()
    if any(level in TIMES for level in levels):
        above = TIMES if any(isinstance(level, Values) for level in levels) else QUANTITIES
    outer = [pair for pair in pairs if pair[0] in (*SAMPLES, *above)]
    outer = outer if len(outer) < len(pairs) else []
    inner = [pair for pair in pairs if pair not in outer]
    block = joined(words.label(*pair, titled=True) for pair in outer)
    title = joined(words.label(*pair, titled=mixed) for pair in inner)
    corner = "" if mixed else joined(words.level(level) for level, _ in inner)
    return block, words(key, title) if len(pairs) > 1 else title, corner


def check_across(across: Any, results: Sequence[Any]) -> list[Any] | None:
    """Return the levels that go across, or None to leave the choice to each result."""
    if across is None:
        return None
    asked = (
        [] if across is False else list(across) if isinstance(across, list | tuple) else [across]
    )
    levels = list(dict.fromkeys(str(n) for result in results for n in index_of(result).names if n))
    for level in asked:
        if level not in levels:
            raise InputError(f"across={level!r} is not one of the estimates' levels, {levels}.")
    return asked
