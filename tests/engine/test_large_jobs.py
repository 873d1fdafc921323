"""Blocks of rows, workers and memory."""

import joblib
import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from benchmarks import designs
from mediatedid.estimators.comparison import cells
from mediatedid.inference import displacement
from mediatedid.working import blocks, parametric, regressors
from tests.helpers import assert_same, fit, refused


@pytest.fixture
def staggered():
    panel = md.datasets.simulate_staggered(900, 5, seed=1).assign(state=lambda d: d.id % 40)
    return md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t")


@pytest.mark.parametrize("cluster", [None, "state"])
def test_blocks_of_rows_change_nothing(monkeypatch, staggered, cluster):
    data = designs.register(np.random.default_rng(0), 6000).assign(state=lambda d: d.index % 40)
    jobs = [
        lambda: fit(data, "dY ~ G*M*x0 + region", cluster=cluster),
        lambda: staggered.fit(cluster=cluster),
    ]
    monkeypatch.setattr(displacement, "_FEW", 0)
    whole = [job() for job in jobs]
    monkeypatch.undo()
    for name, size in {"_KEPT_ENTRIES": 0, "_FEWEST_ROWS": 150, "_MOST_ROWS": 150}.items():
        monkeypatch.setattr(regressors, name, size)
    monkeypatch.setattr(blocks, "_SHORT", 0)
    monkeypatch.setattr(cells, "_STACK_CELLS", 1)
    for expected, job in zip(whole, jobs):
        assert_same(job(), expected)


def test_each_worker_gets_the_panel_once(staggered, monkeypatch):
    sent = []
    original = cells.ComparisonFitter.many
    monkeypatch.setattr(cells, "_STACK_CELLS", 3)
    monkeypatch.setattr(
        cells.ComparisonFitter, "many", lambda *task: sent.append(1) or original(*task)
    )
    with joblib.parallel_config(backend="threading", n_jobs=2):
        parallel = staggered.fit()
    assert len(sent) == 2
    pd.testing.assert_frame_equal(
        parallel.cov_params(), staggered.fit().cov_params(), check_exact=True
    )


def test_a_job_too_large_for_memory_is_refused_before_it_starts(monkeypatch):
    panel = md.datasets.simulate_staggered(4000, 100, seed=1)
    model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t")
    monkeypatch.setattr("mediatedid.limits.memory", lambda: 2**30)
    monkeypatch.setattr(cells.ComparisonFitter, "__call__", None)
    with refused(r"9,801 cells of 4,000 units need about 2\.\d GiB.*window=.*cluster="):
        model.fit()


@pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
@pytest.mark.parametrize("cluster", [None, "state"])
def test_outcomes_on_the_same_rows_share_their_propensities_and_no_others_do(cluster, monkeypatch):
    data = md.datasets.simulate(40_000, seed=1).assign(state=lambda d: d.index % 50)
    data = data.assign(second=data.dY**2, gaps=data.Y1.mask(data.x1 > 2))
    fitted, binary = [], parametric.binary
    monkeypatch.setattr(parametric, "binary", lambda *a: fitted.append(a) or binary(*a))

    def fit(left):
        return md.MediatedDiD.from_formula(f"{left} ~ G + M*x2 + x1", data).fit(cluster=cluster)

    together = fit("dY + second + gaps")
    assert len(fitted) == 4
    for outcome in ("dY", "second", "gaps"):
        alone = fit(outcome)
        np.testing.assert_allclose(together.params[outcome], alone.params, rtol=1e-10)
        np.testing.assert_allclose(together.bse[outcome], alone.bse, rtol=1e-6)
