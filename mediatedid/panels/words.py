"""Whether the words and digits in periods' labels bear out the order in which they sort."""

import re
import unicodedata
from collections.abc import Sequence

_STAGES = (
    "pre|before|baseline|base|first|initial|start|early|old|avant|antes|vorher|prima",
    "during|mid|midline|middle|interim|second",
    "post|after|endline|end|follow|followup|final|last|late|later|new|third"
    "|apres|despues|depois|nachher|dopo",
)
_ENDINGS = r"(treat\w*|test|period|policy|reform|intervention)?"
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:cut]: n for n, name in enumerate(_NAMES.split(), 1) for cut in (3, None)}
_MONTHS |= {"sept": 9, "spring": 4, "summer": 7, "fall": 10, "autumn": 10}
_COUNTS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def is_alphabetical(labels: Sequence[str]) -> bool:
    """Tell whether labels are in the order that a program would give them by itself."""
    return list(labels) in (sorted(labels), sorted(labels, key=str.casefold))


def agrees(earlier: str, later: str) -> bool | None:
    """Tell whether two labels say that they come in this order; None if they do not say."""
    for first, second in zip(_implied(earlier), _implied(later)):
        if first and second and first != second:
            # In 01/12 and 02/11 either number may be the one that counts, unless a year leads.
            mixed = len({a < b for a, b in zip(first, second) if a != b}) > 1
            return None if mixed and not re.match(r"\D*\d{4}", earlier) else first < second
    return None


def year_last_order(labels: Sequence[str]) -> list[int]:
    """Return the places of labels such as Q42010 or 1219 by date, or none for other labels."""
    for form in (r"\D*(\d{1,4})((?:19|20)\d\d)", r"\D*(0?[1-9]|1[0-2])(\d\d)"):
        found = [re.fullmatch(form, label) for label in labels]
        dates = [(int(match[2]), int(match[1])) for match in found if match]
        if len(dates) == len(labels):
            first, last = min(dates)[0], max(dates)[0]
            # Any number ends in two digits, so those count as years only if they run on.
            if first > 99 or last - first < min(len(labels), 50):
                return sorted(range(len(labels)), key=dates.__getitem__)
    return []


def _implied(label: str) -> list[list[int]]:
    """Return a label's stages, years, months, other numbers and single letters."""
    text = unicodedata.normalize("NFKD", label.casefold()).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z]+", text)
    stages = [
        place
        for word in words
        for place, stems in enumerate(_STAGES)
        if re.fullmatch(f"({stems}){_ENDINGS}", word)
    ]
    numbers = [int(number) for number in re.findall(r"(?:(?<=\bt)-|^-)?\d+", text)]
    numbers += [_COUNTS.index(word) for word in words if word in _COUNTS]
    years = [number for number in numbers if 1800 <= number < 2200]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    others = [number for number in numbers if number not in years]
    if months and not years:  # as in Jan-20
        years, others = others[-1:], others[:-1]
    return [stages[:1], years, months, others, [ord(word) for word in words if len(word) == 1]]
