"""The two-stage and two-way estimators, against other packages and regressions on dummies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mediatedid as md
from mediatedid.errors import UnavailableError
from mediatedid.inference.covariances.clustered import Sandwich

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
METHODS = ("two_stage", "twfe")


def simulate(units=30, periods=5, seed=0, people=1):
    rng = np.random.default_rng(seed)
    unit, t = (a.ravel() for a in np.indices((units, periods, people))[:2])
    first = np.array([3, 4, 99])[unit % 3]
    d = pd.DataFrame({"id": unit, "t": t, "first": first, "G": 1 * (t >= first)})
    fixed = rng.normal(size=(3, units))[:, unit]
    noise = rng.normal(size=(5, len(d)))
    d = d.assign(x=fixed[0] + (people > 1) * noise[4], z=noise[0], w=np.exp(fixed[1] / 2))
    d = d.assign(state=unit // 2, half=np.where(unit < units / 2, "a", "b"), row=range(len(d)))
    d["M"] = fixed[2] + d.G + noise[1]
    d["N"] = 0.5 * d.M + d.G + noise[2]
    d["Y"] = fixed[2] + d.x * t / 3 + d.M / 2 + d.N / 3 + d.z + d.G * t / 2 + noise[3]
    return d


def panel(formula, d, **options):
    return md.StaggeredMediatedDiD.from_panel(formula, d, "id", "t", **options)


def least_squares(X, y, w):
    return np.linalg.lstsq(X * np.sqrt(w)[:, None], y * np.sqrt(w), rcond=None)[0]


def by_dummies(d, method, rest="C(id) + C(t)", cell=None):
    """Return the three effects as a function of the rows' weights, with dummies for everything."""
    X = np.asarray(patsy.dmatrix(rest, d))
    treated, y = d.G.to_numpy() == 1, d.Y.to_numpy()
    target = treated if cell is None else ((d["first"] == cell[0]) & (d.t == cell[1])).to_numpy()

    def effects(w):
        found = []
        for design in (np.column_stack([X, d.M]), X):
            if method == "twfe":
                found.append(least_squares(np.column_stack([treated, design]), y, w)[0])
            else:
                residuals = y - design @ least_squares(design, y, w * ~treated)
                found.append(np.average(residuals, weights=w * target))
        return np.array([found[1] - found[0], *found])

    return effects


def jackknife(effects, w, clusters):
    w, labels = np.asarray(w, float), np.unique(clusters)
    moves = np.array([effects(w * (np.asarray(clusters) != c)) - effects(w) for c in labels])
    return effects(w), np.sqrt((moves**2).sum(axis=0) * (len(labels) - 1) / len(labels))


def sandwich(effects, w, clusters):
    w, labels = np.asarray(w, float), np.unique(clusters)
    steps = [1e-5 * w * (np.asarray(clusters) == c) for c in labels]
    moves = np.array([(effects(w + step) - effects(w - step)) / 2e-5 for step in steps])
    return effects(w), np.sqrt((moves**2).sum(axis=0) * len(labels) / (len(labels) - 1))


def agree(res, expected, cell=()):
    params, bse = (res.params.loc[cell], res.bse.loc[cell]) if cell else (res.params, res.bse)
    assert_allclose(params, expected[0], rtol=1e-8)
    assert_allclose(bse, expected[1], rtol=1e-5)


@pytest.fixture(scope="module")
def castle():
    data = pytest.importorskip("causaldata").castle.load_pandas().data
    return data.assign(G=1 * (data.post > 0))


def castle_model(data, mediators=("l_prisoner",)):
    formula = "l_homicide ~ G + " + " + ".join(f"diff({name})" for name in mediators)
    return md.StaggeredMediatedDiD.from_panel(
        formula, data, "sid", "year", mediator=list(mediators)
    )


@pytest.mark.parametrize(
    ("method", "params", "bse"),
    [
        ("two_stage", [0.003965, 0.062935, 0.066900], [0.010207, 0.058469, 0.059300]),
        ("twfe", [0.004257, 0.065141, 0.069398], [0.008009, 0.056700, 0.056897]),
    ],
)
def test_castle(castle, method, params, bse):
    res = castle_model(castle).fit(method).aggregate()
    assert_allclose(res.params, params, atol=6e-7)
    assert_allclose(res.bse, bse, atol=6e-7)


@pytest.mark.filterwarnings("ignore")
def test_castle_equals_diff_diff(castle):
    imputation = pytest.importorskip("diff_diff").ImputationDiD
    first = castle.year.where(castle.G == 1).groupby(castle.sid).transform("min").fillna(0)
    data = castle.assign(first=first.astype(int))
    theirs = [
        imputation().fit(data, "l_homicide", "sid", "year", "first", covariates=given).overall_att
        for given in (["l_prisoner"], None)
    ]
    ours = castle_model(castle).fit("two_stage").aggregate().params
    assert_allclose(ours[["direct", "total"]], theirs, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_gelbachs_shares_equal_pyfixests(castle):
    pf = pytest.importorskip("pyfixest")
    names = ["l_prisoner", "l_police"]
    data = castle[["l_homicide", "G", *names]].astype(float).join(castle[["sid", "year"]])
    long = pf.feols("l_homicide ~ G + l_prisoner + l_police + C(sid) + C(year)", data)
    others = [name for name in long.coef().index if name.startswith("C(")]
    theirs = long.decompose(decomp_var="G", x1_vars=others, only_coef=True).tidy()
    res = castle_model(castle, names).fit("twfe")
    shares = theirs[theirs["panels"].str.startswith("Levels")]["coefficients"][names]
    assert_allclose(res.by_mediator().params, shares, atol=1e-6)
    assert_allclose(res.params["direct"], long.coef()["G"], atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("cov_type", "reference"), [("jackknife", jackknife), ("sandwich", sandwich)]
)
def test_weights_covariates_and_clusters(method, cov_type, reference):
    d = simulate()
    res = panel("Y ~ G + diff(M) + x + diff(z)", d, weights="w").fit(
        method, cluster="state", cov_type=cov_type
    )
    effects = by_dummies(d, method, "C(id) + C(t) + C(t):x + z")
    agree(res.aggregate(), reference(effects, d.w, d.state))


@pytest.mark.parametrize("method", METHODS)
def test_unbalanced_panel_with_changing_weights(method):
    d = simulate(45)
    d = d[(np.random.default_rng(1).random(len(d)) > 0.2) | (d.t == 0)].copy()
    d["w"] *= 1 + d.t * (d.id % 2)
    d.loc[d.index[7], "M"] = np.nan
    res = panel("Y ~ first + diff(M)", d, treatment="first", never=99, weights="w").fit(method)
    d, cell = d.dropna(), (3, 4) if method == "two_stage" else None
    agree(res, jackknife(by_dummies(d, method, cell=cell), d.w, d.id), cell)
    assert {"missing_values", "regression_reading"} <= {note.code for note in res.notes}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cluster", ["id", "row", "crossing"])
@pytest.mark.parametrize(
    ("cov_type", "reference"), [("jackknife", jackknife), ("sandwich", sandwich)]
)
def test_cross_sections(method, cluster, cov_type, reference):
    d = simulate(6, people=4).sample(frac=0.9, random_state=1).eval("crossing = row % 7")
    model = md.StaggeredMediatedDiD.from_cross_sections(
        "Y ~ G + M + x", d, "t", group="id", weights="w"
    )
    res = model.fit(method, cluster=cluster, cov_type=cov_type)
    cell = (3, 3) if method == "two_stage" else None
    effects = by_dummies(d, method, "C(id) + C(t) + C(t):x", cell)
    agree(res, reference(effects, d.w, d[cluster]), cell)


def test_cross_sections_absorb_cohorts_or_the_named_groups():
    d = simulate(6, people=4).sample(frac=0.8, random_state=1)
    model = md.StaggeredMediatedDiD.from_cross_sections(
        "Y ~ first + M", d, "t", treatment="first", never=99
    )
    ones = np.ones(len(d))
    agree(model.fit("twfe"), jackknife(by_dummies(d, "twfe", "C(first) + C(t)"), ones, d.row))
    model = md.StaggeredMediatedDiD.from_cross_sections(
        "Y ~ first + M", d, "t", treatment="first", never=99, absorb="id"
    )
    agree(model.fit("twfe"), jackknife(by_dummies(d, "twfe"), ones, d.id))


def test_two_periods_equal_the_regressions_on_changes():
    d = simulate(90).query("t in (2, 3)")
    model = md.MediatedDiD.from_panel("Y ~ G*(diff(M) + x)", d, "id", "t", weights="w")
    for method, same in (("two_stage", "imputation"), ("twfe", "regression")):
        ours, theirs = model.fit(method, cov_type="sandwich"), model.fit(same, cov_type="sandwich")
        agree(ours, (theirs.params, theirs.bse))
        assert ours.control_mean == pytest.approx(theirs.control_mean)
        assert (ours.nobs, ours.n_treated) == (90, 30)


def test_two_way_clusters():
    d = simulate(60).eval("other = id % 7")
    model, options = panel("Y ~ G + diff(M)", d), {"method": "twfe"}
    d["both"] = d.state * 7 + d.other
    effects, ones = by_dummies(d, "twfe"), np.ones(len(d))
    first, second, both = (
        jackknife(effects, ones, d[c])[1] ** 2 for c in ("state", "other", "both")
    )
    expected = np.maximum(first + second - both, np.minimum(first, second) / 2)
    assert_allclose(model.fit(cluster=["state", "other"], **options).bse ** 2, expected, rtol=1e-5)


def test_a_placebo_comes_from_rows_left_out_of_the_fit():
    d = simulate()
    res = panel("Y ~ G + diff(M)", d).fit("two_stage")
    X, member = np.asarray(patsy.dmatrix("C(id) + C(t)", d)), (d["first"] == 4).to_numpy()

    def effects(w):
        found = []
        for design in (np.column_stack([X, d.M]), X):
            slopes = least_squares(design, d.Y.to_numpy(), w * (d.G == 0).to_numpy() * ~member)
            wide = (d.Y - design @ slopes).to_numpy()[member].reshape(-1, 5)
            found.append(np.average(wide[:, 2] - wide[:, :2].mean(axis=1), weights=w[member][::5]))
        return np.array([found[1] - found[0], *found])

    agree(res, jackknife(effects, np.ones(len(d)), d.id), (4, 2))
    # A fit that included these rows would absorb part of a shock to them.
    shocked = d.assign(Y=d.Y + member * (d.t == 2))
    moved = panel("Y ~ G + diff(M)", shocked).fit("two_stage").params - res.params
    assert_allclose(moved.loc[4, 2], [0, 1, 1], atol=1e-10)


def test_anticipating_rows_are_left_out_of_the_fit():
    d = simulate()
    res = panel("Y ~ G + diff(M)", d, anticipation=1).fit("two_stage")
    earlier = d.assign(G=1 * (d.t >= d["first"] - 1))
    expected = jackknife(by_dummies(earlier, "two_stage", cell=(3, 4)), np.ones(len(d)), d.id)
    agree(res, expected, (3, 4))


def test_without_never_treated_the_last_periods_are_skipped():
    d = simulate().query("first < 99")
    model, ones = panel("Y ~ G + diff(M)", d), np.ones(len(d))
    res = model.fit("two_stage")
    assert {(3, 4), (4, 4)} <= set(res.skipped.index)
    agree(res, jackknife(by_dummies(d, "two_stage", cell=(3, 3)), ones, d.id), (3, 3))
    agree(model.fit("twfe"), jackknife(by_dummies(d, "twfe"), ones, d.id))


@pytest.mark.parametrize("method", METHODS)
def test_first_stage_times_slope_is_the_indirect_effect(method):
    d = simulate()
    res, ones = panel("Y ~ G + diff(M)", d).fit(method).aggregate(), np.ones(len(d))
    expected = jackknife(by_dummies(d.assign(Y=d.M, M=d.z), method), ones, d.id)
    agree(res.first_stage(), (expected[0][2], expected[1][2]))
    assert list(res.first_stage().params.index) == ["diff(M)"]
    slope = res._analysed("slope", lambda estimator, study: estimator.slopes(study))
    X = np.asarray(patsy.dmatrix("0 + M + G + C(id) + C(t)", d))
    fitted = ones if method == "twfe" else 1.0 - d.G.to_numpy()
    agree(slope, jackknife(lambda w: least_squares(X, d.Y, w * fitted)[-2:-1], ones, d.id))
    assert slope.params.iloc[0] * expected[0][2] == pytest.approx(res.params["indirect"])
    larger = max(slope.pvalues.iloc[0], res.first_stage().pvalues.iloc[0])
    assert res.test_paths().loc["M", "pvalue"] == pytest.approx(larger)


def test_shares_in_two_stages_follow_the_order():
    d = simulate()

    def indirect(*names):
        formula = "Y ~ G + " + " + ".join(f"diff({name})" for name in names)
        return panel(formula, d, mediator=list(names)).fit("two_stage").aggregate()

    both, m, n = indirect("M", "N"), indirect("M").params.iloc[0], indirect("N").params.iloc[0]
    joint = both.params["indirect"]
    assert_allclose(both.by_mediator().params, [m, joint - m])
    averaged = [(m + joint - n) / 2, (n + joint - m) / 2]
    assert_allclose(both.by_mediator("average").params, averaged)


def test_gelbachs_shares_have_the_jackknifes_errors():
    d = simulate()
    X = np.column_stack([d.G, patsy.dmatrix("C(id) + C(t)", d)])

    def shares(w):
        slopes = least_squares(np.column_stack([d.M, d.N, X]), d.Y, w)[:2]
        return slopes * [least_squares(X, d[name], w)[0] for name in "MN"]

    res = panel("Y ~ G + diff(M) + diff(N)", d, mediator=["M", "N"]).fit("twfe")
    agree(res.by_mediator(), jackknife(shares, np.ones(len(d)), d.id))


def test_categorical_mediator_and_covariate():
    d = simulate(60)
    d["M"] = pd.cut(d.M, [-9, 0, 1, 9], labels=["low", "mid", "top"])
    res = panel("Y ~ G + diff(M) + half", d).fit("twfe")
    X = np.column_stack([d.G, patsy.dmatrix("M + C(id) + C(t)*half", d)])
    assert res.params["direct"] == pytest.approx(least_squares(X, d.Y, np.ones(len(d)))[0])
    assert list(res.first_stage().params.index) == ["diff(M = mid)", "diff(M = top)"]


@pytest.mark.parametrize("method", METHODS)
def test_subgroups_and_arms_are_fits_to_their_own_rows(method):
    d = simulate(60)
    res = panel("Y ~ G + diff(M)", d).fit(method, by="half").aggregate()
    alone = panel("Y ~ G + diff(M)", d[d.half == "b"]).fit(method).aggregate()
    assert_allclose(res.params["b"], alone.params)
    assert_allclose(res.differences().params, res.params["b"] - res.params["a"])
    d["arm"] = np.where(d.G == 1, d.half, "none")
    options = {"treatment": "arm", "control": "none"}
    arms = panel("Y ~ arm + diff(M)", d, treated=["a", "b"], **options).fit(method).aggregate()
    one = panel("Y ~ G + diff(M)", d.query("half == 'b' or first == 99")).fit(method).aggregate()
    assert_allclose(arms.params["b"], one.params)


@pytest.mark.parametrize("method", METHODS)
def test_a_refit_leaves_out_a_cluster(method):
    d = simulate()
    res = panel("Y ~ G + diff(M)", d).fit(method, cluster="state")
    state = res._estimation.refit(lambda study: study.without_cluster(3))
    without = panel("Y ~ G + diff(M)", d[d.state != 3]).fit(method, cluster="state")
    agree(without, (state.view("params")[0].values, state.view("params")[0].errors))


@pytest.mark.parametrize("method", METHODS)
def test_influence_from_the_treated_is_kept_apart(method):
    class Splitting(Sandwich):
        splits_arms = True

    d = simulate().query("t in (2, 3)")
    model = md.MediatedDiD.from_panel("Y ~ G + diff(M)", d, "id", "t")
    res = model.fit(method, cov_type="sandwich")
    study, estimator = res._estimation.studies[0], res._estimation.estimator
    (by_unit,) = estimator.fitter(study, estimator.effects(study), True)([0])
    states = np.arange(30) // 2
    splitting = study.with_covariance(Splitting(clusters={"state": states}))
    (fit,) = estimator.fitter(splitting, estimator.effects(study), True)([0])
    parts = fit.kept.from_treated, fit.splits[0].by_cluster[0]
    for part, units in zip(parts, (np.arange(30) % 3 == 0, 1)):
        expected = [np.bincount(states, row * units) for row in by_unit.splits[0].by_unit.values]
        assert_allclose(part.values, expected, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_reports_and_files(method, tmp_path):
    d = simulate()
    model = panel("Y ~ G*diff(M)", d)
    res = model.fit(method, cluster="state")
    res.save(tmp_path / "fit.mdid")
    loaded = md.load(tmp_path / "fit.mdid")
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.aggregate().bse, res.aggregate().bse)
    table = " ".join(str(md.summary_col([model.fit(), res], first_stage=True)).split())
    for text in (table, " ".join(str(res.summary()).split())):
        assert ("already treated units as controls" in text) == (method == "twfe")
    assert res.plot() is not None
    means = res.describe().means.loc["outcome", "Y"]
    assert_allclose(means[["control", "treated"]], d.groupby("G").Y.mean())
    by_state = res.aggregate().influence.groupby(np.arange(30) // 2).sum() / 30
    assert_allclose(np.sqrt((by_state**2).sum()), res.aggregate().bse)


@pytest.mark.parametrize("method", METHODS)
def test_findings_name_a_deciding_unit(method):
    d = simulate(60)
    assert not panel("Y ~ G + M", d).fit(method).findings
    d.loc[(d.id == 3) & (d.t == 4), "Y"] += 300
    (finding,) = panel("Y ~ G + diff(M)", d).fit(method).findings
    assert finding.code == "dominant_unit"
    assert "id 3" in finding


def test_a_single_match_is_reported():
    d = simulate().assign(rare=lambda d: d.id.isin([0, 2]))
    res = panel("Y ~ G + diff(M) + rare", d).fit("two_stage")
    assert "single_match" in {note.code for note in res.notes}
    res = panel("Y ~ G + diff(M) + rare", d.assign(rare=d.id.isin([0, 3]))).fit("two_stage")
    assert "cannot predict" in res.skipped.loc[(3, 3), "notes"]


@pytest.mark.parametrize(
    ("formula", "method", "said"),
    [
        ("Y ~ G + M", "two_stage", "as if it said diff(M)"),
        ("Y ~ G*diff(M)", "twfe", "leaves out G:diff(M)"),
        ("Y ~ G + diff(M) + diff(M):x", "two_stage", "leaves out diff(M):x"),
        ("Y ~ G + diff(M) + z", "twfe", "takes z from each unit's first period"),
    ],
)
def test_readings_are_reported(formula, method, said):
    assert any(said in note for note in panel(formula, simulate()).fit(method).notes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "options", "fitting", "reason"),
    [
        ("Y ~ G + M + pre(M)", {}, {}, "unit effects take the place"),
        ("Y ~ G + I(diff(M)**2)", {}, {}, "same period"),
        ("Y ~ G + diff(M) + post(z)", {}, {}, "diff\\(x\\) as a term"),
        ("Y ~ G + diff(M)", {"control_group": "never"}, {}, "every untreated row"),
        ("Y ~ G + diff(M)", {"mediator_path": True}, {}, "one slope"),
        ("Y ~ G + diff(M)", {}, {"cov_type": "bootstrap"}, "refits"),
        ("Y ~ G + diff(M)", {}, {"weighting": "balancing"}, "propensity weights"),
        ("Y ~ G + diff(M)", {}, {"by": "pre(M) > 0"}, "different subgroups"),
    ],
)
def test_refused_models(method, formula, options, fitting, reason):
    with pytest.raises(md.InputError, match=reason):
        panel(formula, simulate(), **options).fit(method, **fitting)


@pytest.mark.parametrize("method", METHODS)
def test_refused_requests(method):
    d = simulate()
    model = panel("Y ~ G + diff(M)", d)
    res = model.fit(method)
    two = md.MediatedDiD.from_panel("Y ~ G + diff(M)", d, "id", "t", pre=2, post=3).fit(method)
    requests = [res.pretrend_bounds, lambda: res.components, lambda: two.working_models]
    requests += [lambda: model.fit_controlled(method=method)]
    if method == "twfe":
        requests += [res.placebo_test, lambda: res.aggregate("event")]
    for request in requests:
        with pytest.raises(UnavailableError, match=method):
            request()
    with pytest.raises(md.EstimationError, match="cannot tell the slope in M"):
        panel("Y ~ G + diff(M)", d.assign(M=d.x + d.t)).fit(method)
    with pytest.raises(md.InputError, match="from_panel"):
        md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(100, seed=1)).fit(method)
    for change in ({"eligible": "half"}, {"scale": "ratio"}):
        changed = md.StaggeredMediatedDiD(
            replace(model._study, setting=replace(model._study.setting, **change))
        )
        with pytest.raises(md.InputError, match=next(iter(change))):
            changed.fit(method)


@pytest.mark.parametrize("method", METHODS)
def test_each_cell_fits_its_own_formula(method):
    d = simulate()
    model = panel("Y + z ~ G + diff(M) + diff(N)", d, mediator=["M", "N"])
    res = model.fit(method, each_mediator=True).aggregate()
    alone = panel("z ~ G + diff(N)", d, mediator="N").fit(method).aggregate()
    agree(res, (alone.params, alone.bse), ("z", "N"))
    assert_allclose(res.first_stage().params.loc["z", "N"], alone.first_stage().params)
    total = panel("z ~ G", d, mediator=None).fit(method).aggregate()
    assert total.params.to_dict() == pytest.approx({"total": alone.params["total"]})


def test_a_trend_is_tested_against_the_last_period_and_the_never_treated():
    model = panel("Y ~ G + diff(M)", simulate(60, periods=6))
    ours, theirs = (
        model.fit(method, cov_type="sandwich").placebo_test(alternative="trend")
        for method in ("two_stage", "imputation")
    )
    assert_allclose(ours.loc["total", "statistic"], theirs.loc["total", "statistic"])


@pytest.mark.parametrize("method", METHODS)
def test_several_periods_before_and_after(method):
    d = simulate(6, people=5).query("first != 4").sample(frac=0.9, random_state=2)
    model = md.MediatedDiD.from_cross_sections(
        "Y ~ G + M", d, "t", group="id", pre=[1, 2], post=[3, 4]
    )
    d = d[d.t > 0]
    agree(model.fit(method), jackknife(by_dummies(d, method), np.ones(len(d)), d.row))


@pytest.mark.parametrize("method", METHODS)
def test_clusters_of_high_leverage(method):
    d = simulate(18).eval("w = w ** 4")
    res = panel("Y ~ G + diff(M) + x + I(x**2)", d, weights="w").fit(method)
    effects = by_dummies(d, method, "C(id) + C(t)*(x + I(x**2))")
    agree(res.aggregate(), jackknife(effects, d.w, d.id))


@pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
@pytest.mark.parametrize("method", ["two_stage", "twfe"])
def test_the_sample_marks_the_rows_of_the_regression(method):
    data = md.datasets.simulate_staggered(200, 5, seed=1).assign(G=lambda d: d["first"])
    data["M"] = data.M.mask(data.index % 7 == 0)

    def fit(rows):
        model = md.StaggeredMediatedDiD.from_panel(
            "Y ~ G + diff(M)", rows, "id", "t", window=(0, 1)
        )
        return model.fit(method)

    res = fit(data)
    expected = data.M.notna() & ((data.G == 0) | (data.t <= data.G + 1))
    if method == "two_stage":
        expected &= (
            (expected & ((data.G == 0) | (data.t < data.G))).groupby(data.id).transform("any")
        )
    assert res.sample.tolist() == expected.tolist()
    rows = data[res.sample].assign(now=lambda d: 1 * ((d.G > 0) & (d.t >= d.G)))
    if method == "two_stage":
        np.testing.assert_allclose(fit(rows).params, res.params)
    else:
        by_hand = smf.ols("Y ~ now + C(id) + C(t)", rows).fit()
        assert res.params["total"] == pytest.approx(by_hand.params["now"])
    assert len(res.first_stage().aggregate().params) == 1
