"""Other libraries' frames, lazy ones included, and later edits to a pandas frame."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import mediatedid as md
from mediatedid.columns.frame import Frame
from mediatedid.panels.calendar import Span
from tests.helpers import assert_same, quietly, refused
from tests.panels.reading import compare, read


@pytest.fixture
def panel():
    rows = md.datasets.simulate_staggered(400, 3, seed=1)
    kinds = np.array(["a", "b", "c"])[rows.id % 3]
    return rows.assign(kind=kinds, state=rows.id % 40, w=1.0 + rows.id % 3, spare=0)


def build(rows):
    options = {"weights": "w", "subset": "id >= 20"}
    return md.StaggeredMediatedDiD.from_panel(
        "Y ~ G + diff(M) + x + kind", rows, "id", "t", **options
    )


def fitted(model):
    with quietly():
        return model.fit(cluster="state")


def dask_frame(path):
    return pytest.importorskip("dask.dataframe").read_parquet(path).repartition(npartitions=3)


@pytest.mark.parametrize(
    "opener",
    [pl.scan_parquet, dask_frame, pa.dataset.dataset, lambda p: pa.dataset.dataset(p).to_table()],
)
def test_lazy_frames(panel, tmp_path, opener):
    panel.to_parquet(tmp_path / "panel.parquet", row_group_size=100)
    model, expected = build(opener(tmp_path / "panel.parquet")), fitted(build(panel))
    assert_same(fitted(model), expected)
    (tmp_path / "panel.parquet").unlink()
    assert_same(fitted(pickle.loads(pickle.dumps(model))), expected)


def test_only_the_columns_in_use_are_read(panel):
    unreadable = pl.from_pandas(panel).lazy().with_columns(spare=pl.col("kind").cast(pl.Int64))
    with pytest.raises(pl.exceptions.InvalidOperationError):
        unreadable.collect()
    assert_same(fitted(build(unreadable)), fitted(build(panel)))


def test_a_query_whose_rows_move_is_refused(panel):
    model = build(pl.from_pandas(panel).lazy().with_columns(pl.col("x").shuffle()))
    with refused("gave other rows when it was run again to read 'state'"):
        fitted(model)


def test_large_ids_with_gaps_stay_apart():
    ids = [2**60, None, 2**60 + 1]
    for data in (pl.DataFrame({"id": ids}), pa.table({"id": ids})):
        assert list(Frame(data).codes("id", "unit")) == [0, -1, 1]


def test_edits_in_place_do_not_reach_a_model(panel):
    expected, weights = fitted(build(panel.copy())), panel.w.to_numpy(copy=True)
    model = md.StaggeredMediatedDiD.from_panel(
        "Y ~ G + diff(M) + x + kind", panel, "id", "t", weights=weights, subset=panel.id >= 20
    )
    panel.loc[:, "Y"] *= 100
    panel.loc[:, "state"] = 0
    panel.index = pd.RangeIndex(len(panel))[::-1]
    panel.sort_values("x", inplace=True)
    weights[::2] = 9
    assert_same(fitted(model), expected)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_copy_for_workers_leaves_unused_columns_behind(panel, library):
    wide = panel.assign(**{f"spare{n}": panel.x + n for n in range(50)})
    data = read(library(wide), "Y ~ G + M + kind")
    data.frame.load(wide.columns)
    with data.frame.only(data.spec.columns):
        sent = pickle.dumps(data)
    assert len(sent) < len(pickle.dumps(data)) / 5
    here, there = (compare(own, Span((0,), (2,))) for own in (data, pickle.loads(sent)))
    np.testing.assert_array_equal(there.arms[0].outcome, here.arms[0].outcome)
    assert data.groups("state", "cluster").max() == 39
