"""One column, in whatever dtype it came, as numbers, labels or dates."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Bools, Floats, Ints
from ..errors import InputError, listing

#: A float64 array, a ``pd.Categorical``, or a pandas array of dates.
Values = Any

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = {"datetime", "datetime64", "date"}
_BLANK = ("", ".")  # how Stata and spreadsheets write a missing label
_PLACEHOLDER = re.compile(r"(?i)\.[a-z]|[-–—?*]+|#?n/?a|nan|null|none|missing|#[a-z/0]+[!?]")
_NUMBER = re.compile(
    r"""(?x) ['(]? [-+−–]? \s* (?:[$€£¥]|USD|EUR|GBP|CHF)? \s* [-+−]?
    [.,]? \d [\d.,'’\s]* (?:[eE][-+]?\d+)? \s* (?:[%$€£¥]|USD|EUR|GBP|CHF)? [-)]?"""
)
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?|\d{1,2}[- ]?[A-Za-z]{3}[- ]?\d{2,4}")


def plain(value: Any) -> Any:
    """Return a label as users would type it: 2, not np.float64(2.0)."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def shown(values: Any) -> str:
    """List the first few labels for a message."""
    return listing(repr(v) if isinstance(v, str) else v for v in map(plain, values))


def is_numeric(values: Values) -> bool:
    """Tell numbers from labels and dates."""
    return isinstance(values, np.ndarray)


def is_missing(values: Values) -> Bools:
    """Mark the missing entries."""
    return np.isnan(values) if is_numeric(values) else np.asarray(pd.isna(values))


def clean(column: pd.Series) -> Values:
    """Convert a column, widening every number to float64 so that no expression overflows."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.array
    if types.is_complex_dtype(dtype):
        raise InputError(f"{column.name!r} holds complex numbers. Use real ones.")
    if dtype == np.dtype(float):
        return column.to_numpy()
    if types.is_bool_dtype(dtype) or types.is_numeric_dtype(dtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, labels = encode(column)
    if labels.inferred_type in _NUMBERS:
        return np.append(labels.to_numpy(dtype=float), np.nan)[codes]
    if labels.inferred_type == "string":
        return pd.Categorical.from_codes(codes, labels)
    return labels.array.take(codes, allow_fill=True)


def encode(column: Any) -> tuple[Ints, pd.Index]:
    """Return codes (-1 for missing) and the sorted labels in use. Large integers stay exact."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = pd.Categorical(column).remove_unused_categories()
        return used.codes.astype(np.intp), used.categories
    codes, found = pd.factorize(column)
    labels = pd.Index(found)
    if not isinstance(labels.dtype, np.dtype) or labels.dtype == object:
        labels = _uniform(labels.to_numpy(dtype=object))
    recode, labels = pd.factorize(labels, sort=True)
    return np.append(recode, -1)[codes], labels


def _uniform(labels: Any) -> pd.Index:
    """Give labels one type. Padding is no part of a text label, and a blank one is missing."""
    kind = types.infer_dtype(labels)
    if kind in _DATES:
        return pd.DatetimeIndex(labels)
    if kind in _NUMBERS or kind in ("period", "timedelta", "interval"):
        return pd.Index(list(labels))
    text = [str(plain(label)).strip() for label in labels]
    return pd.Index([None if label in _BLANK else label for label in text], dtype=object)


def refuse_numbers_as_text(name: str, column: pd.Series, values: Values) -> None:
    """Stop numbers and dates that were read as text from turning into dummies."""
    if not isinstance(values, pd.Categorical):
        return
    labels = list(values.categories[:2000])
    if isinstance(column.dtype, pd.CategoricalDtype):
        text = [label for label in labels if isinstance(label, str)]
        if 0 < len(text) < len(labels):
            raise InputError(
                f"{name!r} mixes numbers with value labels such as {text[0]!r}. Read it with "
                f"convert_categoricals=False and recode those values, or write C({name}) if "
                "every value is a category."
            )
        return
    real = [label for label in labels if not _PLACEHOLDER.fullmatch(label)]
    if real and 2 * sum(bool(_DATE.fullmatch(label)) for label in real) >= len(real):
        raise date_error(name, real[0])
    if real and 2 * sum(bool(_NUMBER.fullmatch(label)) for label in real) >= len(real):
        raise InputError(
            f"{name!r} holds numbers stored as text, such as {_least_like_a_number(column)!r}. "
            "Convert it with pd.to_numeric, or read the file again with decimal=, thousands= or "
            f"na_values=. If the values are categories, write C({name})."
        )


def _least_like_a_number(column: pd.Series) -> Any:
    found = pd.Series(column.dropna().unique(), dtype=object)
    unreadable = found[pd.to_numeric(found, errors="coerce").isna()]
    return (unreadable if len(unreadable) else found).iloc[0]


def date_error(name: str, example: object) -> InputError:
    """Explain that a date cannot enter a model as it is."""
    return InputError(
        f"{name!r} holds dates, such as {example}. Turn them into a number (a year, an age, days "
        f"since a start), or write C({name}) for one dummy per date."
    )


def numbers(name: str, values: Values) -> Floats:
    """Return values that have to be numbers."""
    if is_numeric(values):
        return values
    if isinstance(values, pd.Categorical) and values.categories.inferred_type in _NUMBERS:
        return np.asarray(values.astype(float))
    raise InputError(
        f"{name!r} must be numeric, but holds {shown(values.dropna().unique())}. Convert it to "
        "numbers; for Stata value labels, read with convert_categoricals=False."
    )


def read_treatment(name: str, values: Values, treated: Any) -> Floats:
    """Return 1 for treated, 0 for control and NaN for missing. Labels are never guessed."""
    absent = is_missing(values)
    if treated is None and is_numeric(values) and ((values == 0) | (values == 1) | absent).all():
        return values
    codes, index = encode(values)
    labels = [plain(label) for label in index]
    if len(labels) > 2:
        raise InputError(
            f"The treatment {name!r} takes {len(labels):,} values ({shown(labels)}), but must "
            "take two. Recode it, or keep two groups with subset=."
        )
    if treated is None and set(labels) <= {0, 1}:
        return numbers(name, values)
    if treated not in labels:
        problem = "" if treated is None else f"treated={treated!r} does not occur. "
        raise InputError(
            f"{problem}The treatment {name!r} has the labels {shown(labels)}. "
            "Say which one is treated with treated=."
        )
    return np.where(absent, np.nan, codes == labels.index(treated))
