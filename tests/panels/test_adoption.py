import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from tests.helpers import quietly, refused
from tests.panels.reading import adopt, notes, read

MONTHS = pd.Series(pd.date_range("2019-10", periods=5, freq="MS"))


def cohorts(rows):
    return rows.groupby("id")["first"].first().fillna(np.inf).to_numpy()


def years(rows, never):
    return rows.assign(t=rows.t + 2010, G=(rows["first"] + 2010).fillna(never))


def test_a_date_inside_a_month_belongs_to_it_and_the_summary_says_so(states):
    dated = states.assign(
        t=states.t.map(MONTHS), G=states["first"].map(MONTHS) + pd.Timedelta("4D")
    )
    np.testing.assert_array_equal(adopt(dated).first, cohorts(states))
    with quietly():
        res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", dated, "id", "t").fit()
    assert "inside a period belongs to it: 2019-12-05 as 2019-12-01" in " ".join(res.notes)


def test_facts(states):
    sizes = states[states.t == 0]["first"].value_counts(dropna=False)
    facts = dict(adopt(years(states, 0)).facts)
    assert facts["Cohorts (units)"] == f"2012 ({sizes[2]}), 2013 ({sizes[3]}), 2014 ({sizes[4]})"
    assert facts["Never treated"] == f"{sizes[np.nan]} units, with G 0"


@pytest.mark.parametrize("never", [-1, -99, 99, 999, 9999, -np.inf])
def test_never_treated_codes_keep_the_controls(states, never):
    found = adopt(years(states, never))
    np.testing.assert_array_equal(found.first, cohorts(states))
    assert str(never) in dict(found.facts)["Never treated"]


def test_statas_date_zero_is_never(states):
    first = states["first"].map(MONTHS).fillna(pd.Timestamp("1960-01-01"))
    found = adopt(states.assign(t=states.t.map(MONTHS), G=first))
    np.testing.assert_array_equal(found.first, cohorts(states))
    assert "1960-01-01 for never treated" in notes(found.data)


def test_codes_that_could_be_dates_are_refused(states):
    with refused("-1 could mean never treated, or treated before the data start"):
        adopt(states.assign(G=states["first"].fillna(-1)))
    with refused("1900 could mean never treated"):
        adopt(years(states, 1900))
    two = years(states, 0)
    with refused(r"values \(-99\) that do not match.*never=\[-99, 0\]"):
        adopt(two.assign(G=two.G.mask(two.id < 9, -99)))


def test_an_early_adoption_is_not_taken_for_a_code(states):
    rows = years(states, np.nan)
    found = adopt(rows.assign(G=rows.G.mask(rows.id < 9, 1999)))
    assert np.isnan(found.first[:9]).all()
    assert "9 units already treated" in notes(found.data)


def test_zero_beside_a_period_zero(states):
    zeros = states.assign(G=states["first"].fillna(0))
    one_blank_cell = zeros.assign(G=zeros.G.mask(zeros.index == 1))
    np.testing.assert_array_equal(adopt(one_blank_cell).first, cohorts(states))
    shortened = adopt(zeros[zeros.t <= 3]).first
    np.testing.assert_array_equal(shortened, np.where(cohorts(states) > 3, np.inf, cohorts(states)))
    with refused("0 could mean period 0 or never treated"):
        adopt(zeros.assign(G=zeros.G.mask(zeros.id == 1)))
    always = adopt(states.assign(G=states["first"].mask(states.id < 9, 0)))
    assert np.isnan(always.first[:9]).all()
    np.testing.assert_array_equal(always.first[9:], cohorts(states)[9:])


@pytest.mark.parametrize("never", [0, 9999])
def test_blanks_beside_a_code_are_unknown(states, never):
    rows = years(states, never)
    found = adopt(rows.assign(G=rows.G.mask(rows.id < 30)))
    assert np.isnan(found.first[:30]).all()
    np.testing.assert_array_equal(found.first[30:], cohorts(states)[30:])
    never_treated = np.isinf(found.first).sum()
    assert f"{never_treated} units as never treated, and is blank for 30" in notes(found.data)


def test_flags_and_group_dummies_are_not_period_one(states):
    found = adopt(states.assign(G=states.now.replace(0, np.nan)))
    np.testing.assert_array_equal(found.first, cohorts(states))
    assert "blanks for untreated" in notes(found.data)
    for dummy in (states.ever, states.ever.replace(0, np.nan)):
        with refused("marks the treated group.*If 1 means period 1"):
            adopt(states.assign(G=dummy))


def test_another_arm_is_left_out_quietly(states):
    labels = np.where(states.now == 0, "none", np.where(states.id % 2, "cash", "food"))
    found = adopt(states.assign(G=labels), treated="cash", control="none")
    other = np.isfinite(cohorts(states)) & (np.arange(500) % 2 == 0)
    np.testing.assert_array_equal(found.first, np.where(other, np.nan, cohorts(states)))
    assert not found.data.notes


def test_cross_sections(states):
    rows = states.assign(state=states["first"].fillna(9) * 10 + states.id % 3)
    expected = rows["first"].fillna(np.inf)
    for column, group in (("first", None), ("first", "state"), ("now", "state")):
        found = adopt(rows.assign(G=rows[column]), "cross_sections", group=group)
        np.testing.assert_array_equal(found.first, expected)
        np.testing.assert_array_equal(found.cohort_weights(3), expected == 3)
    with refused("with group="):
        adopt(rows.assign(G=rows.now), "cross_sections")
    with refused("differs between rows of one period in 3 groups"):
        adopt(rows.assign(G=rows.now, state=rows.id % 3), "cross_sections", group="state")


def test_two_cross_sections_with_a_treated_now_flag(states):
    rows = states.assign(G=states.now, state=states["first"].fillna(9))
    data = read(rows, shape="cross_sections")
    with refused("no row for the treated group in t 0.*treated now.*group="):
        data.arms(data.spec, None)
    arms = data.arms(data.spec, None, group="state", span=data.calendar.choose(2, 3))
    expected = (1.0 * (rows.state == 3)).where(rows.state != 2)
    np.testing.assert_array_equal(arms, expected)
    assert "rows already treated" in notes(data)
