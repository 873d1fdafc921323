"""Labels and numbers as strict JSON, and back."""

import json
import math
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...columns.values import plain

_NOT_FINITE = ("nan", "inf", "-inf")


def dumps(document: Any) -> str:
    """Write JSON as RFC 8259 defines it, in which NaN becomes ``{"float": "nan"}``."""
    return json.dumps(_strict(document), allow_nan=False)


def loads(text: bytes) -> Any:
    """Read what `dumps` wrote, or an earlier format's document with its bare NaN and Infinity."""
    return json.loads(text, object_hook=_number_or_object)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return {"float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _number_or_object(saved: dict[str, Any]) -> Any:
    return float(saved["float"]) if len(saved) == 1 and saved.get("float") in _NOT_FINITE else saved


def encode_index(index: pd.Index | None) -> list[dict[str, Any]] | None:
    """Return the name, dtype and values of each level."""
    if index is None:
        return None
    levels = []
    for place, name in enumerate(index.names):
        level = pd.Index(np.asarray(index.get_level_values(place), dtype=object).tolist())
        typed = level.dtype.kind in "biufMm" or isinstance(level.dtype, pd.PeriodDtype)
        dtype = str(level.dtype) if typed else None
        levels.append({"name": _scalar(name), "dtype": dtype, "values": list(map(_scalar, level))})
    return levels


def decode_index(levels: Any) -> pd.Index | None:
    """Rebuild an index, or None."""
    if not levels:
        return None
    parts = [
        _level(list(map(_label, level["values"])), level["dtype"]).rename(level["name"])
        for level in levels
    ]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


def _scalar(label: Any) -> Any:
    if isinstance(label, Decimal):
        return {"decimal": str(label)}
    if isinstance(label, pd.Interval):
        return {"ends": encode_index(pd.Index([label.left, label.right])), "closed": label.closed}
    label = plain(label)
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _label(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    if "decimal" in saved:
        return Decimal(saved["decimal"])
    ends: Any = decode_index(saved["ends"])
    return pd.Interval(*ends, closed=saved["closed"])


def _level(values: list[Any], dtype: str | None) -> pd.Index:
    if dtype is None or not dtype.startswith("datetime64") or "," not in dtype:
        return pd.Index(values, dtype=dtype)
    # Each time carries its offset. A zone's name may be one that only its own library can read.
    unit, zone = dtype.removeprefix("datetime64[").removesuffix("]").split(", ", 1)
    times = pd.to_datetime(values, utc=True, format="ISO8601").as_unit(unit)
    for name in (zone, zone.removesuffix("')").rpartition("zoneinfo/")[2].removeprefix("tzfile('")):
        try:
            return times.tz_convert(name)
        except (KeyError, ValueError, TypeError, OSError):
            continue
    return times
