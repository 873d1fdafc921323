"""The wild cluster bootstrap: against refitted regressions, and through every other method."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mediatedid as md
from benchmarks import designs
from mediatedid.errors import UnavailableError

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")

FORMULA = "Y ~ G + diff(M) + x"
WILD = {"cov_type": "wild", "cluster": "state", "reps": 199, "seed": 3}


def sample(mixed=False, count=14):
    """Uneven states, five with treated units. If `mixed`, those have controls too."""
    rng = np.random.default_rng(5)
    state = np.repeat(np.arange(count), rng.integers(4, 25, count))
    m, noise, coin = rng.standard_normal((3, len(state)))
    g = 1 * ((state < 5) & ((coin > -0.3) | (not mixed)))
    change = 0.3 * g + 0.5 * m + 0.4 * rng.standard_normal(count)[state] + noise
    columns = {"state": state, "G": g, "M": m, "dY": change}
    return pd.DataFrame({**columns, "w": rng.uniform(0.5, 2, len(state))})


def multipliers(result):
    return np.vstack([block for _, block in result._estimates.wild.by_arm.multipliers()])


def refitted_pvalue(y, x, weights, clusters, draws, value):
    """The textbook bootstrap of the last coefficient: impose the value, flip residuals, refit."""
    root = np.sqrt(np.asarray(weights, dtype=float))
    y, x = np.asarray(y) * root, np.asarray(x, dtype=float) * root[:, None]
    residuals = sm.OLS(y - value * x[:, -1], x[:, :-1]).fit().resid
    inverse = np.linalg.pinv(x)

    def statistic(outcome):
        coefficients = inverse @ outcome
        scores = np.bincount(clusters, inverse[-1] * (outcome - x @ coefficients))
        return abs(coefficients[-1] - value) / np.linalg.norm(scores)

    drawn = [statistic(y - residuals + residuals * v[clusters]) for v in draws.T]
    return (1 + np.sum(drawn >= statistic(y) * (1 - 1e-9))) / (1 + len(drawn))


def assert_is_refitted_bootstrap(res, label, *regression):
    def pvalue(value):
        return refitted_pvalue(*regression, multipliers(res), value)

    assert res.pvalues[label] == pvalue(0.0)
    contrast = 1.0 * (res.params.index == label)
    assert res.t_test((contrast[None], [0.7])).pvalue == pvalue(0.7)
    lower, upper = res.conf_int(0.1).loc[label]
    assert min(pvalue(lower + 1e-5), pvalue(upper - 1e-5)) > 0.1
    assert max(pvalue(lower - 1e-5), pvalue(upper + 1e-5)) <= 0.1


@pytest.fixture(scope="module")
def model():
    panel = designs.states(np.random.default_rng(1), 10, uneven=True, count=30)
    return md.MediatedDiD.from_panel(FORMULA, panel.assign(odd=panel.state % 2), "id", "t")


@pytest.fixture(scope="module")
def res(model):
    return model.fit(**WILD)


@pytest.fixture(scope="module")
def staggered():
    panel = designs.states(np.random.default_rng(2), 5, uneven=True, periods=5, count=20)
    return md.StaggeredMediatedDiD.from_panel(FORMULA, panel, "id", "t").fit(**WILD)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "state"])
def test_total_effect_is_the_bootstrap_of_the_regression(mixed, weights, cluster):
    data = sample(mixed)
    model = md.MediatedDiD.from_formula("dY ~ G + M", data, weights=weights)
    res = model.fit(**WILD | {"cluster": cluster})
    x, w = sm.add_constant(data.G), data.w if weights else np.ones(len(data))
    clusters = data.state if cluster else data.index
    assert_is_refitted_bootstrap(res, "total", data.dY, x, w, clusters.to_numpy())
    first_stage = data.M, x, w, clusters.to_numpy()
    assert_is_refitted_bootstrap(res.first_stage(), "M", *first_stage)


def test_difference_of_subgroups_is_the_bootstrap_of_an_interaction():
    data = sample(count=20).assign(odd=lambda d: d.state % 2)
    res = md.MediatedDiD.from_formula("dY ~ G + M", data).fit(by="odd", **WILD)
    difference = res.differences()
    x = np.column_stack([np.ones(len(data)), data.G, data.odd, data.G * data.odd])
    regression = data.dY, x, np.ones(len(data)), data.state.to_numpy()
    expected = refitted_pvalue(*regression, multipliers(res), 0.0)
    assert difference.pvalues.iloc[2] == expected
    assert res.test_equal().loc["total", "pvalue"] == expected


def test_cross_sections_are_the_bootstrap_of_their_regression():
    data = sample()
    later = data.assign(dY=data.dY.sample(frac=1, random_state=0).to_numpy(), M=-data.M)
    data = pd.concat([data.assign(t=0), later.assign(t=1)], ignore_index=True)
    res = md.MediatedDiD.from_cross_sections("dY ~ G + M", data, "t").fit(**WILD)
    x = np.column_stack([np.ones(len(data)), data.G, data.t, data.G * data.t])
    regression = data.dY, x, np.ones(len(data)), data.state.to_numpy()
    assert_is_refitted_bootstrap(res, "total", *regression)


def test_cohorts_of_one_state_count_their_noise_in_an_average():
    # At the moment of adoption, with constant controls, the average is a mean of five changes.
    rng, first = np.random.default_rng(4), np.repeat([2, 3, 4, 5, 6, *[0] * 9], 6)
    panel = pd.DataFrame({"id": np.arange(len(first)).repeat(6), "t": np.tile(range(1, 7), 84)})
    panel = panel.assign(state=panel.id // 6, M=rng.standard_normal(len(panel)))
    panel["G"] = 1 * ((first[panel.id] > 0) & (panel.t >= first[panel.id]))
    effects = 0.5 + rng.standard_normal(len(first)) * (first > 0)
    panel["Y"] = panel.G * effects[panel.id]
    model = md.StaggeredMediatedDiD.from_panel(
        "Y ~ G + diff(M)", panel, "id", "t", control_group="never"
    )
    res = model.fit(**WILD)
    assert res.pvalues.isna().all()
    assert res.conf_int().isna().all(axis=None)
    average = res.aggregate(min_e=0, max_e=0)
    x = np.column_stack([np.ones(len(first)), first > 0])
    regression = effects * (first > 0), x, np.ones(len(first)), np.arange(len(first)) // 6
    assert_is_refitted_bootstrap(average, "total", *regression)


def test_multipliers_have_webbs_six_values_equally_often(res):
    values, counts = np.unique(multipliers(res), return_counts=True)
    assert np.allclose(np.sign(values) * values**2, [-1.5, -1, -0.5, 0.5, 1, 1.5])
    assert np.allclose(counts / counts.sum(), 1 / 6, atol=0.02)


def test_seed_decides_the_tests_and_nothing_else(model, res):
    again, other = model.fit(**WILD), model.fit(**WILD | {"seed": 4})
    assert again.summary_frame().equals(res.summary_frame())
    assert not np.allclose(other.conf_int(), res.conf_int())
    assert other.bse.equals(model.fit(cov_type="sandwich", cluster="state").bse)


def test_intervals_agree_with_pvalues_in_every_analysis(model, res, staggered):
    event = staggered.aggregate("event")
    results = [res, res.by_mediator(), model.fit_controlled([0, 0.5], **WILD), event]
    for result in [*results, event.average(), staggered.aggregate(), staggered.first_stage()]:
        frame = result.summary_frame(0.1).dropna()
        assert len(frame)
        assert ((frame.ci_lower < frame.coef) & (frame.coef < frame.ci_upper)).all()
        assert (frame.ci_lower * frame.ci_upper > 0).equals(frame.pvalue <= 0.1)
        assert np.allclose(frame.pvalue * 200, (frame.pvalue * 200).round())


def test_t_test_reports_the_same_intervals(res):
    test = res.t_test(np.eye(3))
    assert np.array_equal(test.pvalue, res.pvalues)
    assert np.allclose(test.summary_frame(alpha=0.1).iloc[:, -2:], res.conf_int(0.1))


def test_other_intervals_hold_the_pointwise_ones(res):
    lower, upper = res.conf_int().to_numpy().T
    band = res.conf_int(uniform=True)
    assert ((band[0] < lower) & (upper < band[1])).all()
    bounds = res.sensitivity(cf_y=0, cf_d=0).bounds
    assert (bounds.ci_lower <= lower[:2] + 1e-9).all()
    assert (bounds.ci_upper >= upper[:2] - 1e-9).all()


def test_adjusted_and_joint_pvalues_are_the_bootstraps(model, staggered):
    groups = model.fit(by="odd", **WILD)
    smallest = groups.pvalues.iloc[[0, 3]].min()
    assert groups.adjusted_pvalues("holm").iloc[[0, 3]].min() == pytest.approx(2 * smallest)
    assert (groups.adjusted_pvalues() >= groups.pvalues).all()
    event = staggered.aggregate("event", min_e=-1)
    assert np.array_equal(event.placebo_test()["pvalue"], event.pvalues.loc[-1])
    event = staggered.aggregate("event", min_e=-2)
    smallest = np.minimum(event.pvalues.loc[-2], event.pvalues.loc[-1])
    assert event.placebo_test()["pvalue"].between(smallest, 2 * smallest).all()


def test_proportion_mediated_inverts_the_test(res):
    share = res.proportion_mediated()
    for limit, inward in ((share.ci_lower, 1e-3), (share.ci_upper, -1e-3)):
        inside, outside = res.t_test([[1, 0, -limit - inward], [1, 0, -limit + inward]]).pvalue
        assert outside <= 0.05 < inside


def test_what_it_cannot_do_is_refused(model, res, staggered):
    refusals = {
        "two crossing ways": lambda: model.fit(**WILD | {"cluster": ["state", "odd"]}),
        "Drop use_t": lambda: model.fit(use_t=True, **WILD),
        "reps": lambda: model.fit(**WILD | {"reps": 10}),
        "Fit with reps=9999": lambda: res.conf_int(0.001),
        "no bootstrap draws": lambda: res.conf_int(method="percentile"),
        "Rubin": lambda: md.pool([res, res]),
        "t distribution": lambda: res.wald_test("direct = 0, indirect = 0"),
        "does not offer pretrend_bounds": staggered.aggregate(
            "event", min_e=-1, max_e=1
        ).pretrend_bounds,
    }
    for message, action in refusals.items():
        with pytest.raises(md.InputError, match=message):
            action()


def test_a_saved_result_draws_the_same(staggered, tmp_path):
    staggered.aggregate("event").save(tmp_path / "event.mdid")
    loaded, event = md.load(tmp_path / "event.mdid"), staggered.aggregate("event")
    pd.testing.assert_frame_equal(loaded.summary_frame(0.07), event.summary_frame(0.07))
    pd.testing.assert_frame_equal(loaded.average().summary_frame(), event.average().summary_frame())


def test_without_data_the_tables_remain_and_no_cluster_does(staggered, tmp_path):
    staggered.save(tmp_path / "once.mdid", remove_data=True)
    md.load(tmp_path / "once.mdid").save(tmp_path / "twice.mdid", remove_data=True)
    loaded = md.load(tmp_path / "twice.mdid")
    steps = (lambda r: r, lambda r: r.aggregate(), lambda r: r.aggregate("event").average())
    for step in steps:
        pd.testing.assert_frame_equal(step(loaded).summary_frame(), step(staggered).summary_frame())
    overall = loaded.aggregate()
    for action in (
        lambda: overall.conf_int(0.07),
        lambda: overall.conf_int(uniform=True),
        lambda: overall.t_test("direct = indirect"),
        lambda: overall.conf_int(method="percentile"),
        overall.proportion_mediated,
        loaded.placebo_test,
    ):
        with pytest.raises(UnavailableError, match="remove_data"):
            action()
    with zipfile.ZipFile(tmp_path / "once.mdid") as archive:
        names = archive.namelist()
        assert not [name for name in names if "wild" in name or "influence" in name]
        assert b'"seed": 3' not in archive.read("results.json")
        steps = [np.load(io.BytesIO(archive.read(name))) for name in names if "steps" in name]
    assert not np.concatenate(steps).any()


def test_summaries_say_what_was_done_and_survive_without_data(model, res, staggered, tmp_path):
    assert "wild cluster bootstrap: 199 draws, seed 3" in " ".join(str(res.summary()).split())
    for result in (
        res,
        staggered,
        model.fit(by="odd", **WILD),
        model.fit_controlled([0, 1], **WILD),
    ):
        result.save(tmp_path / "result.mdid", remove_data=True)
        assert "Further tests need" in str(md.load(tmp_path / "result.mdid").summary())


def test_draws_beyond_memory_are_refused_before_the_work(model):
    with pytest.raises(md.EstimationError, match="[lL]ower reps="):
        model.fit(**WILD | {"reps": 10**12})


@pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
def test_balancing_weights_do_not_hide_the_noise_of_far_controls():
    rng, state = np.random.default_rng(3000), np.arange(4000) % 50
    treated = 1 * (state < 8)
    mediator = np.exp(rng.normal(0.9 * treated))
    change = 0.5 * mediator + 0.6 * treated + rng.normal(0, 1 + 0.3 * mediator)
    data = pd.DataFrame({"G": treated, "M": mediator, "dY": change, "state": state})
    model = md.MediatedDiD.from_formula("dY ~ G*M", data)
    wild, jackknife, sandwich = (
        model.fit(cov_type=kind, cluster="state", weighting="balancing", seed=1).bse["indirect"]
        for kind in ("wild", "jackknife", "sandwich")
    )
    assert wild == pytest.approx(jackknife, rel=0.03)
    assert wild > 1.05 * sandwich


@pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
def test_a_plot_does_without_a_band_that_the_draws_cannot_give():
    panel = md.datasets.simulate_staggered(200, 5, seed=1)
    model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t")
    res = model.fit(cov_type="wild", reps=39, seed=1)
    with pytest.warns(md.InferenceWarning, match="no uniform band"):
        assert np.ravel(res.plot())[0].has_data()
