"""A subset= condition keeps what DataFrame.query keeps on float columns."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mediatedid.columns.frame import Frame
from tests.helpers import refused

FLOATS = pd.DataFrame(
    {"k": np.resize([1, 2, 3, np.nan], 24), "j": np.resize([3.0, 1.0, 2.0], 24)},
    index=np.arange(24)[::-1] + 5,
)
CONDITIONS = [
    "k != 3",
    "k == 3",
    "not k > 1",
    "~(k >= 2) or j == 1",
    "k not in [3]",
    "k in [1, 2]",
    "1 < k <= 3",
    "k != j",
    "k != k",
    "k.isna() | (k % 2 == 1)",
    "~k.between(1, 2)",
    "j ** -1 < 0.6",
    "j * 2**62 > 2**62",
    "index > 12 and k != 1",
]
DTYPES = ["Int64", "UInt8", "Float64", "float32", "int64[pyarrow]", "double[pyarrow]", "category"]


def kept(data, condition):
    return list(Frame(data, condition).index)


@pytest.mark.parametrize("dtype", [*DTYPES, object, pd.SparseDtype(float)])
def test_whatever_the_dtype(dtype):
    for condition in CONDITIONS:
        assert kept(FLOATS.astype(dtype), condition) == list(FLOATS.query(condition).index)


@pytest.mark.parametrize("library", [pl.from_pandas, pa.Table.from_pandas])
def test_whatever_the_library(library):
    floats = FLOATS.reset_index(drop=True)
    for condition in CONDITIONS:
        assert kept(library(floats.astype("Int64")), condition) == list(
            floats.query(condition).index
        )


def test_whatever_the_index():
    levels = pd.MultiIndex.from_product([range(12), ["a", "b"]], names=[None, "wave"])
    for index, condition in [
        (np.arange(24) // 3, "index != 2 and k != 3"),
        (levels, "ilevel_0 > 3 and wave == 'a' and k != 3"),
        (pd.date_range("2000", periods=24), "index > '2000-01-10'"),
    ]:
        data = FLOATS.set_axis(index)
        assert kept(data.astype("Int64"), condition) == list(data.query(condition).index)


def test_a_nullable_index_and_the_codes_of_categories():
    data = pd.DataFrame({"k": pd.Categorical([5, 6, 7])}, pd.Index([1, None, 3], dtype="Int64"))
    assert list(Frame(data, "index != 3").column("k", "by")) == [5, 6]
    assert list(Frame(data, "k.cat.codes > 0").column("k", "by")) == [6, 7]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_single_precision_equals_what_was_typed(dtype):
    data = pd.DataFrame({"x": [0.1, 0.2, 0.3]}).astype(dtype)
    assert kept(data, "x <= 0.1") == kept(data, "x == 0.1") == [0]


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_text(dtype):
    data = pd.DataFrame({"s": ["a", "b", None, ""]}, dtype=dtype)
    assert kept(data, "s != 'a'") == [1, 2, 3]
    assert kept(data, "s != ''") == [0, 1, 2]
    assert kept(data, "s == ''") == [3]


def test_padding_counts_only_if_the_condition_spells_it():
    data = pd.DataFrame({"s": ["a", "a ", "b"]})
    assert kept(data, "s == 'a'") == [0, 1]
    assert kept(data, "s == 'a '") == [1]


@pytest.mark.parametrize("dtype", ["boolean", object, "bool[pyarrow]"])
def test_flags_with_gaps(dtype):
    data = pd.DataFrame({"flag": pd.Series([True, False, None], dtype=dtype), "x": 1.0})
    assert kept(data, "flag != True") == [1, 2]
    assert kept(data, "flag == False") == kept(data, "not flag") == [1]
    assert kept(data, "flag") == kept(data, "flag and x > 0") == [0]


def test_a_date_equals_a_timestamp():
    data = pd.DataFrame({"day": pd.to_datetime(["2000-01-01", None, "2002-01-01"])})
    start = pd.Timestamp("2000-01-01")
    assert list(Frame(data, "day == @start").column("day", "time")) == [start]


def test_large_ids_stay_apart():
    data = pd.DataFrame({"id": pd.array([2**60, 2**60 + 1, None], dtype="Int64")})
    assert kept(data, f"id != {2**60}") == [1, 2]


def test_the_callers_variables_and_quoted_names():
    data, text = FLOATS.rename(columns={"k": "my k"}), 2
    found = Frame(data, "`my k` > @text").index
    assert list(found) == list(data.index[data["my k"] > text])


@pytest.mark.parametrize("condition", ["j + 5", "1 == 1", "j.sort_values() > 1", "a = j > 1"])
def test_what_is_not_true_or_false_by_row_is_refused(condition):
    with refused("Cannot evaluate subset="):
        Frame(FLOATS, condition)
