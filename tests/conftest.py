import os
import re
import shutil
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest

import mediatedid as md
from mediatedid.estimators import ESTIMATORS
from mediatedid.inference.covariances import COVARIANCES


def unavailable(reason):
    """Skip, unless the environment demands that the Job Corps and LaTeX tests run."""
    if os.environ.get("MEDIATEDID_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def jobcorps():
    if not os.environ.get("MEDIATEDID_DATA"):
        unavailable("needs Job Corps: set MEDIATEDID_DATA to the folder with JC.RData")
    return md.datasets.load_jobcorps()


@pytest.fixture(scope="session")
def jobcorps_years(jobcorps):
    def year(treatment, before, after, weeks):
        change = np.log1p(jobcorps[after]) - np.log1p(jobcorps[before])
        return jobcorps.assign(G=jobcorps[treatment], M=jobcorps[weeks] / 100, dY=change)

    return {
        1: year("trainy1", "mwearn", "earny2", "pworky2"),
        2: year("trainy2", "earny2", "earny3", "pworky3"),
    }


@pytest.fixture
def pdflatex(tmp_path):
    """Return a function that compiles LaTeX and returns the PDF's path.

    It loads booktabs, and whatever a table's first line says that it needs. Nothing may stick out
    of the page. `paper` sets 12pt type with one-inch margins.
    """
    if not shutil.which("pdflatex"):
        unavailable("needs pdflatex")

    def compile_(body, paper=False, preamble=None):
        page = r"\documentclass[12pt]{article}\usepackage[margin=1in]{geometry}"
        preamble = preamble or (page if paper else r"\documentclass{article}")
        needs = re.findall(r"^% Needs (\\usepackage\{.*?\})", body, re.MULTILINE)
        lines = [preamble, r"\usepackage{booktabs}", *needs, r"\begin{document}", body]
        (tmp_path / "page.tex").write_text("\n".join([*lines, r"\end{document}"]), "utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
        run = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert run.returncode == 0, run.stdout[-2000:]
        assert re.findall(r"Float too large.*|Overfull .*", run.stdout) == []
        return tmp_path / "page.pdf"

    return compile_


@pytest.fixture
def data():
    """The paper's design O, with weights, clusters and a text covariate."""
    rng = np.random.default_rng(0)
    return md.datasets.simulate(600, seed=3).assign(
        w=rng.integers(1, 4, 600),
        state=rng.integers(40, size=600),
        region=rng.choice(["east", "north", "west"], 600),
    )


@pytest.fixture
def registries():
    """Forget, after the test, the estimators and covariances that it registers."""
    with patch.dict(ESTIMATORS), patch.dict(COVARIANCES):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
