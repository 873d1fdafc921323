import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from joblib import Parallel, delayed
from scipy import stats
from sklearn.linear_model import LogisticRegression, Ridge
from statsmodels.iolib.summary2 import summary_col

import mediatedid as md
from tests.helpers import ADDITIVE, assert_same, fit, quietly, refused

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.DiagnosticWarning")
SAVED = Path(__file__).with_name("saved")
KINDS = [
    "natural",
    "bootstrap",
    "crossfit",
    "curve",
    "levels",
    "grid",
    "shares",
    "staggered",
    "event",
    "cohort",
    "overall",
]


@pytest.fixture(scope="module")
def results():
    data = md.datasets.simulate(300, seed=1).assign(c=lambda d: d.index % 30, M2=lambda d: d.Y0 > 0)
    data.index = pd.MultiIndex.from_arrays([data.c.astype(str), pd.date_range("2020", periods=300)])
    model = md.MediatedDiD.from_formula(ADDITIVE, data)
    both = md.MediatedDiD.from_formula("dY ~ G + M + M2", data, mediator=["M", "M2"])
    labelled = data.assign(M=np.where(data.M > 0, "high & $up$", "low"))
    panel = md.datasets.simulate_staggered(300, 3, seed=1)
    panel["t"] = pd.PeriodIndex((2000 + panel.t).astype(str), freq="Y")
    with quietly():
        staggered = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t").fit()
        found = [
            model.fit(cluster="c"),
            model.fit(cov_type="bootstrap", reps=20, seed=1),
            model.fit_crossfit(Ridge(), LogisticRegression(), seed=1),
            model.fit_controlled(),
            md.MediatedDiD.from_formula(ADDITIVE, labelled).fit_controlled(),
            both.fit_controlled({"M": [0, 0.5], "M2": [0, 1]}),
            both.fit().by_mediator(),
            staggered,
            *(staggered.aggregate(by) for by in ("event", "cohort", "overall")),
        ]
    return dict(zip(KINDS, found))


@pytest.fixture(params=KINDS)
def res(request, results):
    return results[request.param]


def pixels(res):
    figure = res.plot().figure
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


def test_common_interface(res):
    frame = res.summary_frame()
    assert list(frame) == ["coef", "std_err", "stat", "pvalue", "ci_lower", "ci_upper"]
    columns = [res.params, res.bse, res.tvalues, res.pvalues, *res.conf_int().to_numpy().T]
    np.testing.assert_array_equal(frame, np.transpose(columns))
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)
    assert res.influence.shape == (res.nobs, len(frame))
    first = np.eye(len(frame))[:1]
    assert float(res.t_test(first).pvalue) == pytest.approx(res.pvalues.iloc[0])
    assert float(res.wald_test(first).pvalue) == pytest.approx(res.pvalues.iloc[0])
    assert f"{res.params.iloc[0]:.4f}" in str(res.summary(cells=True))
    assert res._repr_html_().startswith("<table")
    ax = plt.subplots()[1]
    assert res.plot(ax=ax) is ax
    assert ax.has_data()


def test_every_table_and_summary_compiles(results, pdflatex):
    natural = results["natural"]
    reports = [natural.diagnose(), natural.sensitivity(benchmark="x1")]
    parts = [text for r in results.values() for text in (r.to_latex(), r.summary().as_latex())]
    assert pdflatex("\n\\clearpage\n".join(parts + [r.as_latex() for r in reports])).exists()


def test_save_and_load(res, tmp_path):
    res.save(tmp_path / "r.mdid")
    back = md.load(tmp_path / "r.mdid")
    assert type(back) is type(res)
    assert (str(back.summary()), back.to_latex()) == (str(res.summary()), res.to_latex())
    pd.testing.assert_frame_equal(back.conf_int(uniform=True), res.conf_int(uniform=True))
    np.testing.assert_allclose(back.influence, res.influence, rtol=1e-11, atol=1e-13)
    assert list(back.influence.index) == list(res.influence.index)
    np.testing.assert_array_equal(pixels(back), pixels(res))
    back.save(tmp_path / "small.mdid", remove_data=True)
    small = md.load(tmp_path / "small.mdid")
    assert str(small.summary()) == str(res.summary()).replace(
        ", seed 1", "", res.cov_type == "bootstrap"
    )
    with refused("remove_data=True"):
        _ = small.influence


def test_loaded_results_derive_others_but_have_no_data(results, tmp_path):
    results["staggered"].save(tmp_path / "s.mdid", remove_data=True)
    assert str(md.load(tmp_path / "s.mdid").aggregate("event").summary()) == str(
        results["event"].summary()
    )
    results["natural"].save(tmp_path / "n.mdid")
    with refused(r"diagnose\(\) needs the data"):
        md.load(tmp_path / "n.mdid").diagnose()


@pytest.mark.parametrize(
    "kind", ["natural", "bootstrap", "crossfit", "curve", "shares", "staggered", "event"]
)
def test_version_1_files_open(kind):
    res = md.load(SAVED / f"v1_{kind}.mdid")
    expected = pd.read_csv(SAVED / "v1_expected.csv").query("kind == @kind")
    found = np.column_stack([res.params, res.bse, res.pvalues, res.influence.iloc[0]])
    np.testing.assert_allclose(found, expected.drop(columns="kind"), rtol=1e-9)
    assert "No. units" in str(res.summary())
    assert r"\toprule" in res.to_latex()
    assert res.plot().has_data()


@pytest.mark.parametrize("file", sorted(SAVED.glob("v2_*.mdid")), ids=lambda file: file.stem)
def test_version_2_files_open(file):
    res, (version, kind) = md.load(file), file.stem.split("_", 1)
    expected = pd.read_csv(SAVED / f"{version}_expected.csv").set_index("kind").loc[kind]
    np.testing.assert_allclose(np.column_stack([res.params, res.bse, res.pvalues]), expected, 1e-9)
    assert "Covariance type" in str(res.summary())
    assert r"\toprule" in res.to_latex()


def test_damaged_foreign_and_newer_files(tmp_path):
    good, path = (SAVED / "v1_natural.mdid").read_bytes(), tmp_path / "r.mdid"
    middle = len(good) // 2
    flipped = good[:middle] + bytes([good[middle] ^ 255]) + good[middle + 1 :]
    for content in (b"", good[:middle], flipped, pickle.dumps([1])):
        path.write_bytes(content)
        with refused("damaged or was not written by save"):
            md.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("results.json", '{"format": "mediatedid-results", "version": 5}')
    with refused("format version 5.*Upgrade"):
        md.load(path)


@pytest.mark.parametrize("method", ["save", "to_latex"])
def test_a_failed_write_leaves_the_old_file(results, tmp_path, monkeypatch, method):
    def full(descriptor):
        raise OSError("No space left on device")

    (tmp_path / "old").write_text("precious")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        getattr(results["natural"], method)(tmp_path / "old")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("old", "precious")]


def test_pickles_work_in_a_fresh_process(results, data, tmp_path):
    def local(values):
        return values**2

    own = md.MediatedDiD.from_formula("dY ~ G + bs(M, df=4) + local(x1) + C(region)", data).fit()
    everything = [own, *results.values()]
    (tmp_path / "all.pkl").write_bytes(pickle.dumps(everything))
    script = (
        "import pickle; found = pickle.load(open('all.pkl', 'rb'));"
        "print(*(r.summary() for r in found), found[0].sensitivity(), sep='\\n')"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    expected = "\n".join(map(str, [*(r.summary() for r in everything), own.sensitivity()]))
    assert run.stdout.rstrip() == expected, run.stderr


def test_a_model_can_be_sent_to_other_processes(data):
    model = md.MediatedDiD.from_formula("dY ~ G + bs(M, df=4) + np.abs(x1) + C(region)", data)
    (remote,) = Parallel(2)([delayed(lambda sent: sent.fit_controlled(0.5))(model)])
    assert_same(remote, model.fit_controlled(0.5))


def test_summary_names_roles_models_and_covariance(data):
    text = " ".join(
        str(fit(data, weights="w", cluster="state", trend="x1", link="probit").summary()).split()
    )
    for part in (
        "Outcome: dY No. units: 600",
        f"Treatment: G Treated: {data.G.sum()}",
        "Covariance type: jackknife",
        "Weights: w",
        "Clusters: 40 in state",
        f"Outcome model: {ADDITIVE}",
        "Propensity: G ~ x1 + x2 (probit)",
        "Pseudo-propensity: G ~ M + x1 + x2 (probit)",
        "Control trend: dY ~ x1, among controls",
        "P>|t|",
    ):
        assert part in text


def test_hypotheses(data):
    res = fit(data, use_t=False)
    cov, pair = res.cov_params().to_numpy()[:2, :2], res.params.to_numpy()[:2] - [0.5, 1]
    joint = res.wald_test("indirect = 0.5, direct = 1, total = 1.5")
    assert joint.statistic == pytest.approx(pair @ np.linalg.solve(cov, pair))
    assert joint.pvalue == pytest.approx(stats.chi2.sf(joint.statistic, 2))
    single = res.t_test("direct = 1")
    assert single.tvalue[0] == pytest.approx(pair[1] / res.bse["direct"])
    np.testing.assert_allclose(single.conf_int()[0], res.conf_int().loc["direct"])
    assert "Test for Constraints" in str(single)
    assert "chi2" in str(joint)
    for impossible in (
        lambda: res.t_test("indirect + direct = total"),
        lambda: res.wald_test("indirect = 0, direct = 0, total = 1"),
    ):
        with refused("no variance"):
            impossible()
    with refused("names indirect, direct, total"):
        res.t_test("nde = 0")


@pytest.mark.parametrize("shift", [0, 1.45])
def test_fieller_limits_are_where_the_t_test_turns(data, shift):
    res = fit(data.assign(dY=data.dY - shift * data.G), cluster="state")
    with quietly():
        proportion = res.proportion_mediated(alpha=0.1)
    limits = [limit for part in proportion.intervals for limit in part if np.isfinite(limit)]
    assert (len(limits), proportion.bounded) == (2, not shift)
    for limit in limits:
        assert float(res.t_test([1, 0, -limit]).pvalue) == pytest.approx(0.1)


def test_statsmodels_summary_col_beside_ols(data):
    res, ols = fit(data), smf.ols(ADDITIVE, data).fit()
    table = summary_col([res, ols], stars=True).tables[0]
    assert table.loc["direct"].iloc[0] == f"{res.params['direct']:.4f}***"
    assert table.loc["G"].iloc[1] == f"{ols.params['G']:.4f}***"


def test_changing_what_is_handed_out_changes_nothing(data):
    res = fit(data)
    before, params = str(res.summary()), res.params
    params.index.name = "Coefficient"
    params.iloc[0] = 99
    assert res.params.index.name is None
    assert res.params.iloc[0] != 99
    assert str(res.summary()) == before
