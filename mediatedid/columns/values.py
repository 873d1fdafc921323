"""One column, in whatever dtype it came, as numbers, labels or dates."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from .._typing import Bools, Floats, Ints
from ..errors import InputError, listing

#: Up to this size, floats hold every whole number exactly.
EXACT_INTEGERS = 2**53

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
    whole = isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS
    return int(value) if whole else value


def shown(values: Iterable[object]) -> str:
    """List the first few labels for a message."""
    return listing(repr(v) if isinstance(v, str) else v for v in map(plain, values))


def tidy(column: pd.Series) -> pd.Series:
    """Return a column as expressions see it: the same kind of value, at full width.

    Whole numbers and booleans are nullable only if some are missing.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype == np.dtype(float):
        return column
    if types.is_complex_dtype(dtype):
        raise InputError(f"{column.name!r} holds complex numbers. Use real ones.")
    if types.is_bool_dtype(dtype):
        return column.astype("boolean" if column.hasnans else bool)
    if types.is_integer_dtype(dtype):
        huge = types.is_unsigned_integer_dtype(dtype) and (column >= 2**63).any()
        wide = "UInt64" if huge else "Int64"
        return column.astype(wide if column.hasnans else wide.lower())
    if types.is_numeric_dtype(dtype):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(values, column.index, name=column.name)
    codes, labels = encode(column)
    if labels.dtype.kind in "biu":
        values = pd.array(labels.to_numpy()).take(codes, allow_fill=True)
        return tidy(pd.Series(values, column.index, name=column.name))
    if labels.inferred_type == "string":
        values = np.append(labels.to_numpy(dtype=object), np.nan)[codes]
    elif labels.inferred_type in _NUMBERS:
        values = np.append(labels.to_numpy(dtype=float), np.nan)[codes]
    else:
        values = labels.array.take(codes, allow_fill=True)
    return pd.Series(values, column.index, values.dtype, column.name)


def narrow(codes: Ints, count: int) -> Ints:
    """Return codes from -1 to `count` in the smallest integer type that holds them."""
    return codes.astype(np.min_scalar_type(-count - 1), copy=False)


def encode(column: pd.Series | pd.Index) -> tuple[Ints, pd.Index]:
    """Return codes (-1 for missing) and the sorted labels in use. Large integers stay exact."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = pd.Categorical(column).remove_unused_categories()
        labels = used.categories
        if not isinstance(labels.dtype, np.dtype) or labels.dtype == object:
            boxed = labels.to_numpy(dtype=object)
            labels = _uniform(boxed) if types.infer_dtype(boxed) in _NUMBERS | _DATES else labels
        return used.codes.astype(np.intp), labels
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        values = np.asarray(column)
        low, high = int(values.min()), int(values.max())
        if high - low < 2 * len(values):  # ids, years and flags: a table beats hashing
            offsets, used = values.astype(np.intp) - low, np.zeros(high - low + 1, dtype=bool)
            used[offsets] = True
            codes = offsets if used.all() else (np.cumsum(used) - 1)[offsets]
            return codes, pd.Index((np.flatnonzero(used) + low).astype(column.dtype))
    try:
        codes, found = pd.factorize(column)
    except (TypeError, NotImplementedError):
        if any(isinstance(value, pd.io.stata.StataMissingValue) for value in column):
            raise InputError(
                f"{column.name!r} holds Stata's extended missing values, such as .a. Read the "
                "file with convert_missing=False."
            ) from None
        raise InputError(
            f"{column.name!r} holds lists or other containers. Give each row one value."
        ) from None
    labels = pd.Index(found)
    if not isinstance(labels.dtype, np.dtype) or labels.dtype == object:
        labels = _uniform(labels.to_numpy(dtype=object))
    recode, labels = pd.factorize(labels, sort=True)
    return np.append(recode, -1)[codes], labels


def _uniform(labels: NDArray[np.object_]) -> pd.Index:
    """Return labels as one type: dates, numbers, or else text."""
    kind = types.infer_dtype(labels)
    if kind in _DATES:
        try:
            return pd.DatetimeIndex(labels)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 holds only 1677 to 2262 in nanoseconds
            return pd.DatetimeIndex(labels.astype("datetime64[s]"))
    if kind in _NUMBERS or kind in ("period", "timedelta", "interval"):
        return pd.Index(list(labels))
    return pd.Index([clean_label(str(plain(label))) for label in labels], dtype=object)


def clean_label(text: str) -> str | None:
    """Return a text label without its padding, or None if it is blank and so missing."""
    text = text.strip()
    return None if text in _BLANK else text


def as_mask(column: pd.Series) -> Bools | None:
    """Return a column of booleans or of 0 and 1 as a mask, False where missing; otherwise None."""
    column = tidy(column)
    if column.dtype.kind not in "biuf":
        return None
    values: Floats = column.to_numpy(dtype=float, na_value=0.0)
    return values.astype(bool) if np.isin(values, (0, 1)).all() else None


def is_binary_text(labels: Sequence[object]) -> bool:
    """Tell text that holds only "0" and "1", which fits the same as a number or a category."""
    return 0 < len(labels) <= 2 and set(labels) <= {"0", "1"}


def refuse_numbers_as_text(name: str, column: pd.Series, labels: Sequence[object]) -> None:
    """Stop numbers and dates that were read as text from turning into dummies."""
    labels = list(labels[:2000])
    if isinstance(column.dtype, pd.CategoricalDtype):
        text = [label for label in labels if isinstance(label, str)]
        if 0 < len(text) < len(labels):
            raise InputError(
                f"{name!r} mixes numbers with value labels such as {text[0]!r}. Read it with "
                f"convert_categoricals=False and recode those values, or write C({name}) if "
                "every value is a category."
            )
        return
    if is_binary_text(labels):
        return
    real = [
        label for label in labels if isinstance(label, str) and not _PLACEHOLDER.fullmatch(label)
    ]
    if real and 2 * sum(bool(_DATE.fullmatch(label)) for label in real) >= len(real):
        raise date_error(name, real[0])
    if real and 2 * sum(bool(_NUMBER.fullmatch(label)) for label in real) >= len(real):
        raise InputError(
            f"{name!r} holds numbers stored as text, such as {_least_like_a_number(column)!r}. "
            "Convert it with pd.to_numeric, or read the file again with decimal=, thousands= or "
            f"na_values=. If the values are categories, write C({name})."
        )


def _least_like_a_number(column: pd.Series) -> object:
    found = pd.Series(column.dropna().unique(), dtype=object)
    unreadable = found[pd.to_numeric(found, errors="coerce").isna()]
    return (unreadable if len(unreadable) else found).iloc[0]


def date_error(name: str, example: object) -> InputError:
    """Return the error that a date cannot enter a model as it is."""
    return InputError(
        f"{name!r} holds dates, such as {example}. Turn them into a number (a year, an age, days "
        f"since a start), or write C({name}) for one dummy per date."
    )


def numbers(name: str, column: pd.Series) -> Floats:
    """Return a column that has to hold numbers, NaN where missing."""
    if types.is_numeric_dtype(column.dtype):
        return np.asarray(tidy(column).to_numpy(dtype=float, na_value=np.nan))
    codes, labels = encode(column)
    refuse_numbers_as_text(name, column, labels)
    return np.append(label_numbers(name, labels), np.nan)[codes]


def label_numbers(name: str, labels: Sequence[Any]) -> Floats:
    """Return labels as floats, or raise an error that names the column if they are not numbers."""
    if types.infer_dtype(labels) in _NUMBERS or is_binary_text(labels):
        return np.array([float(label) for label in labels])
    raise InputError(
        f"{name!r} must be numeric, but holds {shown(labels)}. Convert it to numbers; for Stata "
        "value labels, read with convert_categoricals=False."
    )
