import numpy as np
import pytest
import statsmodels.formula.api as smf

import mediatedid as md
from benchmarks import designs, peers
from tests.helpers import ADDITIVE, INTERACTED, assert_same, fit, noted, quietly, refused

COVARIATES = "female + age + educ + black"
JOBCORPS = f"dY ~ G*M*({COVARIATES})"
METHODS = ["dr", "ipw", "imputation", "regression"]


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize(
    ("outcome", "pseudo"),
    [
        ("G + M + x1 + x2", "M + x1 + x2"),
        ("G*M*(x1 + x2)", "M*(x1 + x2)"),
        ("G*M + M:x2 + x1 + x2", "M + M:x2 + x1 + x2"),
    ],
)
def test_equals_appendix_a1_done_with_statsmodels(data, outcome, pseudo, link):
    effects, errors = peers.by_hand(data, outcome, pseudo, "x1 + x2", link)
    res = fit(data, f"dY ~ {outcome}", link=link, cov_type="eif")
    np.testing.assert_allclose(res.params, effects, atol=1e-9)
    np.testing.assert_allclose(res.bse, errors, atol=1e-9)


def test_large_sample_with_many_levels_equals_statsmodels():
    # Large enough for the pilot fit, several row blocks and skipped dummies.
    data = designs.register(np.random.default_rng(0), 90_000)
    effects, errors = peers.by_hand(data, "G*M*x0 + region", "M*x0 + region", "x0 + region")
    res = fit(data, "dY ~ G*M*x0 + region", cov_type="eif")
    np.testing.assert_allclose(res.params, effects, atol=1e-9)
    np.testing.assert_allclose(res.bse, errors, atol=1e-9)
    default = fit(data, "dY ~ G*M*x0 + region")
    assert_same(default, fit(data, "dY ~ G*M*x0 + region", cluster=np.arange(len(data))))


@pytest.mark.parametrize(
    ("year", "ordinal", "effects", "errors"),
    [
        (1, False, [-0.0447, 0.1055, 0.0609], [0.0436, 0.0445, 0.0623]),
        (2, False, [0.0295, 0.3834, 0.4129], [0.0143, 0.0429, 0.0452]),
        (1, True, [-0.0704, 0.1324, 0.0621], [0.0438, 0.0435, 0.0623]),
        (2, True, [0.0270, 0.3865, 0.4135], [0.0139, 0.0430, 0.0452]),
    ],
)
def test_papers_job_corps_table(jobcorps_years, year, ordinal, effects, errors):
    data = jobcorps_years[year]
    if ordinal:
        data = data.assign(M=1 * (data.M > 0) + (data.M > 0.5) + (data.M == 1))
    res = fit(data, JOBCORPS, cov_type="eif")
    assert res.params.round(4).tolist() == effects
    assert res.bse.round(4).tolist() == errors


@pytest.mark.parametrize(
    ("year", "total", "error"), [(1, 0.0576763565, 0.0634828194), (2, 0.4117118794, 0.0452937337)]
)
def test_total_is_santanna_zhao_on_job_corps(jobcorps_years, year, total, error):
    # The figures are those of the packages drdid and moderndid.
    res = fit(jobcorps_years[year], JOBCORPS, trend=COVARIATES, normalize=True, cov_type="sandwich")
    assert (res.params["total"], res.bse["total"]) == pytest.approx((total, error), abs=1e-9)


@pytest.mark.peer
def test_weighted_total_equals_drdid(data):
    pytest.importorskip("drdid")
    total, error = peers.drdid_total(data, "x1 + x2", data["w"].to_numpy(dtype=float))
    res = fit(data, trend="x1 + x2", normalize=True, cov_type="sandwich", weights="w")
    assert (res.params["total"], res.bse["total"]) == pytest.approx((total, error), abs=1e-7)


def test_trend_projects_each_mediator_column(data):
    data = data.assign(level=np.digitize(data.M, [0, 1]))
    controls = data[data.G == 0]
    for mediator, terms in [("M", "M + I(M**2)"), ("level", "C(level)")]:
        delta = smf.ols(f"dY ~ G + {terms} + x1", data).fit()
        # δ is additive, so projecting its columns is projecting its fitted values.
        trend = smf.ols("fitted ~ x1", controls.assign(fitted=delta.fittedvalues)).fit()
        res = fit(data, f"dY ~ G + {terms} + x1", mediator=mediator, method="imputation")
        expected = trend.predict(data[data.G == 1]).mean()
        assert res.components.loc["tau(0,0)", "coef"] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("formula", [ADDITIVE, INTERACTED])
def test_regression_is_the_product_of_coefficients(data, formula):
    outcome = smf.ols(ADDITIVE, data).fit(cov_type="HC3")
    mediator = smf.ols("M ~ G + x1 + x2", data).fit()
    res = fit(data, formula, method="regression")
    assert res.params["indirect"] == pytest.approx(mediator.params["G"] * outcome.params["M"])
    assert res.params["direct"] == pytest.approx(outcome.params["G"])
    assert res.bse["direct"] == pytest.approx(outcome.bse["G"] * np.sqrt(599 / 600))
    assert ADDITIVE in str(res.summary())


@pytest.mark.parametrize("normalize", [False, True])
def test_ipw_reweights_controls(data, normalize):
    odds = np.exp(smf.logit("G ~ M + x1 + x2", data).fit(disp=0).fittedvalues) * (1 - data.G)
    counterfactual = (odds * data.dY).sum() / (odds.sum() if normalize else data.G.sum())
    res = fit(data, method="ipw", normalize=normalize)
    assert res.params["direct"] == pytest.approx(data.dY[data.G == 1].mean() - counterfactual)


@pytest.mark.parametrize("trim", [0.85, 0.15])
def test_trim_zeroes_controls_and_reports_them(data, trim):
    chance = smf.logit("G ~ M + x1 + x2", data).fit(disp=0).predict()
    lost = (chance >= 0.85) & (data.G == 0)
    pattern = f"Trimmed {lost.sum()} controls .* pseudo-propensity"
    res = noted(lambda: fit(data, method="ipw", trim=trim), None, pattern)
    weights = chance / (1 - chance) * (1 - data.G) * ~lost
    assert res.components.coef["tau(0,1)"] == pytest.approx(
        (weights * data.dY).sum() / data.G.sum()
    )


@pytest.mark.parametrize("mediator", ["continuous", "binary"])
@pytest.mark.parametrize("scenario", ["O", "A", "B"])
def test_recovers_the_truth_with_one_model_wrong(mediator, scenario):
    with quietly():  # overlap in design B is poor
        res = fit(md.datasets.simulate(100_000, mediator, scenario, seed=1), INTERACTED)
    assert (abs(res.params - md.datasets.true_effects(mediator, scenario)) < 3.5 * res.bse).all()
    assert res.bse.max() < 0.05


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_properties(method, seed):
    data = md.datasets.simulate(400, "binary", seed=seed)
    with quietly():
        res = fit(data, INTERACTED, method=method)
        shuffled = fit(data.sample(frac=1, random_state=seed), INTERACTED, method=method)
        rescaled = fit(data.assign(dY=-3 * data.dY, M=5 - 2 * data.M), INTERACTED, method=method)
    assert res.params["indirect"] + res.params["direct"] == pytest.approx(res.params["total"])
    assert_same(res, shuffled)
    np.testing.assert_allclose(rescaled.params, -3 * res.params, rtol=1e-7)
    np.testing.assert_allclose(rescaled.bse, 3 * res.bse, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_integer_weights_equal_repeated_rows(data, method):
    repeated = data.loc[data.index.repeat(data.w)]
    weighted = fit(data, INTERACTED, weights="w", method=method)
    np.testing.assert_allclose(weighted.params, fit(repeated, INTERACTED, method=method).params)
    # A unit's copies leave together, so the standard errors agree too.
    assert_same(weighted, fit(repeated, INTERACTED, method=method, cluster=repeated.index))
    assert_same(weighted, fit(data, INTERACTED, weights=data.w * 1e6, method=method))


def test_working_models_are_statsmodels_results(data):
    models = fit(data, "dY ~ G*M*x1 + C(region)", link="probit").working_models
    expected = {
        "outcome": smf.ols("dY ~ G*M*x1 + C(region)", data).fit(),
        "propensity": smf.probit("G ~ x1 + C(region)", data).fit(disp=0),
        "pseudo_propensity": smf.probit("G ~ M*x1 + C(region)", data).fit(disp=0),
        "trend[M]": smf.ols("M ~ x1 + C(region)", data[data.G == 0]).fit(),
    }
    assert list(models) == list(expected)
    for name, theirs in expected.items():
        assert dict(models[name].params) == pytest.approx(dict(theirs.params), abs=1e-6)
    np.testing.assert_allclose(models["outcome"].resid, expected["outcome"].resid, atol=1e-9)


def test_shares_of_several_mediators():
    data = designs.two_mediators(np.random.default_rng(0), 20_000)
    res = fit(data, "dY ~ G*(M1 + M2 + x)", mediator=["M1", "M2"])
    shares = res.by_mediator()
    assert (abs(shares.params - designs.SHARES) < 3 * shares.bse).all()
    assert shares.params.sum() == pytest.approx(res.params["indirect"])
    assert shares.cov_params().to_numpy().sum() == pytest.approx(res.bse["indirect"] ** 2)
    first = fit(data, "dY ~ G*(M1 + x)", mediator="M1")
    assert shares.params["M1"] == pytest.approx(first.params["indirect"], abs=1e-9)
    assert shares.bse["M1"] == pytest.approx(first.bse["indirect"], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "aipw"}, "'dr', 'ipw', 'imputation', 'regression'"),
        ({"cov_type": "HC1"}, "'jackknife', 'sandwich'"),
        ({"link": "cloglog"}, "'logit', 'probit'"),
        ({"method": "ipw", "cov_type": "eif"}, "method='ipw' does not offer cov_type='eif'"),
        ({"method": "regression", "trim": 0.9}, "uses no propensity weights"),
        ({"method": "imputation", "normalize": True}, "uses no propensity weights"),
        ({"trim": 5}, "between 0 and 1"),
        ({"wieghts": "w"}, "Did you mean 'weights'.*Valid keywords"),
        ({"propensity": "x1 + M"}, "propensity= cannot use 'M'"),
        ({"trend": "x1*G"}, "trend= cannot use 'G'"),
        ({"pseudo_propensity": "G + M"}, "cannot use 'G'"),
    ],
)
def test_bad_options(data, options, message):
    with refused(message):
        fit(data, **options)
