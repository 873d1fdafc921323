import os
import warnings

import joblib
import pytest

import mediatedid as md
from mediatedid._parallel import Workers
from tests.helpers import ADDITIVE, assert_same


@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading"])
def test_workers_keep_the_order_and_pass_their_warnings_on(backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert Workers().count == 2
        assert list(Workers().map(pow, ((i, 2) for i in range(40)), 40, "")) == [
            i * i for i in range(40)
        ]
        with pytest.warns(FutureWarning) as caught:
            list(Workers().map(warnings.warn, [(t, FutureWarning) for t in "ab"], 2, ""))
    assert {str(w.message) for w in caught if w.category is FutureWarning} == {"a", "b"}


def test_bootstrap_on_the_multiprocessing_backend(data):
    model, options = md.MediatedDiD.from_formula(ADDITIVE, data), {"reps": 40, "seed": 1}
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        res = model.fit(cov_type="bootstrap", **options)
    assert_same(res, model.fit(cov_type="bootstrap", **options))


def test_serial_work_needs_neither_joblib_nor_a_bar(monkeypatch, capsys):
    assert list(Workers(progress=True).map(os.getpid, [(), ()], 2, "Cells")) == [os.getpid()] * 2
    assert "Cells" in capsys.readouterr().err
    monkeypatch.delattr("joblib.Parallel")
    monkeypatch.delattr("tqdm.tqdm")
    assert Workers().count == 1
    assert list(Workers().map(pow, [(2, 3), (3, 2)], 2, "")) == [8, 9]
