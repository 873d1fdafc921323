import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, ndtr

import mediatedid as md
from benchmarks import designs
from tests.helpers import INTERACTED, assert_same, jackknife, noted, quietly, refused


def curve(data, at=None, formula=INTERACTED, model=None, **options):
    return md.MediatedDiD.from_formula(formula, data, **model or {}).fit_controlled(at, **options)


@pytest.fixture
def large():
    return md.datasets.simulate(2000, seed=2)


def shift(data, arm):
    odds = np.exp(smf.logit("G ~ x1 + x2", data).fit(disp=0).fittedvalues)
    return 1.0 if arm else odds[data.G == 0]


def silverman(m):
    lower, upper = np.quantile(m, [0.25, 0.75], method="inverted_cdf")
    return 0.9 * min(m.std(ddof=0), (upper - lower) / 1.34) * len(m) ** -0.2


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize("formula", [INTERACTED, "dY ~ G*bs(M, df=4) + I(G*M*x1) + x1 + x2"])
def test_doubly_robust_by_hand(large, kernel, formula):
    res = curve(large, [0.0, 0.5], formula, kernel=kernel)
    delta = smf.ols(formula, large).fit()
    bandwidth = min(silverman(m) * (len(m) / 50) ** -0.05 for _, m in large.M.groupby(large.G))
    for arm, name in enumerate(["control", "treated"]):
        own = large[arm == large.G]
        u = (own.M - 0.5) / bandwidth
        k = np.exp(-(u**2) / 2) if kernel == "gaussian" else np.maximum(1 - (u / 2.214) ** 2, 0)
        own = own.assign(k=k, mean=smf.ols("M ~ x1 + x2", own).fit().fittedvalues)
        chance = smf.glm("k ~ x1 + x2 + I(mean**2)", own, family=sm.families.Binomial()).fit().mu
        weights = shift(large, arm) * k / chance
        imputed = delta.predict(large[large.G == 1].assign(G=arm, M=0.5)).mean()
        expected = imputed + np.polyfit(u, delta.resid[own.index], 1, w=np.sqrt(weights))[1]
        assert res.means.loc[(name, 0.5), "coef"] == pytest.approx(expected, abs=1e-7)
        assert res.effective_nobs.loc[0.5, name] == pytest.approx(
            weights.sum() ** 2 / (weights**2).sum()
        )
    np.testing.assert_allclose(res.params, res.means.coef["treated"] - res.means.coef["control"])


def test_local_and_regression_by_hand(large):
    local = curve(large, 0.5, method="local", bandwidth=0.3)
    regression = curve(large, 0.5, method="regression")
    for arm, name in enumerate(["control", "treated"]):
        own, target = large[arm == large.G], large[large.G == 1].assign(G=arm, M=0.5)
        weights = shift(large, arm) * np.exp(-(((own.M - 0.5) / 0.3) ** 2) / 2)
        fitted = smf.wls("dY ~ x1*x2 + I(x1**2) + I(x2**2) + M", own, weights=weights).fit()
        assert local.means.coef[name, 0.5] == pytest.approx(fitted.predict(target).mean())
        plugged = smf.ols(INTERACTED, large).fit().predict(target).mean()
        assert regression.means.coef[name, 0.5] == pytest.approx(plugged)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("wrong", ["outcome", "weights"])
def test_each_half_of_the_double_robustness(binary, wrong):
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1.5, 1.5, 200_000), rng.standard_normal((2, 200_000))
    g = rng.random(len(x)) < expit(0.8 * x if wrong == "outcome" else x**2 - 0.8)
    m = (0.5 * x if wrong == "outcome" else np.sin(3 * x)) + 0.5 * g + noise[0]
    m = 1.0 * (m > 0) if binary else m
    data = pd.DataFrame({"G": g, "M": m, "x": x, "dY": g * (1 + m) + 2 * x**2 + m + noise[1]})
    truth = np.array([1.0, 2.0])  # the direct effect is 1 + m

    def errors(formula, method="dr"):
        res = curve(data, [0, 1], formula, {"propensity": "x"}, method=method)
        return abs(res.params.to_numpy() - truth), res.bse.to_numpy()

    right, linear = "dY ~ G*M + I(x**2)", "dY ~ G*M + x"
    gap, error = errors(linear if wrong == "outcome" else right)
    assert (gap < 3.5 * error).all()
    assert error.max() < 0.04
    # The other half alone would not have done.
    gap, error = errors(linear, "regression" if wrong == "outcome" else "dr")
    assert (gap > 6 * error).any()


@pytest.mark.parametrize("method", ["dr", "local", "regression"])
@pytest.mark.parametrize("scenario", ["O", "A"])
def test_weighted_cluster_jackknife_is_close_to_refitting(method, scenario):
    data = md.datasets.simulate(3000, scenario=scenario, seed=1)
    data = data.assign(w=1 + data.index % 3, c=data.index % 60)

    def estimate(sample, **options):
        return curve(
            sample, [0, 0.8], model={"weights": "w"}, method=method, bandwidth=0.3, **options
        )

    refitted = jackknife(lambda sample: estimate(sample).means.coef.values, data, data.c)
    np.testing.assert_allclose(estimate(data, cluster="c").means.std_err, refitted, rtol=0.05)


def test_weights_order_units_and_bootstrap(data):
    def estimate(sample, at=(0, 0.5), bandwidth=0.5, **options):
        return curve(sample, at, bandwidth=bandwidth, **options)

    res = estimate(data)
    assert_same(res, estimate(data.sample(frac=1, random_state=0)))
    assert_same(res, estimate(data.assign(M=10 * data.M + 3), (3, 8), 5))
    repeated = estimate(data.loc[data.index.repeat(data.w)])
    np.testing.assert_allclose(estimate(data, model={"weights": "w"}).params, repeated.params)
    np.testing.assert_allclose(
        estimate(data, cov_type="bootstrap", reps=200, seed=1).bse, res.bse, rtol=0.2
    )


def test_trimmed_controls_have_no_weight(large):
    heavy = (large.G == 0) & (smf.logit("G ~ x1 + x2", large).fit(disp=0).predict() >= 0.8)
    options = {"at": 0, "method": "local", "trim": 0.8}
    res = noted(lambda: curve(large, **options), None, f"Trimmed {heavy.sum()} controls")
    with quietly():
        assert_same(res, curve(large.assign(dY=large.dY + 100 * heavy), **options))


def test_mass_points_are_exact_and_kept_out_of_kernels(large):
    mixed = large.assign(M=large.M.clip(lower=0))
    res = curve(mixed, [0, 0.1], "dY ~ G*(I(M == 0) + M)")
    assert res.kind == "mixed"
    assert "mixed, mass at 0;" in str(res.summary())
    cell_means = mixed[mixed.M == 0].groupby("G").dY.mean()
    assert res.params[0] == pytest.approx(cell_means[1] - cell_means[0])
    spoiled = mixed.assign(dY=mixed.dY + 100 * mixed.G * (mixed.M == 0))
    assert curve(spoiled, 0.1, "dY ~ G*M", method="local").params[0.1] == pytest.approx(
        curve(mixed, 0.1, "dY ~ G*M", method="local").params[0.1]
    )
    assert curve(mixed, 0.1, kind="continuous").kind == "continuous"


def test_silverman_by_name_is_by_arm(large):
    found = curve(large, 0.5, bandwidth="silverman").bandwidth.loc["M"]
    np.testing.assert_allclose(found, large.M.groupby(large.G).agg(silverman))


def test_a_skewed_mediator_under_a_wrong_outcome_model():
    rng = np.random.default_rng(0)
    x, e, u = rng.standard_normal((3, 40_000))
    g = rng.random(len(x)) < expit(0.4 * x)
    m = np.exp(0.3 * x + 0.5 * g + e)
    data = pd.DataFrame({"x": x, "G": g, "M": m, "dY": x + np.log(m) + g + 0.5 * u})
    with quietly():
        res = curve(data, [0.32, 1], "dY ~ G*M*x")
    assert (abs(res.params - 1) < 3 * res.bse).all()
    assert res.bse.max() < 0.025


def test_small_mass_points_count_in_large_samples():
    data = md.datasets.simulate(20_000, seed=1)
    censored = data.assign(M=data.M.clip(lower=-2.5))
    assert 0.005 < (censored.M == -2.5).mean() < 0.03
    censored["dY"] -= 3 * censored.G * (censored.M == -2.5)
    with quietly():
        res = curve(censored, -2.5)
        assert curve(data.round({"M": 1}), 0).kind == "continuous"
    assert res.kind == "mixed"
    assert res.params[-2.5] == pytest.approx(-2, abs=3 * res.bse[-2.5])


def test_default_values(large):
    with quietly():
        grid = curve(large).params.index
    assert len(grid) == 25
    assert grid[0] == pytest.approx(large.M[large.G == 1].quantile(0.05), abs=0.02)
    assert grid[-1] == pytest.approx(large.M[large.G == 0].quantile(0.95), abs=0.02)
    labelled = large.assign(M=pd.cut(large.M, [-9, 0, 1, 9], labels=["low", "mid", "high"]))
    res = curve(labelled)
    assert (res.kind, list(res.params.index)) == ("discrete", ["low", "mid", "high"])
    assert (abs(res.params - 1) < 3.5 * res.bse + 0.2).all()


def test_labels_equal_a_binary_code():
    data = md.datasets.simulate(1000, "binary", seed=1)
    assert_same(curve(data), curve(data.assign(M=data.M.map({0: "no", 1: "yes"}))))


def test_job_corps_is_mixed(jobcorps_years):
    res = curve(jobcorps_years[1], formula="dY ~ G*M*(female + age + educ + black)")
    with pytest.warns(md.DiagnosticWarning, match="Functional form"):
        assert "mixed, mass at 0, 1;" in str(res.summary())
    assert (res.params.index[0], res.params.index[-1]) == (0, 1)


def test_band_and_constancy_test(large):
    at = np.linspace(-0.5, 1.5, 9)
    flat, sloped = curve(large, at), curve(large.assign(dY=large.dY + 0.5 * large.G * large.M), at)
    assert flat.test_constant().pvalue > 0.05 > 0.001 > sloped.test_constant().pvalue
    assert (flat.conf_int(uniform=True)[0] < flat.conf_int()[0]).all()
    correlation = flat.cov_params() / np.outer(flat.bse, flat.bse)
    assert correlation.iloc[0, 1] > 0.5 > abs(correlation.iloc[0, -1])


def test_several_mediators():
    data = designs.two_mediators(np.random.default_rng(0), 30_000)
    data["dY"] += data.G * data.M2
    model = md.MediatedDiD.from_formula("dY ~ G*(M1 + M2) + x", data, mediator=["M1", "M2"])
    res = model.fit_controlled({"M1": 0.5, "M2": [0, 1]})
    assert list(res.params.index) == [(0.5, 0), (0.5, 1)]
    assert (abs(res.params - [1, 2]) < 3 * res.bse).all()
    assert_same(res, model.fit_controlled([(0.5, 0), (0.5, 1)]))
    assert_same(res, model.fit_controlled(pd.DataFrame({"M2": [0, 1], "M1": 0.5})))
    with refused("a value for each"):
        model.fit_controlled(0.5)


def test_a_cut_off_that_moves_with_the_column_is_refused_even_close_to_it(large):
    cut = float(large.M.median())
    data = large.assign(dY=large.dY + 3 * large.G * large.M.gt(cut))
    with refused("depends on the whole column"):
        curve(data, cut + 0.01, "dY ~ G*I(M > M.median()) + x1 + x2", method="regression")
    sides = [cut - 0.01, cut + 0.01]
    fixed = curve(data, sides, f"dY ~ G*I(M > {cut!r}) + x1 + x2", method="regression")
    assert fixed.params.iloc[1] - fixed.params.iloc[0] > 2


def test_nothing_is_extrapolated_silently(large):
    with refused(r"M = 9 is outside the support"):
        curve(large, [0, 9])
    with refused("gap of the support"):
        curve(large[abs(large.M - 0.5) > 0.5], 0.5, bandwidth=0.2)
    noted(lambda: curve(large[abs(large.M - 0.5) > 0.5], 0.5), md.OverlapWarning, "across a gap")
    levels = large.assign(M=np.where((large.G == 0) & (large.M < -2), 7, large.M > 0))
    with refused("M = 7 is a level absent from the treated.* 0, 1"):
        curve(levels, [0, 1, 7], formula="dY ~ G + M + x1")
    unasked = curve(levels, formula="dY ~ G + M + x1")
    assert list(unasked.params.index) == [0, 1]
    assert any("M = 7" in note for note in unasked.notes)
    with refused("absent from the controls and the treated"):
        curve(levels, 0.5)
    noted(lambda: curve(large, 2.8), md.OverlapWarning, "Thin window at M = 2.8")
    binary = large.assign(M=ndtr(large.M).round())
    binary["z"] = 1.0 * (binary.x1 > 1) * (binary.M + binary.G > 0)
    noted(lambda: curve(binary, 0, "dY ~ G + M + z"), md.OverlapWarning, "extrapolates the outcome")
    with refused("depends on the whole column"):
        curve(large, 0, "dY ~ G + I(M - M.mean())")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "box"}, "'gaussian', 'epanechnikov'"),
        ({"bandwidth": -1}, "positive number"),
        ({"kind": "mixed"}, "mass_points="),
        ({"mass_points": [0.123]}, "never takes"),
        ({"method": "ipw"}, "'dr', 'local' or 'regression'"),
        ({"at": "high"}, "finite numbers"),
        ({"at": []}, "a value for each"),
    ],
)
def test_bad_options(data, options, message):
    with refused(message):
        curve(data, **options)
