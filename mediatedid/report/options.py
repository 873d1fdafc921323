"""The options of `summary_col`, and those among them that take a value for each column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

from .._arguments import whole_number
from ..errors import InputError
from .cells import Digits, Spans, label_text
from .style import Style
from .words import Words, joined

Groups = Mapping[str, int] | Sequence[tuple[str, int]] | None


@dataclass(frozen=True)
class Options:
    """The options of `summary_col` that shape the grid."""

    style: Style
    words: Words
    digits: Any
    names: Sequence[str] | None
    groups: Groups
    numbers: bool | None
    outcomes: bool | None
    keep: Sequence[Any] | None
    first: Sequence[Any]
    across: Any
    cells: bool
    requests: Mapping[str, bool]
    extra_rows: Mapping[str, Any]
    differences: bool
    counts: bool
    beside: bool
    transpose: bool


def panel_title(place: int, name: Any) -> str:
    """Put "Panel A" before a panel's name, unless the name says as much."""
    letter = ascii_uppercase[place] if place < len(ascii_uppercase) else str(place + 1)
    text = label_text(name)
    if text.casefold().startswith("panel ") or text.startswith((f"{letter}.", f"{letter}:")):
        return text
    return joined([f"Panel {letter}", text if text != letter else ""], ": ")


def one_each(name: str, values: Any, sizes: Sequence[int], noun: str = "results") -> list[Any]:
    """Return a value for each column, given one for each column or for each result."""
    listed = not isinstance(values, str | Mapping) and hasattr(values, "__len__")
    if not listed or len(values) not in (sum(sizes), len(sizes)):
        columns = f" or of their {sum(sizes)} columns" * (sum(sizes) != len(sizes))
        raise InputError(
            f"{name} needs a list with one entry for each of {len(sizes)} {noun}{columns}."
        )
    if len(values) == sum(sizes):
        return list(values)
    return [value for value, size in zip(values, sizes) for _ in range(size)]


def group_spans(groups: Groups, sizes: Sequence[int], noun: str = "results") -> Spans:
    """Return the titles of `groups`, whose sizes may count results or their columns."""
    pairs = groups.items() if isinstance(groups, Mapping) else groups or [("", len(sizes))]
    spans = [(label_text(t), whole_number(f"The size of group {t!r}", n, 1)) for t, n in pairs]
    total = sum(span for _, span in spans)
    if total not in (len(sizes), sum(sizes)):
        raise InputError(f"The sizes in groups= must add up to the {len(sizes)} {noun}.")
    remaining = iter(sizes if total == len(sizes) else [1] * total)
    return [(title, sum(next(remaining) for _ in range(span))) for title, span in spans]


def each_digits(digits: Any, names: Sequence[Any], sizes: Sequence[int], noun: str) -> list[Digits]:
    """Return each column's digits. `names` are the names by which a mapping may call it."""
    if isinstance(digits, Mapping):
        known = {part for name in names for part in (name if isinstance(name, tuple) else ())}
        for key in set(digits) - known - set(names):
            raise InputError(f"{key!r} in digits= is not the name of a column.")
        each = [column_digits(digits, name, 3) for name in names]
    else:
        many = hasattr(digits, "__len__") and not isinstance(digits, str)
        each = one_each("digits", digits, sizes, noun) if many else [digits] * sum(sizes)
    return [own if callable(own) else whole_number("digits", own, 0) for own in each]


def column_numbers(count: int) -> list[str]:
    """Return (1), (2) and so on."""
    return [f"({number})" for number in range(1, count + 1)]


def column_digits(digits: Mapping[Any, Digits], name: Any, default: Digits) -> Digits:
    """Look a column up by its whole name, or else by any of its parts."""
    parts = (name, *name[::-1]) if isinstance(name, tuple) else (name,)
    return next((digits[part] for part in parts if part in digits), default)


def titled(tiers: Sequence[Spans]) -> list[Spans]:
    """Leave out the tiers that have no title."""
    return [tier for tier in tiers if any(title for title, _ in tier)]
