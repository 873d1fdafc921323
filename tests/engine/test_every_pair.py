"""Every analysis on every design, through summary, table, plot, save and load."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import mediatedid as md
from mediatedid.engine import run

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
FORMULA = "Y ~ G + M + B + x"
OPTIONS = {"mediator": ["M", "B"], "weights": "w"}


def dressed(data, unit):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((2, len(data)))
    return data.assign(
        B=1 * (data.M + noise[0] > 0),
        z=data.G + noise[1],
        w=1 + unit % 3,
        half=unit // 3 % 2,
        county=unit % 41,
    )


def panel(periods):
    data = md.datasets.simulate_staggered(900, periods, seed=1, unit_effects=0.5)
    return dressed(data, data.id)


def survey(periods):
    data = md.datasets.simulate_cross_sections(700, periods, seed=1)
    return dressed(data, data.index)


def arms(data):
    return data.assign(G=data.G * (1 + data.half))


TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD
DESIGNS = {
    "wide": lambda: TWO.from_formula(FORMULA, panel(2).query("t == 2"), **OPTIONS),
    "panel": lambda: TWO.from_panel(FORMULA, panel(2), "id", "t", **OPTIONS),
    "pooled periods": lambda: TWO.from_panel(
        FORMULA, panel(4).query("first in (0, 3)"), "id", "t", pre=[1, 2], post=[3, 4], **OPTIONS
    ),
    "arms": lambda: TWO.from_panel(
        FORMULA, arms(panel(2)), "id", "t", treated=[1, 2], control=0, **OPTIONS
    ),
    "cross-sections": lambda: TWO.from_cross_sections(FORMULA, survey(2), "t", **OPTIONS),
    "staggered": lambda: STAGGERED.from_panel(FORMULA, panel(3), "id", "t", **OPTIONS),
    "universal base": lambda: STAGGERED.from_panel(
        FORMULA, panel(3), "id", "t", base_period="universal", **OPTIONS
    ),
    "staggered cross-sections": lambda: STAGGERED.from_cross_sections(
        FORMULA, survey(3).assign(G=lambda d: d["first"]), "t", **OPTIONS
    ),
}
CASES = [(name, None) for name in DESIGNS]
CASES += [(name, "half") for name in ("panel", "cross-sections", "staggered")]
AT, LEARNERS = {"M": [0.5, 1], "B": 1}, (Ridge(), LogisticRegression(solver="newton-cholesky"))


@cache
def natural(design, by):
    model = DESIGNS[design]()
    return model, model.fit(by=by, cluster="county")


ANALYSES = {
    "natural": lambda model, res, by: res,
    "first stage": lambda model, res, by: res.first_stage(),
    "shares": lambda model, res, by: res.by_mediator(),
    "average shares": lambda model, res, by: res.by_mediator("average"),
    "curve": lambda model, res, by: model.fit_controlled(AT, by=by, cluster="county"),
    "intermediate": lambda model, res, by: model.fit_controlled(AT, by=by, intermediate="z"),
    "cross-fitted": lambda model, res, by: model.fit_crossfit(*LEARNERS, by=by, folds=2, seed=1),
    "bootstrap": lambda model, res, by: model.fit(by=by, cov_type="bootstrap", reps=5, seed=1),
    "pooled": lambda model, res, by: md.pool([res, res]),
}


def overall(res):
    return res.aggregate() if isinstance(res, md.StaggeredResults) else res


def views(res):
    yield res
    if isinstance(res, md.StaggeredResults):
        yield res.aggregate("event")
        yield res.aggregate("cohort").average()
    if {"group", "arm"} & set(res.params.index.names):
        yield res.differences()


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize(("design", "by"), CASES)
def test_estimates(design, by, analysis, tmp_path):
    fitted = ANALYSES[analysis](*natural(design, by), by)
    fitted.save(tmp_path / "fit.mdid")
    for res, back in zip(views(fitted), views(md.load(tmp_path / "fit.mdid")), strict=True):
        assert (res.bse > 0).all()
        assert f"{overall(res).params.iloc[-1]:.4f}" in str(res.summary())
        assert f"{abs(overall(res).params.iloc[-1]):.3f}" in md.summary_col([res]).as_latex()
        assert type(back) is type(res)
        assert back.to_latex() == res.to_latex()
        pd.testing.assert_frame_equal(
            back.summary_frame(), res.summary_frame(), check_index_type=False
        )
    assert str(back.summary()) == str(res.summary())
    assert np.ravel(fitted.plot())[0].has_data()


def shown(report):
    assert r"\toprule" in report.as_latex()
    return str(report)


@pytest.mark.parametrize(("design", "by"), CASES)
def test_described_means_give_the_estimate_by_weighting(design, by):
    """The treated's mean less the reweighted controls' is the normalised weighting estimator."""
    model, res = natural(design, by)
    described = res.describe()
    outcome = described.means.xs("outcome", level="role")
    gaps = outcome["treated"] - outcome["propensity"]
    if "against" in gaps.index.names:
        gaps *= np.where(gaps.index.get_level_values("against") == "control group before", -1, 1)
    branches = len(described.means.index.names) > 2 + ("against" in gaps.index.names)
    totals = gaps.groupby(level=0).sum() if branches else gaps.sum()
    expected = overall(model.fit("ipw", by=by, normalize=True)).summary_frame()["coef"]
    np.testing.assert_allclose(totals, expected.iloc[2::3], rtol=1e-6)
    assert f"{outcome['treated'].iloc[0]:.3f}" in shown(described)


@pytest.mark.parametrize(("design", "by"), CASES)
def test_diagnosed_imbalance_is_gone_under_balancing_weights(design, by):
    diagnosis = natural(design, by)[0].fit(by=by, weighting="balancing").diagnose()
    balance = diagnosis.balance
    mediator = balance[balance.index.get_level_values(-1) == "M"].abs()
    assert mediator["unweighted"].max() > 0.2
    assert mediator["pseudo_propensity"].max() < 0.15 * mediator["unweighted"].max()
    assert f"{mediator['unweighted'].iloc[0]:.3f}" in shown(diagnosis)
    assert np.ravel(diagnosis.plot())[0].has_data()


@pytest.mark.parametrize(("design", "by"), CASES)
def test_sensitivity_with_no_confounding_is_the_fit_and_grows_as_the_formula_says(design, by):
    res = natural(design, by)[1]
    frame = overall(res).summary_frame()
    frame = frame[frame.index.get_level_values(-1) != "total"]
    none, some, more = (res.sensitivity(cf_y, 0.05) for cf_y in (0.0, 0.01, 0.04))
    for column in ("lower", "coef", "upper"):
        np.testing.assert_allclose(none.bounds[column], frame["coef"])
    np.testing.assert_allclose(none.bounds["ci_lower"], frame["ci_lower"], rtol=1e-6)
    small, large = (found.bounds["upper"] - found.bounds["coef"] for found in (some, more))
    np.testing.assert_allclose(large, 2 * small)
    assert f"{more.bounds['upper'].iloc[-1]:.4f}" in shown(more)
    assert np.ravel(more.plot())[0].has_data()


@pytest.mark.parametrize(("design", "by"), CASES)
def test_influence_values_give_the_covariance_and_pickles_keep_the_data(design, by):
    model, res = natural(design, by)
    plain = model.fit(by=by)
    influence = plain.influence.to_numpy() / len(plain.influence)
    np.testing.assert_allclose(influence.T @ influence, plain.cov_params(), atol=1e-12)
    back = pickle.loads(pickle.dumps(res))
    pd.testing.assert_series_equal(back.first_stage().bse, res.first_stage().bse)


def test_unit_level_values_of_a_large_clustered_fit_are_made_on_request(monkeypatch):
    model = STAGGERED.from_panel(FORMULA, panel(4), "id", "t", **OPTIONS)
    expected = model.fit(cluster="county").aggregate().influence
    monkeypatch.setattr(run, "_KEPT_INFLUENCE", 0)
    res = model.fit(cluster="county")
    assert isinstance(res._state.estimates.influence.by_unit.func, run._Again)
    pd.testing.assert_frame_equal(res.aggregate().influence, expected)
