"""Testing both paths, and testing the placebos for a steady drift."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import mediatedid as md

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")


def test_both_paths_are_those_of_two_regressions():
    data = md.datasets.simulate(4000, seed=1)
    data = data.assign(
        M=np.random.default_rng(0).normal(0.06 * data.G), dY=lambda d: d.x1 + d.x2**2
    )
    data["dY"] += 0.06 * data.M
    tests = md.MediatedDiD.from_formula("dY ~ G + M", data).fit(use_t=False).test_paths().loc["M"]
    first = smf.ols("M ~ G", data).fit(cov_type="HC3")
    second = smf.ols("dY ~ M", data[data.G == 0]).fit(cov_type="HC3")
    assert tests["first_stage"] == pytest.approx(first.pvalues["G"], rel=0.01)
    assert tests["slope"] == pytest.approx(second.pvalues["M"], rel=0.01)
    assert tests["pvalue"] == max(tests["first_stage"], tests["slope"]) > 1e-6


def test_paths_need_one_slope(data):
    res = md.MediatedDiD.from_formula("dY ~ G + M + I(M**2)", data).fit()
    with pytest.raises(md.InputError, match="one slope"):
        res.test_paths()


@pytest.fixture(scope="module")
def drifting():
    data = md.datasets.simulate_staggered(1500, 6, seed=1)
    return data.assign(Y=data.Y + 0.06 * data.t * (data["first"] > 0))


def fit(data, **options):
    return md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", data, "id", "t", **options).fit()


def test_the_trend_test_is_the_same_under_any_base_and_controls(drifting, tmp_path):
    fixed = fit(drifting, base_period="universal", control_group="never")
    expected = fixed.placebo_test(alternative="trend")
    cells = fixed.params.xs("total", level="effect")
    before = cells[[time < cohort for cohort, time in cells.index]]
    sizes = drifting.groupby("first").id.nunique()[before.index.get_level_values("cohort")]
    shares = (sizes / sizes.sum()).to_numpy()
    cov = fixed.cov_params().xs("total", level="effect").xs("total", level="effect", axis=1)
    error = np.sqrt(shares @ cov.loc[before.index, before.index].to_numpy() @ shares)
    # Ours also counts the noise of the cohorts' sizes.
    assert expected.loc["total", "statistic"] == pytest.approx(shares @ before / error, rel=0.02)
    res = fit(drifting)
    np.testing.assert_allclose(res.placebo_test(alternative="trend"), expected)
    assert expected.loc["total", "pvalue"] < res.placebo_test().loc["total", "pvalue"]
    res.save(tmp_path / "fit.mdid", remove_data=True)
    back = md.load(tmp_path / "fit.mdid")
    np.testing.assert_allclose(back.placebo_test(alternative="trend"), expected)
    assert "p, trend" in str(back.summary())


def test_a_staggered_fit_points_to_its_averages(drifting):
    res = fit(drifting, window=(0, 0))
    with pytest.raises(KeyError):
        res.pvalues["indirect"]
    assert "Each cohort and period is in params" in repr(res)
    with pytest.raises(md.InputError, match=r"aggregate\(\)"):
        res.t_test("indirect = direct")


def test_a_slope_has_its_own_error_under_the_papers_covariance():
    model = md.MediatedDiD.from_formula("dY ~ G*M", md.datasets.simulate(40, seed=1))
    ours, default = (
        model.fit(cov_type=kind).test_paths()["slope"] for kind in ("eif", "jackknife")
    )
    np.testing.assert_allclose(np.log(ours), np.log(default), rtol=0.1)
