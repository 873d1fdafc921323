from datetime import date

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from tests.helpers import assert_same, fit, noted, quietly, refused, to_long


def panel(rows, formula="Y ~ G + M + x1 + x2", cluster=None, **options):
    return md.MediatedDiD.from_panel(formula, rows, unit="id", time="t", **options).fit(
        cluster=cluster
    )


@pytest.fixture
def rows(data):
    return to_long(data)


@pytest.fixture
def treated_now(rows):
    return rows.assign(G=rows.G * (rows.t == 2001))


def test_equals_the_wide_fit_exactly(data, rows, treated_now):
    expected = fit(data, weights="w", cluster="state").summary_frame()
    for long in (rows, treated_now, rows.sample(frac=1, random_state=0)):
        found = panel(long, weights="w", cluster="state").summary_frame()
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_outcome_is_transformed_before_differencing_and_pre_is_a_covariate(data, rows):
    baseline = np.random.default_rng(0).standard_normal(600)
    rows.loc[rows.t == 2000, "M"] = baseline
    res = panel(rows, "np.arcsinh(Y) ~ G + M*pre(M) + pre(np.abs(M)) + Y")
    wide = data.assign(m0=baseline)
    assert_same(res, fit(wide, "I(np.arcsinh(Y1) - np.arcsinh(Y0)) ~ G + M*m0 + np.abs(m0) + Y0"))
    assert "G ~ pre(M) + pre(np.abs(M)) + Y (logit)" in str(res.summary())


def test_choosing_periods(data, rows):
    expected = fit(data)
    three = pd.concat([rows, rows[rows.t == 2000].assign(t=1999)])
    assert_same(panel(three, pre=2000, post=2001), expected)
    with refused(r"3 periods \(1999, 2000, 2001\).*pre= and post="):
        panel(three)
    with refused("must come before"):
        panel(three, pre=2001, post=2000)
    with refused("post=2005 is not one of the periods"):
        panel(three, pre=2000, post=2005)
    words = rows.assign(t=rows.t.map({2000: "pre", 2001: "post"}))
    for long in (words, words.astype({"t": "category"})):
        assert_same(panel(long, pre="pre", post="post"), expected)
        with refused("no order in time"):
            panel(long)
    dated = three.assign(t=pd.to_datetime(three.t.astype(str)))
    assert_same(panel(dated, pre="2000-01-01", post=date(2001, 1, 1)), expected)


def test_units_lacking_a_period(data, rows):
    res = noted(lambda: panel(rows.drop([0, 1, 602])), md.DataWarning, "3 units lacking")
    assert_same(res, fit(data.iloc[3:]))
    undated = rows.assign(t=rows.t.mask(rows.index == 0))
    noted(lambda: panel(undated), md.DataWarning, r"1 of 1,200 rows with missing values \(t: 1\)")


def test_units_already_treated(data, treated_now):
    early = treated_now.assign(G=treated_now.G.mask(treated_now.id < 7, 1))
    res = noted(lambda: panel(early), md.DataWarning, "7 units already treated")
    assert_same(res, fit(data.iloc[7:]))


def test_weights_that_change(data, rows):
    changed = rows.assign(w=rows.w.mask((rows.t == 2001) & (rows.id < 9), 50))
    with quietly():
        res = panel(changed, weights="w")
    assert "9 units; the pre period's" in " ".join(res.notes)
    assert_same(res, fit(data, weights="w"))


def test_a_spell_between_the_periods_is_reported(treated_now):
    between = treated_now[treated_now.t == 2000].assign(t=2000.5, G=1)
    spells = pd.concat([treated_now, between])
    noted(
        lambda: panel(spells, pre=2000, post=2001), md.DataWarning, "switches off in other periods"
    )


@pytest.mark.parametrize("cls", [md.MediatedDiD, md.StaggeredMediatedDiD])
def test_refusals(treated_now, cls):
    def run(rows, **options):
        return cls.from_panel("Y ~ G + M", rows, "id", "t").fit(**options)

    with refused(r"duplicate rows for 2 \(id, t\) keys, starting with \(4, 2000\), \(5, 2000\)"):
        run(pd.concat([treated_now, treated_now.iloc[4:6]]))
    with refused(r"'state' puts 1 unit in two or more clusters \(id 3\)"):
        run(
            treated_now.assign(state=treated_now.state.mask(treated_now.index == 3, 99)),
            cluster="state",
        )
    with refused(r"switches off for 2 units \(id 0, 1\)"):
        run(
            treated_now.assign(
                G=treated_now.G.mask(treated_now.id < 2, 1 * (treated_now.t == 2000))
            )
        )
    with refused("fewer than two periods"):
        run(treated_now[treated_now.t == 2000])
