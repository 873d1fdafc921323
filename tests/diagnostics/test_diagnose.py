import numpy as np
import pytest
import statsmodels.formula.api as smf

import mediatedid as md
from benchmarks import designs
from tests.helpers import INTERACTED, fit, quietly, refused

COVARIATES = "(female + age + educ + black)"


def test_overlap_and_balance_by_hand(data):
    report = fit(data).diagnose()
    controls, treated = data[data.G == 0], data[data.G == 1]
    odds = np.exp(smf.logit("G ~ M + x1 + x2", data).fit(disp=0).fittedvalues)[controls.index]
    column = report.overlap["pseudo_propensity"]
    assert column["effective_controls"] == pytest.approx(odds.sum() ** 2 / (odds**2).sum())
    assert column["control_max"] == pytest.approx((odds / (1 + odds)).max())
    assert report.largest_weights["pseudo_propensity"].idxmax() == odds.idxmax()
    spread = np.sqrt((controls.M.var(ddof=0) + treated.M.var(ddof=0)) / 2)
    gaps = treated.M.mean() - np.array(
        [controls.M.mean(), np.nan, np.average(controls.M, weights=odds)]
    )
    np.testing.assert_allclose(report.balance.loc["M"], gaps / spread)
    assert list(report.balance.index) == ["x1", "x2", "M", "M squared"]
    assert [ax.has_data() for ax in report.plot()] == [True] * 3


def test_form_statistic_is_the_robust_t_among_controls(data):
    ols = smf.ols("dY ~ M*(x1 + x2) + I(M**2)", data[data.G == 0]).fit(cov_type="HC3")
    found = fit(data, INTERACTED).diagnose().functional_form.loc["M", "t_square"]
    assert found == pytest.approx(ols.tvalues["I(M ** 2)"] * np.sqrt(600 / 599))


def test_a_wrong_form_is_noted_until_it_is_mended(data):
    bent = data.assign(dY=data.dY + 0.4 * data.M**2)
    assert "Functional form" in str(fit(bent, INTERACTED).summary())
    assert fit(bent, f"{INTERACTED} + G*I(M**2)").notes == []
    assert fit(data.assign(M=data.M > 0), INTERACTED).diagnose().functional_form.empty


def test_the_form_note_is_rare_under_the_correct_design():
    with quietly():
        fits = [fit(md.datasets.simulate(1000, seed=seed), INTERACTED) for seed in range(100)]
    assert sum("Functional form" in " ".join(res.notes) for res in fits) <= 7


def test_imbalance_is_noted():
    data = md.datasets.simulate(3000, seed=1)
    spread = data.assign(M=np.where(data.G, 0.5 * (data.M - 1), data.M))
    assert any(note.startswith("Imbalance: M squared") for note in fit(spread, INTERACTED).notes)


def test_job_corps_year_1(jobcorps_years):
    data = jobcorps_years[1]
    published = fit(data, f"dY ~ G*M*{COVARIATES}")
    assert "Functional form" in str(published.summary())
    assert published.diagnose().functional_form.loc["M", "t_square"] == pytest.approx(
        -24.6, abs=0.05
    )
    levels = data.assign(M=1 * (data.M > 0) + (data.M > 0.5) + (data.M == 1))
    flexible = fit(levels, f"dY ~ G*C(M)*{COVARIATES}", cov_type="eif")
    assert flexible.notes == []
    assert (flexible.params["direct"], flexible.bse["direct"]) == pytest.approx(
        (0.073, 0.039), abs=1e-3
    )


@pytest.fixture(scope="module")
def hidden():
    data = designs.confounded(np.random.default_rng(0), 100_000)
    return fit(data, "dY ~ G + M + x"), fit(data, "dY ~ G + M + x + U")


def test_bound_holds_under_a_known_confounder(hidden):
    short, long = hidden
    strength = long.sensitivity(benchmark="U").benchmarks.loc["U"]
    # Given M and x, U keeps the variance 0.9, so it explains 0.36 * 0.9 of 1 + 0.36 * 0.9.
    assert strength.cf_y == pytest.approx(0.324, abs=0.01)  # relative to the long model's residual
    truth = designs.EFFECTS.iloc[:2]
    assert (abs(short.params.iloc[:2] - truth) > 5 * short.bse.iloc[:2]).all()
    bounds = short.sensitivity(0.324 / 1.324, strength.cf_d / (1 + strength.cf_d)).bounds
    assert ((bounds.lower < truth) & (truth < bounds.upper)).all()
    assert strength.change_in_direct == pytest.approx(
        long.params["direct"] - short.params["direct"]
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_robustness_values_and_breakdown_reach_zero(data, sign):
    data = data.assign(dY=sign * data.dY)
    res = fit(data, cluster="state", weights="w")
    report, side = res.sensitivity(0, 0), "lower" if sign > 0 else "upper"
    np.testing.assert_allclose(report.bounds[["ci_lower", "ci_upper"]], res.conf_int().iloc[:2])
    for effect, (rv, rv_alpha) in report.robustness_values.iterrows():
        assert res.sensitivity(rv, rv).bounds.loc[effect, side] == pytest.approx(0, abs=1e-8)
        assert res.sensitivity(rv_alpha, rv_alpha).bounds.loc[
            effect, f"ci_{side}"
        ] == pytest.approx(0, abs=1e-8)
    violation = report.breakdown.loc["direct", "to_insignificance"]
    corrected = fit(data.assign(dY=data.dY - violation * data.G), cluster="state", weights="w")
    assert corrected.pvalues["direct"] == pytest.approx(0.05)
    assert len(report.plot().collections) == 2  # the contours, and the zero line


def test_sensitivity_options(data):
    res = fit(data)
    assert list(res.sensitivity(benchmark=["x1", ["x1", "x2"]]).benchmarks.index) == [
        "x1",
        "x1 + x2",
    ]
    with refused("benchmark='M' is not one of 'x1', 'x2'"):
        res.sensitivity(benchmark="M")
    with refused("cf_d must be"):
        res.sensitivity(0.1, 1)
