import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression, LogisticRegression

import mediatedid as md
from benchmarks.triple import simulate
from tests.helpers import assert_same, jackknife, quietly, refused

FORMULA = "Y ~ G*(diff(M) + x)"
GROUPS = ("ineligible in treated places", "eligible controls", "ineligible controls")

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")


def draw(starts, units=900, seed=1):
    rng = np.random.default_rng(seed)
    data = simulate(rng, np.array(starts), max(starts), units=units)
    by_unit = {"w": rng.uniform(0.5, 2, units), "old": rng.integers(2, size=units)}
    data = data.assign(**{name: values[data["id"]] for name, values in by_unit.items()})
    return data.assign(N=data["M"] / 2 + rng.normal(size=len(data)))


@pytest.fixture(scope="module")
def panel():
    return draw([2, 0] * 12).assign(G=lambda d: d["G"] // 2)


@pytest.fixture(scope="module")
def cohorts():
    return draw([2, 3, 4, 0] * 6, 1200)


def model(data, formula=FORMULA, **options):
    options = {"eligible": "eligible", **options}
    return md.MediatedDiD.from_panel(formula, data, "id", "t", **options)


def staggered(data, formula=FORMULA, **options):
    options = {"eligible": "eligible", **options}
    return md.StaggeredMediatedDiD.from_panel(formula, data, "id", "t", **options)


def three_fits(data, analyse, **options):
    """Return what plain fits of the target against each other group give."""
    target = (data["G"] == 1) & data["eligible"]
    others = [(data["G"] == g) & (data["eligible"] == e) for g, e in ((1, 0), (0, 1), (0, 0))]
    parts = [data.assign(G=target)[target | other] for other in others]
    return [analyse(model(part, eligible=None, **options)) for part in parts]


def test_cai_households():
    moderndid = pytest.importorskip("moderndid", reason="moderndid needs Python 3.11")
    data = pd.DataFrame(moderndid.load_cai2016().to_dict(as_series=False))
    data = data.query("year in (2002, 2005)").dropna()
    data = data[data.groupby("hhno")["year"].transform("size") == 2]
    res = md.MediatedDiD.from_panel(
        "checksaving_ratio ~ treatment*(diff(savingtotal_rate) + hhsize + age)",
        data,
        "hhno",
        "year",
        treatment="treatment",
        mediator="savingtotal_rate",
        eligible="sector",
        trend="hhsize + age",
    ).fit(normalize=True, cov_type="sandwich")
    np.testing.assert_allclose(res.params, [-0.0075787, 0.0689013, 0.0613226], atol=1e-7)
    assert res.bse["total"] == pytest.approx(0.02389, abs=1e-5)


@pytest.mark.parametrize("weights", [None, "w"])
def test_every_shape_equals_a_saturated_regression(panel, weights):
    ols = smf.wls(
        "Y ~ G*eligible*t", panel.astype({"eligible": int}), weights=panel.get(weights, 1.0)
    )
    changes = panel.query("t == 1").set_index("id")
    changes[["Y", "M"]] = panel.query("t == 2").set_index("id")[["Y", "M"]] - changes[["Y", "M"]]
    options = {"eligible": "eligible", "weights": weights}
    long = model(panel, "Y ~ G*diff(M)", **options).fit()
    wide = md.MediatedDiD.from_formula("Y ~ G*M", changes, **options).fit()
    rows = md.MediatedDiD.from_cross_sections("Y ~ G*M", panel, "t", **options).fit()
    assert_same(long, wide)
    expected = ols.fit().params["G:eligible:t"]
    np.testing.assert_allclose([long.params["total"], rows.params["total"]], expected)


@pytest.mark.parametrize("shape", ["panel", "cross-sections"])
def test_staggered_totals_equal_moderndids(cohorts, shape):
    moderndid = pytest.importorskip("moderndid", reason="moderndid needs Python 3.11")
    data = cohorts.astype({"eligible": int})
    options = {"control_group": "never", "base_period": "universal"}
    if shape == "panel":
        ours = staggered(data, trend="x", **options).fit(normalize=True, cov_type="sandwich")
        theirs = moderndid.ddd(data, "Y", "t", "id", "G", "eligible", xformla="~ x")
    else:
        data = data.sample(frac=0.7, random_state=1).assign(id=lambda d: range(len(d)))
        ours = md.StaggeredMediatedDiD.from_cross_sections(
            "Y ~ G*M", data, "t", eligible="eligible", **options
        ).fit()
        theirs = moderndid.ddd(data, "Y", "t", "id", "G", "eligible", panel=False)
    totals = ours.summary_frame().xs("total", level="effect")
    cells = pd.DataFrame({"coef": theirs.att, "std_err": theirs.se}, [theirs.groups, theirs.times])
    assert len(totals) == 9
    np.testing.assert_allclose(totals["coef"], cells.loc[totals.index, "coef"], atol=1e-6)
    if shape == "panel":
        np.testing.assert_allclose(totals["std_err"], cells.loc[totals.index, "std_err"], rtol=0.01)


def test_later_cohorts_are_compared_one_by_one(cohorts):
    data = cohorts.query("t <= 2")
    sizes = data.query("t == 1 and eligible and G != 2").groupby("G")["w"].sum()
    each = [
        model(data[data["G"].isin([2, c])].eval("G = G == 2"), weights="w").fit()
        for c in sizes.index
    ]
    res = staggered(cohorts, weights="w").fit()
    expected = np.average([fit.params for fit in each], axis=0, weights=sizes)
    np.testing.assert_allclose(res.params[2, 2], expected)
    first = staggered(cohorts.query("t <= 2"), weights="w").fit()
    means = [fit.control_mean for fit in each]
    assert first.control_mean == pytest.approx(np.average(means, weights=sizes))


def test_cohorts_count_by_their_eligible(cohorts):
    res = staggered(cohorts, window=(0, 0)).fit()
    sizes = cohorts.query("t == 1 and eligible and G > 0").groupby("G").size()
    totals = res.params.xs("total", level="effect")
    assert res.aggregate().params["total"] == pytest.approx(np.average(totals, weights=sizes))


@pytest.mark.parametrize("fault", ["unseen", "missing", "few", "one cluster"])
@pytest.mark.parametrize("shape", ["panel", "cross-sections"])
def test_a_thin_cohort_of_controls_is_left_out(cohorts, fault, shape):
    """Teams are spread over all the states, so they are no places."""
    late, data = (cohorts["G"] == 4) & ~cohorts["eligible"], cohorts.eval("team = id % 25")
    if fault == "unseen":
        data = data[~(late & (data["t"] == 2))]
    elif fault == "missing":
        data = data.assign(Y=data["Y"].mask(late & (data["t"] == 2)))
    elif fault == "few":
        data = data[~late | data["id"].isin(data.loc[late, "id"].unique()[:2])]
    else:
        data = data.assign(team=data["team"].mask(data["G"] == 4, 2))

    def fit(rows):
        if shape == "panel":
            return staggered(rows, window=(0, 0)).fit(cluster="team")
        return md.StaggeredMediatedDiD.from_cross_sections(
            "Y ~ G*(M + x)", rows, "t", eligible="eligible", window=(0, 0)
        ).fit(cluster="team")

    res = fit(data)
    np.testing.assert_allclose(res.params[2, 2], fit(data.query("G != 4")).params[2, 2])
    assert "thin_control_cohort" in [note.code for note in res.notes]


@pytest.mark.parametrize(
    "analyse",
    [
        lambda m: m.fit(method="ipw").params,
        lambda m: m.fit(weighting="balancing").params,
        lambda m: m.fit().first_stage().params,
        lambda m: m.fit().by_mediator("average").params,
        lambda m: m.fit(each_mediator=True).params,
        lambda m: m.fit(by="old").differences().params,
    ],
)
def test_analyses_add_up_three_comparisons(panel, analyse):
    options = {"formula": "Y ~ G*(diff(M) + diff(N) + x)", "mediator": ["M", "N"], "weights": "w"}
    beside, eligible, ineligible = three_fits(panel, analyse, **options)
    np.testing.assert_allclose(analyse(model(panel, **options)), beside + eligible - ineligible)


def test_curves_add_up_three_comparisons(panel):
    def curve(each):
        return each.fit_controlled(at=[0, 0.5], bandwidth=0.6).params

    beside, eligible, ineligible = three_fits(panel, curve)
    np.testing.assert_allclose(curve(model(panel)), beside + eligible - ineligible)


def test_confounding_adds_up_whatever_the_sign(panel):
    def width(each):
        bounds = each.fit().sensitivity().bounds.loc["direct"]
        return bounds["upper"] - bounds["lower"]

    assert width(model(panel)) == pytest.approx(sum(three_fits(panel, width)))


def test_linear_learners_agree_with_the_regressions(panel):
    plain = model(panel).fit()
    learned = model(panel).fit_crossfit(LinearRegression(), LogisticRegression(), seed=1)
    assert (abs(learned.params - plain.params) < 0.5 * plain.bse).all()
    np.testing.assert_allclose(learned.bse, plain.bse, rtol=0.2)


@pytest.mark.parametrize(("method", "widest"), [("imputation", 1.03), ("dr", 1.1)])
def test_jackknife_matches_refits_or_errs_on_the_wide_side(panel, method, widest):
    def fit(data, **options):
        return model(data, "Y ~ G*x", mediator=None).fit(method=method, **options)

    refits = jackknife(lambda d: fit(d, cluster="state").params["total"], panel, panel["state"])
    assert 0.97 < fit(panel, cluster="state").bse["total"] / refits < widest


def test_staggered_jackknife_is_close_to_refits(cohorts):
    def overall(data, **options):
        return staggered(data, window=(0, 0)).fit(**options).aggregate()

    refits = jackknife(lambda d: overall(d).params.to_numpy(), cohorts, cohorts["state"])
    ratios = overall(cohorts, cluster="state").bse / refits
    assert ratios.between(0.97, 1.2).all(), ratios


def test_bootstrap_agrees_with_the_sandwich(panel):
    drawn = model(panel).fit(cov_type="bootstrap", reps=300, seed=1, cluster="state")
    sandwich = model(panel).fit(cov_type="sandwich", cluster="state")
    np.testing.assert_allclose(drawn.bse, sandwich.bse, rtol=0.15)


@pytest.mark.parametrize("cov_type", ["jackknife", "conley-taber"])
def test_shocks_to_whole_states_cancel(panel, cov_type):
    data = panel if cov_type == "jackknife" else panel.query("G == 0 or state == 0")
    data = data.groupby(["state", "eligible", "t"]).head(8)  # so that they cancel exactly
    shocked = data.assign(Y=data["Y"] + 10 * data["t"] * np.sin(data["state"]))
    assert data.groupby(["state", "eligible", "t"]).size().eq(8).all()
    plain, moved = (
        model(d, "Y ~ G", mediator=None).fit(cluster="state", cov_type=cov_type)
        for d in (data, shocked)
    )
    assert_same(plain, moved)


def test_one_treated_state_needs_borrowed_noise(panel):
    with refused("single cluster.*conley-taber"):
        model(panel.query("G == 0 or state == 0")).fit(cluster="state")


def test_cohorts_of_one_state_have_errors_only_together():
    res = staggered(draw([2, 3, 4] + [0] * 9), window=(0, 0)).fit(cluster="state")
    assert res.bse.isna().all()
    assert res.aggregate().bse.notna().all()


def test_placebos_see_only_a_gap_between_the_eligible_and_the_others(cohorts):
    def pvalues(drift):
        data = cohorts.assign(Y=cohorts["Y"] + drift * cohorts["t"] * (cohorts["G"] > 0))
        res = staggered(data, control_group="never").fit(cluster="state")
        return [res.placebo_test(alternative=a).loc["total", "pvalue"] for a in ("any", "trend")]

    assert min(pvalues(3.0)) > 0.05
    assert max(pvalues(3.0 * cohorts["eligible"])) < 0.01


def test_pretrend_bounds_refit_against_the_never_treated(cohorts):
    fixed = staggered(cohorts, control_group="never").fit().pretrend_bounds()
    refitted = staggered(cohorts).fit().pretrend_bounds()
    pd.testing.assert_frame_equal(refitted.bounds, fixed.bounds)


def test_reports_show_four_groups(panel, tmp_path):
    res = model(panel).fit()
    changes = panel.pivot(index=["G", "eligible", "id"], columns="t", values="Y").diff(axis=1)[2]
    by_group = changes.groupby(["G", "eligible"])
    keys = [(1, False), (0, True), (0, False)]
    means = res.describe().means["control"].xs("Y", level="variable").droplevel("role")
    np.testing.assert_allclose(means[list(GROUPS)], by_group.mean()[keys])
    res.save(tmp_path / "triple.mdid")
    loaded = md.load(tmp_path / "triple.mdid")
    assert_same(loaded, res)
    summary = " ".join(str(loaded.summary()).split())
    for name, key in zip(("eligible in treated places", *GROUPS), [(1, True), *keys]):
        assert f"{by_group.size()[key]} {name}" in summary
    assert "Triple differences" in str(md.summary_col([loaded, model(panel, eligible=None).fit()]))


def test_several_outcomes_are_fitted_as_each_alone(cohorts):
    data = cohorts.assign(N=cohorts["N"].mask(cohorts.index % 7 == 0))
    both = staggered(data, "Y + N ~ G*(diff(M) + x)", window=(0, 0)).fit().aggregate()
    alone = staggered(data, "N ~ G*(diff(M) + x)", window=(0, 0)).fit().aggregate()
    np.testing.assert_allclose(both.params["N"], alone.params)
    np.testing.assert_allclose(both.bse["N"], alone.bse, rtol=1e-3)


@pytest.mark.parametrize(
    ("query", "name"),
    list(zip(["G == 0 or eligible", "G == 1 or not eligible", "G == 1 or eligible"], GROUPS)),
)
def test_an_empty_group_is_named(panel, query, name):
    with refused(f"there are no {name}"):
        model(panel.query(query))


def test_eligibility_is_checked(panel, cohorts):
    with refused("changes over time for .*unit"):
        model(panel.assign(eligible=panel["eligible"] & (panel["t"] == 2)))
    with refused("must be 0/1 or boolean"):
        model(panel, eligible="state")
    with refused("cannot be in the formula"):
        model(panel, FORMULA + " + eligible")
    with refused("must mark whole places"):
        staggered(cohorts.assign(G=cohorts["G"] * cohorts["eligible"])).fit()
    unknown = panel.assign(eligible=panel["eligible"].astype(float).mask(panel["id"] < 5))
    with pytest.warns(md.DataWarning, match="5 .*eligible"):
        dropped = model(unknown)
    with quietly():
        assert_same(dropped.fit(), model(panel.query("id >= 5")).fit())


def test_borrowed_noise_counts_the_slope_within_the_treated_state(panel):
    data = panel.query("G == 0 or state == 0")
    first_stage = 5 * data.eval("G * eligible * (t - 1)")
    strong = model(data.assign(M=data["M"] + first_stage, Y=data["Y"] + first_stage))
    borrowed = strong.fit(cluster="state", cov_type="conley-taber")
    independent = strong.fit(method="imputation", cov_type="sandwich")
    assert borrowed.bse["indirect"] > 0.9 * independent.bse["indirect"]


@pytest.fixture
def places():
    """Forty places with an eligible and an ineligible unit each, and one mediator for the two."""
    rng, (place, eligible, t) = np.random.default_rng(0), np.indices((40, 2, 2)).reshape(3, -1)
    data = pd.DataFrame({"id": 2 * place + eligible, "t": t, "E": eligible, "G": 1 * (place < 15)})
    own, shared = rng.normal(size=160), rng.normal(size=(40, 2))[place, t]
    return data.assign(Y=rng.normal(size=160), M=own, rate=shared)


@pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
@pytest.mark.parametrize(("mediator", "found"), [("rate", True), ("M", False)])
def test_a_mediator_of_the_whole_place_is_a_finding(places, mediator, found):
    options = {"eligible": "E", "mediator": mediator}
    for res in (
        md.MediatedDiD.from_panel(f"Y ~ G + diff({mediator})", places, "id", "t", **options).fit(),
        md.MediatedDiD.from_cross_sections(f"Y ~ G + {mediator}", places, "t", **options).fit(),
    ):
        assert ("mediator_of_place" in [finding.code for finding in res.findings]) == found


def test_dropped_units_are_counted_over_all_four_groups(places):
    gaps = places.assign(Y=places.Y.mask(places.id % 9 == 0))
    with pytest.warns(md.DataWarning, match="Dropped 9 of 80 units"):
        assert md.MediatedDiD.from_panel("Y ~ G + M", gaps, "id", "t", eligible="E").nobs == 71
