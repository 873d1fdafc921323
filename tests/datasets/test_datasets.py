import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
import rdata

import mediatedid as md
from mediatedid.datasets import jobcorps as loader
from tests.helpers import refused


@pytest.mark.parametrize(
    ("scenario", "mediator", "expected"),
    [  # from a separate quadrature
        ("O", "continuous", [0.5395, 1, 1.5395, 1.0395, 0.0395]),
        ("O", "binary", [0.1647, 1, 1.1647, 1.0395, 0.0395]),
        ("A", "continuous", [0.5, 0.9739, 1.4739, 1.8161, 0.8161]),
        ("A", "binary", [0.1467, 1.0221, 1.1688, 1.8161, 0.8161]),
        ("B", "continuous", [0.5511, 1, 1.5511, 1.0550, 0.0550]),
        ("B", "binary", [0.1692, 1, 1.1692, 1.0550, 0.0550]),
    ],
)
def test_true_effects(scenario, mediator, expected):
    means = md.datasets.true_controlled_effects(0, mediator, scenario).iloc[0, :2]
    found = [*md.datasets.true_effects(mediator, scenario), *means]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_simulate():
    first, second = (md.datasets.simulate(50, "binary", "A", seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert list(first) == ["G", "M", "x1", "x2", "Y0", "Y1", "dY"]
    assert set(first.M) == {0, 1}
    with refused("'O', 'A', 'B'"):
        md.datasets.simulate(50, scenario="C")


def test_job_corps(jobcorps):
    assert jobcorps.shape == (9240, 46)
    assert jobcorps["trainy1"].mean() == pytest.approx(0.711, abs=1e-3)  # as in the paper


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Serve a stand-in for the published file on loopback, with an empty cache."""
    served = tmp_path / "served"
    served.mkdir()
    (served / "JC.RData").write_bytes((rdata.TESTDATA_PATH / "test_dataframe.rda").read_bytes())
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(loader, "URL", f"http://127.0.0.1:{server.server_port}/JC.RData")
        monkeypatch.setattr(
            loader, "SHA256", hashlib.sha256((served / "JC.RData").read_bytes()).hexdigest()
        )
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("MEDIATEDID_DATA", raising=False)
        yield served / "JC.RData", server
        server.shutdown()


def test_download_is_cached(mirror):
    assert md.datasets.load_jobcorps()["value"].tolist() == [1, 2, 3]
    mirror[0].unlink()
    assert md.datasets.load_jobcorps()["value"].tolist() == [1, 2, 3]


def test_checksum(mirror):
    mirror[0].write_bytes(b"something else")
    with refused("download failed its checksum"):
        md.datasets.load_jobcorps()
    with refused("fails its checksum"):
        md.datasets.load_jobcorps(mirror[0])


def test_offline_says_where_to_get_the_file(mirror):
    mirror[1].shutdown()
    mirror[1].server_close()
    with refused(r"download failed.*Get JC.RData from http.*MEDIATEDID_DATA"):
        md.datasets.load_jobcorps()


def test_path_comes_before_the_environment(mirror, monkeypatch, tmp_path):
    monkeypatch.setenv("MEDIATEDID_DATA", str(tmp_path))
    with refused("There is no file"):
        md.datasets.load_jobcorps()
    assert len(md.datasets.load_jobcorps(mirror[0].parent)) == 3
