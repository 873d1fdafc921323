"""Subgroups, treatment arms, pooled periods and pooled imputations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mediatedid as md
from benchmarks import designs
from tests.helpers import ADDITIVE, assert_same, fit, jackknife, noted, quietly, refused

WIDE = md.MediatedDiD.from_formula


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    data = md.datasets.simulate(1500, seed=3).assign(
        state=rng.integers(40, size=1500), region=rng.choice(["east", "north", "west"], 1500)
    )
    return data.assign(dY=data.dY + data.G * rng.standard_normal(40)[data.state])


def test_each_subgroup_is_its_own_fit_without_the_grouping_variable(people):
    res = WIDE(f"{ADDITIVE} + C(region)*M", people).fit(by="region")
    assert res.params.index.names == ["group", "effect"]
    for region, rows in people.groupby("region"):
        np.testing.assert_allclose(res.params[region], fit(rows).params)
        np.testing.assert_allclose(res.bse[region], fit(rows).bse, rtol=2e-3)
        assert res._part("group", region).nobs == len(rows)
        assert res.first_stage().params[region].iloc[0] == pytest.approx(
            fit(rows).first_stage().params.iloc[0]
        )
    assert (
        res.proportion_mediated()["east"].estimate
        == res.params["east", "indirect"] / res.params["east", "total"]
    )


def test_differences_allow_for_clusters_that_span_groups(people):
    def estimate(rows, **options):
        return WIDE(ADDITIVE, rows).fit("regression", by="region", **options)

    res = estimate(people, cluster="state")
    found = res.differences()
    assert list(found.params.index.unique(0)) == ["north - east", "west - east", "west - north"]
    np.testing.assert_allclose(found.params["west - east"], res.params["west"] - res.params["east"])
    refitted = jackknife(
        lambda rows: estimate(rows).differences().params.values, people, people.state
    )
    np.testing.assert_allclose(found.bse, refitted, rtol=1e-6)
    assert found.bse["west - east", "total"] < 0.8 * np.hypot(
        res.bse["west", "total"], res.bse["east", "total"]
    )


def test_joint_test_of_equality(people):
    res = WIDE(ADDITIVE, people).fit(by="region", use_t=False)
    values, errors = (column.xs("direct", level="effect") for column in (res.params, res.bse))
    chi2 = (((values - np.average(values, weights=errors**-2)) / errors) ** 2).sum()
    assert tuple(res.test_equal().loc["direct"]) == pytest.approx((chi2, stats.chi2.sf(chi2, 2), 2))


def test_curves_by_baseline_value():
    panel = md.datasets.simulate_staggered(6000, 3, seed=1, serial_correlation=0.5)
    panel["M"] = 1 * (panel.M > 0)
    two = panel[(panel.t < 3) & (panel["first"] != 3)]
    model = md.MediatedDiD.from_panel("Y ~ G*M + pre(M) + x", two, "id", "t")
    curves = model.fit_controlled(by="pre(M)")
    zeros = two[two.groupby("id").M.transform("first") == 0]
    alone = md.MediatedDiD.from_panel("Y ~ G*M + x", zeros, "id", "t").fit_controlled()
    np.testing.assert_allclose(curves.params[0], alone.params)
    staggered = md.StaggeredMediatedDiD.from_panel(
        "Y ~ G*M + x", panel, "id", "t", control_group="never"
    )
    np.testing.assert_allclose(staggered.fit_controlled(by="pre(M)").params[0, 2, 2], alone.params)


def test_bad_subgroups(people):
    model = WIDE(ADDITIVE, people.assign(side=people.region.mask(people.G == 1, "east"), one=1))
    with refused("In group 'north'.*0 treated"):
        model.fit(by="side")
    for by, message in (("one", "1 group"), ("x1", "1,500 groups"), ("M", "consequence")):
        with refused(message):
            model.fit(by=by)
    with refused("nothing to compare"):
        model.fit().differences()
    gappy = WIDE(ADDITIVE, people.assign(region=people.region.mask(people.index < 7)))
    assert (
        noted(lambda: gappy.fit(by="region"), md.DataWarning, "7 units with no value").nobs == 1493
    )


def test_arms_share_their_controls(people):
    arms = people.assign(
        G=np.where(people.G == 0, "none", np.where(people.index % 2, "cash", "class"))
    )
    res = fit(arms, treated=["cash", "class"], control="none", cov_type="sandwich")
    assert res.params.index.names == ["arm", "effect"]
    each = [
        fit(arms, treated=arm, control="none", cov_type="sandwich") for arm in ("cash", "class")
    ]
    np.testing.assert_allclose(res.params, pd.concat([own.params for own in each]))
    assert_same(each[0], fit(arms[arms.G != "class"], treated="cash", cov_type="sandwich"))
    cash, other = (own.influence / own.nobs for own in each)
    apart = np.sqrt((other.sub(cash, fill_value=0) ** 2).sum())
    np.testing.assert_allclose(res.differences().bse["class - cash"], apart)
    with refused("distinct labels and a control"):
        fit(arms, treated=["cash", "class"])


def test_subgroups_of_staggered_arms():
    panel = md.datasets.simulate_staggered(2400, 3, seed=1).assign(old=lambda d: d.id % 2)
    panel["G"] *= 1 + panel.id // 2 % 2

    def model(rows, treated):
        return md.StaggeredMediatedDiD.from_panel(
            "Y ~ G + M + x", rows, "id", "t", treated=treated, control=0
        )

    res = model(panel, [1, 2]).fit(by="old")
    assert res.params.index.names == ["group", "arm", "cohort", "time", "effect"]
    alone = model(panel[panel.old == 1], 2).fit().aggregate("event")
    np.testing.assert_allclose(res.aggregate("event").params[1, 2], alone.params)
    np.testing.assert_allclose(res.aggregate("event").bse[1, 2], alone.bse, rtol=2e-3)
    assert res.differences("arm").params.index.names == ["comparison", "group", "effect"]
    assert res.placebo_test().index.names == ["group", "arm", "effect"]


def test_pooled_periods_are_unit_means():
    panel = designs.states(np.random.default_rng(0), 50, periods=4, count=100).query("first != 4")
    res = md.MediatedDiD.from_panel(
        "Y ~ G + diff(M) + x", panel, "id", "t", pre=[1, 2], post=[3, 4]
    ).fit()
    means = panel.groupby(["id", panel.t > 2])[["Y", "G", "M", "x"]].mean().reset_index()
    assert_same(res, md.MediatedDiD.from_panel("Y ~ G + diff(M) + x", means, "id", "t").fit())


@pytest.mark.parametrize("cluster", [None, "state"])
def test_pool_follows_rubin_and_barnard(people, cluster):
    rng = np.random.default_rng(0)
    sets = [people.assign(M=people.M + rng.normal(0, 0.5, 1500)) for _ in range(4)]
    fits = [fit(data, cluster=cluster, use_t=False) for data in sets]
    pooled = md.pool(fits)
    values = pd.DataFrame([own.params for own in fits])
    between = 1.25 * values.var()
    total = pd.DataFrame([own.bse**2 for own in fits]).mean() + between
    df = 3 / (between / total) ** 2
    if cluster:
        df = 1 / (1 / df + 1 / (40 / 42 * 39 * (1 - between / total)))
    np.testing.assert_allclose(
        [pooled.params, pooled.bse**2, pooled.degrees_of_freedom], [values.mean(), total, df]
    )
    assert_same(pooled.first_stage(), md.pool([own.first_stage() for own in fits]))


def test_fits_that_cannot_be_pooled(people):
    res = fit(people)
    for other, word in (
        (fit(people, "dY ~ G + M"), "formula"),
        (fit(people, method="ipw"), "method"),
        (fit(people, cluster="state"), "clusters"),
        (res.first_stage(), "kind of result"),
    ):
        with refused(f"differ in their {word}"):
            md.pool([res, other])
    with refused("at least two"):
        md.pool([res])
    with quietly(), refused("same at="):
        md.pool([WIDE(ADDITIVE, people).fit_controlled(at) for at in (0, 1)])


def test_a_cohort_with_nobody_in_a_subgroup_is_no_failure():
    panel = md.datasets.simulate_staggered(1500, 4, seed=1)
    cohort = panel.t.where(panel.G == 1).groupby(panel.id).transform("min")
    panel["old"] = (panel.id % 2) * (cohort != cohort.min())
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit(by="old")
    assert res.skipped.empty
    assert not res.notes
    assert cohort.min() in res.cells.loc[0].index
    assert cohort.min() not in res.cells.loc[1].index
