"""Results with unusual labels or sizes save, pickle and print as any other."""

import pickle
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.engine import combine

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")


def model(data):
    return md.MediatedDiD.from_formula("dY ~ G + M + x1", data)


FITS = {
    "intervals as groups": lambda d: model(d).fit(by=pd.qcut(d.x2, 2)),
    "decimals as groups": lambda d: model(d).fit(
        by=(d.x2 > 0).map([Decimal("0.10"), Decimal(2)].__getitem__)
    ),
    "intervals as levels": lambda d: model(d.assign(M=pd.qcut(d.M, 3))).fit_controlled(),
}


@pytest.mark.parametrize("labels", FITS)
def test_labels_save_and_load_whole(labels, data, tmp_path):
    res = FITS[labels](data)
    res.save(tmp_path / "fit.mdid")
    back = md.load(tmp_path / "fit.mdid")
    assert list(map(repr, back.params.index)) == list(map(repr, res.params.index))
    assert back.to_latex() == res.to_latex()


def test_a_pickled_average_keeps_its_placebo_test():
    panel = md.datasets.simulate_staggered(400, periods=4, seed=1)
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t").fit().aggregate()
    back = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(back.placebo_test(), res.placebo_test())


def test_a_hundred_subgroups_are_compared_in_little_memory():
    res = model(md.datasets.simulate(10_000, seed=1)).fit(by=np.arange(10_000) % 100)
    tracemalloc.start()
    tests = res.test_equal()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tests.loc["total", "restrictions"] == 99
    assert peak < 100 * 2**20


def test_many_subgroups_are_compared_as_by_all_their_pairs(monkeypatch):
    res = model(md.datasets.simulate(10_000, seed=1)).fit(by=np.arange(10_000) % 30)
    in_batches = res.test_equal()
    monkeypatch.setattr(combine, "_MOST_PAIRED", 30)
    pd.testing.assert_frame_equal(in_batches, res.test_equal())
    assert in_batches.loc["direct", "restrictions"] == 29


def test_a_curve_with_too_many_points_is_refused_before_it_is_built(data, monkeypatch):
    monkeypatch.setattr("mediatedid.limits.memory", lambda: 3 * 2**30)
    tracemalloc.start()
    with pytest.raises(md.MediatedDiDError, match="20,000"):
        model(data).fit_controlled(grid=20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2**20
