"""Balancing weights against SciPy's solution, in every design and analysis."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import LinearRegression, LogisticRegression

import mediatedid as md
from benchmarks import weighting

from ..helpers import ADDITIVE, assert_same, fit, jackknife

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
X, BOTH = ["x"], ["x", "M"]
FORMULA = "dY ~ G*(M + x)"


@pytest.fixture
def skewed():
    """A lognormal mediator, on which the paper's odds explode."""
    return weighting.wide(np.random.default_rng(2), "lognormal", 1, 600)


def columns(data, names):
    return np.column_stack([np.ones(len(data)), data[names]])


def balancing(data, names):
    """Minimise the penalised loss whose gradient is the imbalance, and return each row's odds."""
    g, w = data.G.to_numpy() == 1, data.w.to_numpy() * data.w.sum() / (data.w**2).sum()
    z = columns(data, names)
    variances = [np.diag(np.cov(z[arm].T, aweights=w[arm], ddof=0)) for arm in (g, ~g)]
    ridge = 4 * np.mean(variances, axis=0)

    def loss(b):
        k = w[~g] * np.exp(z[~g] @ b)
        value = k.sum() - w[g] @ z[g] @ b + ridge @ b**2 / 2
        return value, k @ z[~g] - w[g] @ z[g] + ridge * b

    found = minimize(loss, np.zeros(z.shape[1]), jac=True, method="BFGS", options={"gtol": 1e-9})
    return np.exp(z @ found.x)


def among_controls(data, names, response):
    z, root = columns(data, names), np.sqrt(data.w * (1 - data.G)).to_numpy()
    return z @ np.linalg.lstsq(z * root[:, None], data[response] * root, rcond=None)[0]


def gap(data, names, response="dY", predicted=None):
    """The treated's mean less its doubly robust counterpart among the controls."""
    predicted = among_controls(data, names, response) if predicted is None else predicted
    signs = np.where(data.G, 1, -balancing(data, names))
    return (data.w * signs) @ (data[response] - predicted) / (data.w @ data.G)


def effects(data):
    total, direct = gap(data, X), gap(data, BOTH)
    return np.array([total - direct, direct, total])


def balanced(data, formula=FORMULA, **options):
    return fit(data, formula, weights="w", weighting="balancing", **options)


@pytest.mark.parametrize("scale", [1, 1e4])
def test_effects_and_first_stage_are_scipys(skewed, scale):
    res = balanced(skewed.assign(w=skewed.w * scale, M=skewed.M * scale))
    np.testing.assert_allclose(res.params, effects(skewed), atol=1e-6)
    np.testing.assert_allclose(res.first_stage().params / scale, gap(skewed, X, "M"), atol=1e-6)


def test_shares_are_steps_between_balanced_means(skewed):
    data = skewed.assign(N=skewed.M / 2 + np.random.default_rng(0).gamma(2, size=600))
    data["dY"] += data.N
    res = balanced(data, "dY ~ G*(M + N + x)", mediator=["M", "N"])
    gaps = [gap(data, names) for names in (X, BOTH, [*BOTH, "N"])]
    np.testing.assert_allclose(res.by_mediator().params.iloc[:2], -np.diff(gaps), atol=1e-6)


def test_the_sandwich_is_the_derivative_in_each_clusters_weight(skewed):
    """The ridge is held fixed in the sandwich, which leaves a small difference."""
    data = skewed.assign(state=np.arange(600) % 15)
    nudged = [effects(data.assign(w=data.w * (1 + 1e-3 * (data.state == s)))) for s in range(15)]
    slopes = (nudged - effects(data)) / 1e-3
    res = balanced(data, cov_type="sandwich", cluster="state")
    np.testing.assert_allclose(res.bse, np.linalg.norm(slopes, axis=0) * np.sqrt(15 / 14), 0.01)


@pytest.mark.parametrize(("noise", "most"), [("normal", 1.05), ("lognormal", 1.2)])
def test_the_jackknife_is_that_of_refits_or_wider_beside_an_outlier(noise, most):
    """It takes one Newton step, as for a logit, which overshoots when a far control leaves."""
    data = weighting.wide(np.random.default_rng(2), noise, 1, 600).eval("state = index % 20")
    ratios = balanced(data, cluster="state").bse / jackknife(effects, data, data.state)
    assert ratios.between(0.98, most).all(), ratios


def test_bootstrap_draws_do_not_explode(skewed):
    default, paper = (
        fit(skewed, FORMULA, cov_type="bootstrap", reps=60, seed=1, weighting=chosen).bse["direct"]
        for chosen in (None, "likelihood")
    )
    assert fit(skewed, FORMULA, cov_type="sandwich").bse["direct"] < default
    assert default < fit(skewed, FORMULA).bse["direct"] < paper / 10


@pytest.mark.parametrize("chosen", ["balancing", None])
def test_staggered_cells_are_two_period_fits(chosen):
    panel = weighting.panel(np.random.default_rng(0), "lognormal", 2, 900)
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G*(diff(M) + x)", panel, "id", "t").fit(
        weighting=chosen
    )
    y, m, on, x = (panel.pivot(index="id", columns="t", values=v) for v in ("Y", "M", "G", "x"))
    for cohort, time in [(2, 2), (2, 4), (3, 4)]:
        treated = on[cohort] > on[cohort - 1]
        changes = {"dY": y[time] - y[cohort - 1], "M": m[time] - m[cohort - 1]}
        cell = pd.DataFrame({**changes, "G": 1 * treated, "x": x[1], "w": 1.0})
        cell = cell[treated | (on[time] == 0)]
        wanted = effects(cell) if chosen else fit(cell, FORMULA).params
        np.testing.assert_allclose(res.params[cohort, time], wanted, atol=1e-6)
    assert chosen or 0 < res.cells.balancing_weights.sum() < len(res.cells)


def test_cross_sections_add_three_balanced_comparisons(skewed):
    data = skewed.assign(t=np.arange(600) % 2)
    model = md.MediatedDiD.from_cross_sections(FORMULA, data, "t", weights="w")
    target, wanted = data.query("G == 1 and t == 1"), 0
    for g, t, sign in [(1, 0, 1), (0, 1, 1), (0, 0, -1)]:
        wanted += sign * effects(
            pd.concat([target, data[(g == data.G) & (data.t == t)].assign(G=0)])
        )
    np.testing.assert_allclose(model.fit(weighting="balancing").params, wanted, atol=1e-6)


def test_subgroups_are_balanced_one_by_one(skewed):
    data = skewed.assign(half=np.arange(600) % 2)
    res = md.MediatedDiD.from_formula(FORMULA, data, weights="w").fit(
        weighting="balancing", by="half"
    )
    for half, rows in data.groupby("half"):
        np.testing.assert_allclose(res.params[half], effects(rows), atol=1e-6)


def test_a_curve_survives_a_skewed_covariate():
    data = weighting.wide(np.random.default_rng(1), "lognormal", 1, 4000)
    rng = np.random.default_rng(0)
    data = data.assign(z=data.M, M=1 * (rng.random(4000) < 0.4 + 0.2 * data.G))
    model = md.MediatedDiD.from_formula("dY ~ G*(M + x + z)", data)
    curve = model.fit_controlled()
    assert_same(curve, model.fit_controlled(weighting="balancing"))
    assert (abs(curve.params - weighting.DIRECT) < 3 * curve.bse).all()
    assert curve.bse.max() < 0.1 < model.fit_controlled(weighting="likelihood").bse.max()


def test_sensitivity_takes_the_variance_of_the_balancing_weights(skewed):
    data = skewed.assign(w=1.0)
    bounds = balanced(data).sensitivity(0.1, 0.2).bounds.loc["direct"]
    arms = [data.G == 0, data.G == 1]
    residuals = [data.dY - among_controls(data.assign(G=1 - arm), BOTH, "dY") for arm in arms]
    variance = np.mean(np.select(arms, residuals) ** 2)
    representer = np.where(data.G, 1, balancing(data, BOTH)) / data.G.mean()
    bias = np.sqrt(0.1 * 0.2 / 0.8 * variance * np.mean(representer**2))
    assert bounds.upper - bounds.coef == pytest.approx(bias, rel=1e-5)


def test_cross_fitted_odds_fall_back_too(skewed):
    data, folds = skewed.assign(w=1.0), np.arange(600) % 2
    learners = LinearRegression(), LogisticRegression()
    res = md.MediatedDiD.from_formula("dY ~ G + M + x", data).fit_crossfit(*learners, folds=folds)
    halves = [among_controls(data.assign(w=1.0 * (folds != f)), BOTH, "dY") for f in (0, 1)]
    wanted = gap(data, BOTH, predicted=np.choose(folds, halves))
    assert res.params["direct"] == pytest.approx(wanted, abs=1e-6)
    assert "fell_back" in [note.code for note in res.notes]


def test_only_the_propensity_that_fails_is_replaced(skewed):
    default, paper, weights = (
        fit(skewed, FORMULA, weighting=chosen) for chosen in (None, "likelihood", "balancing")
    )
    assert default.params["total"] == paper.params["total"] != weights.params["total"]
    assert default.params["direct"] == weights.params["direct"] != paper.params["direct"]
    assert "Balancing weights are used" in str(default.table())


@pytest.mark.parametrize("options", [{"normalize": True}, {"trim": 0.999}, {"method": "ipw"}])
def test_other_choices_about_weights_keep_the_papers_odds(skewed, options):
    assert_same(
        fit(skewed, FORMULA, **options), fit(skewed, FORMULA, weighting="likelihood", **options)
    )


@pytest.mark.parametrize("cov_type", ["jackknife", "sandwich", "eif"])
def test_nothing_changes_where_the_papers_odds_balance(data, cov_type):
    default, paper = (
        fit(data, ADDITIVE, cov_type=cov_type, weighting=chosen) for chosen in (None, "likelihood")
    )
    pd.testing.assert_frame_equal(default.summary_frame(), paper.summary_frame(), check_exact=True)
    assert not default.notes
