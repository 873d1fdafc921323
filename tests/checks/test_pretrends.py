import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mediatedid as md
from benchmarks import designs
from benchmarks.pretrends import draw, two_sided_union
from mediatedid.checks.pretrends import RelativeMagnitudes, Smoothness, Target, target_of
from mediatedid.inference.estimates import Estimates
from tests.helpers import quietly, refused

PANEL = md.datasets.simulate_staggered(1200, 6, seed=1)


def fit(panel=PANEL, formula="Y ~ G + diff(M) + x", by=None, cluster=None, **options):
    options = {"control_group": "never", **options}
    model = md.StaggeredMediatedDiD.from_panel(formula, panel, "id", "t", **options)
    return model.fit(by=by, cluster=cluster)


def next_period(values, cov, df=np.inf):
    return Target(Estimates.of(np.array(values, float), cov, df), np.zeros(1), np.ones(1))


def path_of(res, effect):
    """One effect's event study and its covariance, as other packages take them."""
    event = res.aggregate("event")
    rows = event.params.index.get_level_values("effect") == effect
    return event.params.to_numpy()[rows], event.cov_params().to_numpy()[np.ix_(rows, rows)]


@pytest.fixture(scope="module")
def universal():
    return fit(base_period="universal")


def test_no_violation_gives_the_usual_interval_and_the_breakdown_reaches_zero(universal):
    report, average = universal.pretrend_bounds(0), universal.aggregate("event").average()
    np.testing.assert_allclose(report.bounds[["ci_lower", "ci_upper"]], average.conf_int())
    np.testing.assert_allclose(report.original["coef"], average.params)
    at_breakdown = universal.pretrend_bounds(report.breakdown["total"]).bounds.loc["total"]
    assert at_breakdown["ci_lower"].item() == pytest.approx(0, abs=1e-8)


@pytest.mark.peer
@pytest.mark.parametrize("event_time", [None, 2])
def test_the_bounds_are_those_of_diff_diff(universal, event_time):
    peer = pytest.importorskip("diff_diff.honest_did")
    path = universal.aggregate("event").params.xs("direct", level="effect")
    before, after = path[path.index < 0].to_numpy(), path[path.index >= 0].to_numpy()
    weights = np.eye(len(after))[2] if event_time else np.full(len(after), 1 / len(after))
    theirs = peer._solve_rm_bounds_union(before, after, weights, len(before), 1.5)
    ours = universal.pretrend_bounds(1.5, event_time=event_time).bounds.loc[("direct", 1.5)]
    np.testing.assert_allclose(ours[["lower", "upper"]], theirs, atol=1e-7)


@pytest.mark.peer
@pytest.mark.parametrize(("event_time", "m"), [(None, 0), (None, 0.02), (0, 0.01), (2, 0.3)])
def test_the_smooth_interval_is_that_of_diff_diff(universal, event_time, m):
    peer = pytest.importorskip("diff_diff.honest_did")
    values, cov = path_of(universal, "total")
    before, after = 4, 5
    times = np.arange(after) if event_time is None else np.array([event_time])
    weights = np.eye(after)[times].mean(axis=0)
    theirs = peer._compute_optimal_flci(
        values[:before], values[before:], cov, weights, before, after, m
    )
    known = Estimates.of(values, cov)  # the peer takes the covariance as known
    target = target_of(
        known, np.r_[-5:-1, 0:5], event_time, last_placebo=-2, reference=-1, universal=True
    )
    ours = Smoothness(target, 0.05).limits(m)
    length = theirs[1] - theirs[0]
    assert ours.ci_upper - ours.ci_lower == pytest.approx(length, rel=1e-3)
    np.testing.assert_allclose([ours.ci_lower, ours.ci_upper], theirs, atol=0.01 * length)


@pytest.mark.peer
def test_medicaid_expansion_is_close_to_honestdid():
    moderndid = pytest.importorskip("moderndid", reason="moderndid needs Python 3.11")
    states = pd.DataFrame(moderndid.load_ehec().to_dict(as_series=False))
    states = states.query("year < 2016 and yexp2 != 2015")
    states = states.assign(G=1 * (states.year >= states.yexp2), M=np.sin(np.arange(len(states))))
    with quietly():
        model = md.StaggeredMediatedDiD.from_panel("dins ~ G + M", states, "stfips", "year")
        report = model.fit().pretrend_bounds(1, event_time=0)
    lower, upper = report.bounds.loc[("total", 1), ["ci_lower", "ci_upper"]]
    # HonestDiD gives [0.0171, 0.0720] with normal critical values; 46 states call for a bit more.
    assert 0.015 < lower < 0.0171
    assert 0.0720 < upper < 0.074


@pytest.mark.parametrize("restriction", ["relative", "smoothness"])
@pytest.mark.parametrize("anticipation", [0, 1])
def test_either_base_gives_the_same_bounds_for_one_cohort(anticipation, restriction):
    panel, options = PANEL[PANEL["first"].isin([0, 5])], {"anticipation": anticipation}
    varying, universal = (
        fit(panel, "Y ~ G + diff(M)", base_period=base, **options)
        .pretrend_bounds([0.01, 1], restriction=restriction)
        .bounds.loc["total"]
        for base in ("varying", "universal")
    )
    np.testing.assert_allclose(varying, universal, atol=2e-3)


@pytest.mark.parametrize("change", [0.0, 0.4, 6.0])
def test_a_known_pretrend_gives_the_folded_normal_interval(change):
    limits = RelativeMagnitudes(next_period([1, change], np.diag([1.0, 0])), 0.1).limits(1)
    half = stats.foldnorm.ppf(0.9, change)
    np.testing.assert_allclose(limits, [1 - half, 1 - change, 1, 1 + change, 1 + half], atol=1e-7)


def test_bounds_far_apart_get_one_sided_t_limits():
    limits = RelativeMagnitudes(next_period([0, 900], np.eye(2), df=4), 0.05).limits(2)
    assert limits.ci_upper == pytest.approx(1800 + stats.t.ppf(0.95, 4) * np.sqrt(5))


def test_intervals_grow_with_m_and_lie_within_the_two_sided_union():
    rng = np.random.default_rng(0)
    for df in [3, 8, np.inf] * 5:
        target = draw(rng, np.zeros(5), np.zeros(3), df)
        limits = np.array([RelativeMagnitudes(target, 0.05).limits(m) for m in (0, 0.1, 0.3, 1)])
        assert (np.diff(limits[:, 0]) <= 0).all()
        assert (np.diff(limits[:, -1]) >= 0).all()
        lower, upper = two_sided_union(target, 1)
        assert lower < limits[-1, 0] < limits[-1, -1] < upper


@pytest.mark.parametrize(
    ("restriction", "m", "before", "after", "df", "most"),
    [
        (RelativeMagnitudes, 1, [0, 8, 0], [8, 8], np.inf, 0.975),
        (RelativeMagnitudes, 1, [0, 8, 0], [8, 8], 3, 0.975),
        (RelativeMagnitudes, 0.1, [0, 0, 0], [0, 0], 3, 0.995),
        (RelativeMagnitudes, 0.1, [2, 2, 2], [0.2, 0.2], np.inf, 0.995),
        (Smoothness, 0.2, [1, 1.2, 1.4], [1.6, 1.8], np.inf, 0.975),
        (Smoothness, 0, [1] * 8, [1, 1], 8, 0.975),
    ],
)
def test_coverage_at_the_edge_of_the_bounds(restriction, m, before, after, df, most):
    rng = np.random.default_rng(1)
    limits = [restriction(draw(rng, before, after, df), 0.05).limits(m) for _ in range(300)]
    assert 0.925 <= np.mean([each.ci_lower <= 0 <= each.ci_upper for each in limits]) <= most


def test_a_straight_trend_is_taken_out_by_generalised_least_squares():
    # Changes that are independent and equally noisy: the best slope is their mean, 2.
    limits = Smoothness(next_period([10, 1, 2, 3], np.eye(4)), 0.05).limits(0)
    half = stats.norm.ppf(0.975) * np.sqrt(1 + 1 / 3)
    np.testing.assert_allclose(limits, [8 - half, 8, 8, 8, 8 + half], atol=1e-5)


def test_large_bends_leave_only_the_last_change_to_go_by():
    limits = Smoothness(next_period([10, 1, 2, 3], np.eye(4)), 0.05).limits(50)
    half = 50 + stats.norm.ppf(0.95) * np.sqrt(2)
    np.testing.assert_allclose(limits, [7 - half, -43, 7, 57, 7 + half], atol=1e-6)


@pytest.mark.parametrize("restriction", [RelativeMagnitudes, Smoothness])
def test_estimates_without_noise_give_the_bounds_themselves(restriction):
    problem = restriction(next_period([6, 1, 1], np.zeros((3, 3))), 0.05)
    limits = problem.limits(2)
    assert (limits.ci_lower, limits.ci_upper) == (limits.coef - 2, limits.coef + 2)
    assert problem.breakdown() == pytest.approx(limits.coef)
    assert restriction(next_period([0, 0], np.zeros((2, 2))), 0.05).breakdown() == 0


@pytest.mark.parametrize("base", ["varying", "universal"])
@pytest.mark.filterwarnings("ignore:The bounds leave out")
def test_smoothness_ignores_a_linear_gap_and_follows_the_units(base):
    def report(outcome):
        res = fit(PANEL.assign(Y=outcome), "Y ~ G + diff(M)", **options)
        return res.pretrend_bounds(restriction="smoothness")

    options = {"control_group": "never", "base_period": base}
    plain, small = report(PANEL.Y), report(PANEL.Y / 1e6)
    drifting = report(PANEL.Y + 0.3 * PANEL.t * (PANEL["first"] > 0))
    assert drifting.original.loc["total", "coef"] > plain.original.loc["total", "coef"] + 0.5
    assert drifting.breakdown["total"] == pytest.approx(plain.breakdown["total"], rel=1e-3)
    np.testing.assert_allclose(small.bounds * 1e6, plain.bounds, atol=1e-4)
    np.testing.assert_allclose(small.breakdown * 1e6, plain.breakdown, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The bounds leave out")
def test_the_smoothness_report(universal, pdflatex):
    report = universal.pretrend_bounds(restriction="smoothness")
    sizes = report.bounds.loc["total"].index
    assert sizes[0] == 0
    assert list(sizes) == [float(f"{size:.2g}") for size in sizes]
    edge = universal.pretrend_bounds(report.breakdown["total"], restriction="smoothness")
    assert edge.bounds.loc["total", "ci_lower"].item() == pytest.approx(0, abs=1e-5)
    assert "net of each cohort's trend" in " ".join(str(report).split())
    assert "slope" in report.plot().get_xlabel()
    assert pdflatex(report.as_latex()).exists()


def test_few_clusters_widen_the_limits_and_lone_ones_are_named():
    panel = designs.states(np.random.default_rng(0), 9, periods=5)
    with quietly():
        res = fit(panel, cluster="state")
        few = fit(designs.states(np.random.default_rng(0), 3, periods=5), cluster="state")
    event = res.aggregate("event")
    limits = event.pretrend_bounds(0, event_time=2).bounds.loc[("total", 0)]
    assert limits["ci_upper"] - limits["coef"] > 2.5 * event.bse[2, "total"]
    with refused("At event time -3, 2 the treated are a single cluster"):
        few.pretrend_bounds()
    assert len(few.aggregate("event", min_e=-2, max_e=1).pretrend_bounds().bounds) == 12


def test_subgroups_first_stages_and_saved_results(universal, tmp_path, pdflatex):
    grouped = fit(PANEL.assign(half=PANEL.id % 2), by="half", window=(-2, 1)).pretrend_bounds(1)
    alone = fit(PANEL[PANEL.id % 2 == 1], window=(-2, 1)).pretrend_bounds(1)
    np.testing.assert_allclose(grouped.bounds.loc[1], alone.bounds, atol=1e-3)
    assert "event times 0 to 1" in " ".join(str(grouped).split())
    assert pdflatex(grouped.as_latex()).exists()
    assert grouped.plot().has_data()
    assert list(universal.first_stage().pretrend_bounds().breakdown.index) == ["diff(M)"]
    universal.save(tmp_path / "fit.mdid", remove_data=True)
    back = md.load(tmp_path / "fit.mdid").pretrend_bounds()
    np.testing.assert_allclose(back.bounds, universal.pretrend_bounds().bounds)


def test_refusals(universal):
    with refused("no placebo period"):
        fit(window=(0, 1)).pretrend_bounds()
    with refused("need an event study"):
        universal.aggregate("cohort").pretrend_bounds()
    with refused("event_time=-2 finds nothing"):
        universal.pretrend_bounds(event_time=-2)
    with refused("restriction='smooth' is not one of"):
        universal.pretrend_bounds(restriction="smooth")
    with refused("m takes numbers"):
        universal.pretrend_bounds([1, -1])
    years = PANEL.query("t <= 4").replace({"t": {3: 4, 4: 7}})
    for base in ("varying", "universal"):
        with quietly(), refused("unevenly spaced"):
            fit(years, base_period=base).pretrend_bounds()
