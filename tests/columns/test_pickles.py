"""A pickle holds the rows and columns in use, and nothing else of the caller's frame."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import mediatedid as md
from mediatedid.columns.frame import Frame
from tests.helpers import assert_same, quietly, refused

FORMULA = "dY ~ G + M + x1 + I(x2**2)"
LIBRARIES = {
    "pandas": pd.DataFrame,
    "polars": pl.from_pandas,
    "lazy polars": lambda data: pl.from_pandas(data).lazy(),
    "dask": lambda data: pytest.importorskip("dask.dataframe").from_pandas(data, 3),
    "filtered arrow": lambda data: pa.dataset.dataset(pa.table(data)).filter(
        pa.dataset.field("w") > 0
    ),
}


@pytest.fixture
def rows():
    rows, rng = md.datasets.simulate(300, seed=1), np.random.default_rng(0)
    rows = rows.assign(w=1 + rng.random(300), age=rng.random(300), state=np.arange(300) // 8)
    # An id and a time are looked at, to see whether the data are long.
    return rows.assign(id=rng.random(300), year=np.resize(rng.random(2), 300))


def round_trip(thing):
    return pickle.loads(pickle.dumps(thing))


def count_found(values, content):
    return sum(value.tobytes() in content for value in values.to_numpy())


@pytest.mark.parametrize("library", LIBRARIES)
def test_unused_rows_and_columns_stay_behind(rows, library):
    data, keep = LIBRARIES[library](rows), rows.age > 0.3
    model = md.MediatedDiD.from_formula(FORMULA, data, subset="age > 0.3", weights="w")
    res = model.fit(cluster="state")
    for content in (pickle.dumps(model), pickle.dumps(res)):
        assert count_found(rows.x1[keep], content) == keep.sum()
        for name in ("dY", "M", "x1", "x2", "w"):
            assert count_found(rows[name][~keep], content) == 0
        for name in ("Y0", "age", "id", "year"):
            assert count_found(rows[name], content) == 0
    assert_same(round_trip(round_trip(model)).fit(cluster="state"), res)
    assert_same(round_trip(res).first_stage(), res.first_stage())


def test_a_pickled_result_keeps_the_methods_that_read_data(rows):
    with quietly():
        res = md.MediatedDiD.from_formula(FORMULA, rows, subset="age > 0.1").fit()
        back = round_trip(res)
        for method in ("first_stage", "sensitivity", "diagnose", "describe", "summary"):
            assert str(getattr(back, method)()) == str(getattr(res, method)())


def test_a_pickled_panel_keeps_its_unit_time_and_values_recorded_once():
    panel = md.datasets.simulate_staggered(200, 3, seed=1)
    panel = panel.assign(x=panel.x.where(panel.t == 1))
    with quietly():
        model = md.StaggeredMediatedDiD.from_panel(
            "Y ~ G + diff(M) + x", panel, "id", "t", subset="id > 9"
        )
        back = round_trip(model)
        assert_same(back.fit(cluster="id"), model.fit(cluster="id"))


def test_a_column_that_is_gone_is_named_with_the_remedy(rows):
    model = md.MediatedDiD.from_formula(FORMULA, rows, subset="age > 0.3")
    back = round_trip(model)
    for options in ({"cluster": "state"}, {"by": "state"}, {"by": "I(state > 20)"}):
        with refused("'state' was left out when this model was pickled.*Build the model"):
            back.fit(**options)
    with refused("'stat' is not a column"):
        back.fit(cluster="stat")
    copied = copy.deepcopy(model).fit(cluster="state")
    assert_same(back.fit(cluster=rows.state), copied)


@pytest.mark.parametrize("subset", [None, "x != 2"])
@pytest.mark.parametrize("library", [pd.DataFrame, pa.Table.from_pandas, LIBRARIES["dask"]])
def test_marks_are_spread_over_the_callers_index(library, subset):
    data = pd.DataFrame({"x": [1, 2, 3, 4]}, pd.Index([5, 5, 7, 9], name="key"))
    marked = np.array([True, False, True] if subset else [True, False, False, True])
    expected = pd.Series([True, False, False, True], data.index)
    for frame in (Frame(library(data), subset), round_trip(Frame(library(data), subset))):
        pd.testing.assert_series_equal(frame.on_whole_index(marked), expected)
        with pytest.raises(ValueError, match="Expected . marks"):
            frame.on_whole_index(marked[:1])
