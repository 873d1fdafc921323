"""Labels and Series are matched to the index of any library's frame, or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import mediatedid as md
from mediatedid.columns.frame import Frame
from tests.helpers import assert_same, fit, refused


def dask_frame(data):
    return pytest.importorskip("dask.dataframe").from_pandas(data, 4)


def arrow_dataset(data):
    return pa.dataset.dataset(pa.Table.from_pandas(data))


WITH_INDEX = [dask_frame, pa.Table.from_pandas, arrow_dataset]
INDEXES = {
    "range": pd.RangeIndex(1, 301),
    "numbers": pd.Index(np.arange(300) ** 2 // 100 + np.arange(300) + 1),
    "text": pd.Index([f"unit {n:03}" for n in range(300)], name="key"),
}


@pytest.fixture
def rows():
    return md.datasets.simulate(300, seed=1).assign(w=np.linspace(1, 3, 300), s=np.arange(300) % 40)


@pytest.mark.parametrize("library", WITH_INDEX)
@pytest.mark.parametrize("index", INDEXES)
def test_labels_and_series_follow_the_index(rows, library, index):
    rows = rows.set_axis(INDEXES[index])
    labels = rows.index[rows.x2 > -0.5][:-1]
    found = fit(library(rows), subset=labels, weights=rows.w)
    assert_same(found, fit(rows.loc[labels], weights="w"))
    assert list(found.influence.index) == list(labels)


@pytest.mark.parametrize("library", [pd.DataFrame, pa.Table.from_pandas])
def test_labels_with_several_levels(rows, library):
    rows = rows.set_axis(pd.MultiIndex.from_product([range(100), list("abc")], names=["i", None]))
    labels = rows.index[rows.x2 > 0]
    for subset in (labels, list(labels)):
        assert Frame(library(rows), subset).index.equals(labels)


@pytest.mark.parametrize("library", [pd.DataFrame, *WITH_INDEX])
def test_a_series_on_other_labels_is_refused(rows, library):
    rows = rows.set_axis(INDEXES["range"])
    with refused("index in another order"):
        fit(library(rows), weights=rows.w[::-1])
    with refused("another index than the data"):
        fit(library(rows), weights=rows.w.set_axis(rows.index + 1))


def test_a_series_without_labels_goes_by_position_in_pandas_only(rows):
    shuffled = rows.set_axis(np.random.default_rng(0).permutation(300) + 1000)
    assert_same(fit(shuffled, weights=rows.w), fit(rows, weights="w"))
    assert_same(fit(pl.from_pandas(shuffled), weights=shuffled.w), fit(rows, weights="w"))
    with refused("another index than the data"):  # Dask has sorted the rows
        fit(dask_frame(shuffled), weights=rows.w)


@pytest.mark.parametrize("repeated_labels", [False, True])
def test_dask_series_as_arguments(rows, repeated_labels):
    frame = dask_frame(rows).reset_index(drop=True) if repeated_labels else dask_frame(rows)
    found = fit(frame, subset=frame.x1 > -1, weights=2 * frame.w, cluster=frame.s)
    assert_same(found, fit(rows[rows.x1 > -1], weights="w", cluster="s"))
    assert found.cluster == "s"


def test_other_libraries_arrays_beside_a_pandas_frame(rows):
    expected = fit(rows[rows.x1 > -1], weights="w")
    for convert in (dask_frame, pl.from_pandas, pa.array):
        assert_same(fit(rows, subset=convert(rows.x1 > -1), weights=convert(rows.w)), expected)


def test_a_dask_series_whose_rows_move_is_refused(rows):
    frame = dask_frame(rows).map_partitions(lambda part: part.sample(frac=1).set_axis(part.index))
    with refused("gave other rows"):
        fit(frame, weights=frame.w)


@pytest.mark.parametrize("old_dtype", ["Int64", "string", "category", "boolean"])
def test_arrow_columns_are_read_by_their_present_type(rows, old_dtype):
    table = pa.Table.from_pandas(rows.assign(x1=rows.G.astype(old_dtype)))
    table = table.set_column(table.schema.names.index("x1"), "x1", pa.array(rows.x1))
    assert_same(fit(table), fit(rows))


def test_an_arrow_index_that_is_gone_gives_positions(rows):
    table = pa.Table.from_pandas(rows.set_axis(INDEXES["text"])).drop_columns("key")
    assert Frame(table).index.equals(pd.RangeIndex(300))
    assert Frame(pa.Table.from_pandas(rows).slice(100)).index.equals(pd.RangeIndex(200))


def test_arrow_keeps_periods_zones_and_ordered_categories():
    data = pd.DataFrame(
        {
            "quarter": pd.period_range("2000", periods=3, freq="Q"),
            "day": pd.date_range("2000", periods=3, tz="Europe/Paris"),
            "rank": pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True),
        }
    )
    frame = Frame(pa.Table.from_pandas(data))
    for name in data:
        assert list(frame.column(name, "time")) == list(data[name])
    assert list(frame.labels("rank", "by")[1]) == ["low", "mid", "high"]


def test_polars_int128(rows):
    wide = pl.from_pandas(rows).cast({"G": pl.Int128, "s": pl.Int128})
    assert_same(fit(wide, cluster="s", subset="s != 3"), fit(rows[rows.s != 3], cluster="s"))
    ids = pl.DataFrame({"id": pl.Series([2**100 + 1, None, 2**100], dtype=pl.Int128)})
    assert list(Frame(ids).codes("id", "unit")) == [1, -1, 0]
    assert list(Frame(ids, f"id != {2**100}").index) == [0, 1]
