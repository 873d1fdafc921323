"""Time that is declared with periods=, freq= and never=, and the guesses that ask for them."""

import pickle
import re
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataMissingValue

import mediatedid as md
from mediatedid.panels.calendar import Calendar, Declaration
from tests.helpers import assert_same, noted, quietly, refused
from tests.panels.reading import adopt

TERMS = [20191, 20192, 20193, 20201, 20202, 20203, 20211, 20212]
SCHOOL_YEARS = [f"{year}-{year - 1999:02d}" for year in range(2004, 2012)]


@pytest.fixture(scope="module")
def panel():
    """Periods 1 to 8, with cohorts 4 and 6 whose effect grows, and blanks for the never treated."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.repeat(np.arange(150), 8), "t": np.tile(np.arange(1, 9), 150)})
    rows["G"] = np.array([4, 6, np.nan])[rows.id % 3]
    rows["now"] = 1 * (rows.t >= rows.G)
    rows["M"] = 0.5 * rows.now + rng.normal(size=len(rows))
    growth = rows.now * (1 + 0.5 * (rows.t - rows.G).fillna(0))
    return rows.assign(Y=0.2 * rows.t + growth + 0.5 * rows.M + rng.normal(0, 0.3, len(rows)))


def build(rows, formula="Y ~ G + M", **options):
    return md.StaggeredMediatedDiD.from_panel(formula, rows, "id", "t", **options)


def fit(rows, formula="Y ~ G + M", **options):
    with quietly():
        return build(rows, formula, **options).fit("regression", cov_type="sandwich")


def two_periods(rows, formula="Y ~ G + M", **options):
    with quietly():
        return md.MediatedDiD.from_panel(formula, rows, "id", "t", **options).fit("regression")


def assert_same_events(found, expected):
    pd.testing.assert_series_equal(*(res.aggregate("event").params for res in (found, expected)))


def relabel(rows, times, adoptions=None):
    adoptions = times if adoptions is None else adoptions
    return rows.assign(
        t=rows.t.map(dict(enumerate(times, 1))), G=rows.G.map(dict(enumerate(adoptions, 1)))
    )


@pytest.mark.parametrize(
    "codes",
    [
        TERMS,
        [1909, 1910, 1911, 1912, 2001, 2002, 2003, 2004],
        [193, 194, 201, 202, 203, 204, 211, 212],
        [201910, 201920, 201930, 202010, 202020, 202030, 202110, 202120],
        [95, 96, 97, 98, 99, 1, 2, 3],
        [9, 10, 11, 12, 1, 2, 3, 4],
        [596, 696, 796, 896, 996, 1096, 1196, 1296],
    ],
)
def test_codes_whose_steps_jump(panel, codes):
    rows = relabel(panel, codes)
    with pytest.warns(md.DataWarning) as caught:
        build(rows)
    assert any("in order of time with periods=" in str(warning.message) for warning in caught)
    declared = fit(rows, periods=codes)
    assert_same_events(declared, fit(panel))
    assert "periods=" not in " ".join(declared.notes)


@pytest.mark.parametrize("year", [2019, 19])
def test_numbers_with_the_year_last(panel, year):
    codes = [int(f"{quarter}{y}") for y in (year, year + 1) for quarter in (1, 2, 3, 4)]
    with refused("year last.*in order of time with periods="):
        build(relabel(panel, codes))
    assert_same_events(fit(relabel(panel, codes), periods=codes), fit(panel))


def test_two_digit_years_in_two_periods(panel):
    rows = panel[panel.t.isin([3, 4])].assign(G=lambda d: d.G == 4)
    wrapped = rows.assign(t=rows.t.map({3: 99, 4: 0}))
    with pytest.warns(md.DataWarning, match="jumps from 0 to 99.*periods="):
        md.MediatedDiD.from_panel("Y ~ G + M", wrapped, "id", "t")
    assert_same(two_periods(wrapped, periods=[99, 0]), two_periods(rows))
    with refused("must come before"):
        two_periods(wrapped, periods=[99, 0], pre=0, post=99)


@pytest.mark.parametrize(
    ("times", "dates", "freq"),
    [
        (range(202101, 202109), pd.date_range("2021-01-04", periods=8, freq="7D"), "W"),
        (SCHOOL_YEARS, pd.date_range("2004-09-01", periods=8, freq="YS-SEP"), "Y-AUG"),
        (range(200405, 201113, 101), pd.date_range("2004-09", periods=8, freq="YS-SEP"), "Y-AUG"),
    ],
)
def test_weeks_and_school_years_that_look_like_months(panel, times, dates, freq):
    with refused(f"freq='{freq[0]}"):
        build(relabel(panel, times, dates))
    assert_same_events(fit(relabel(panel, times, dates), freq=freq), fit(panel))
    assert_same_events(fit(relabel(panel, times)), fit(panel))


def test_months_that_cannot_be_weeks_need_no_declaration(panel):
    rows = relabel(panel, range(202101, 202109), pd.date_range("2021-01", periods=8, freq="MS"))
    assert_same_events(fit(rows), fit(panel))


def test_terms_are_never_taken_for_quarters_once_declared(panel):
    rows = relabel(panel, TERMS, pd.date_range("2019-01", periods=8, freq="4MS"))
    with refused("do not match"):
        build(rows, periods=TERMS)


@pytest.mark.parametrize("missing", [None, 5])
@pytest.mark.parametrize(
    ("first", "step", "freq", "inferred"),
    [
        ("2021-01-03", "7D", "W-SAT", True),
        ("2010-07-01", "YS-JUL", "Y-JUN", True),
        ("2010-02-01", "QS-FEB", "Q-JAN", True),
        ("2021-01-06", "7D", "W-TUE", False),
        ("2021-01-06", "14D", "14D", False),
        ("2021-01-01", "2MS", "2M", False),
    ],
)
def test_adoption_inside_a_period_that_its_first_day_names(
    panel, first, step, freq, inferred, missing
):
    starts, plain = pd.date_range(first, periods=8, freq=step), panel[panel.t != missing]
    rows = relabel(plain, starts, starts + pd.Timedelta(days=2))
    guessed = fit(rows)
    assert f"freq={freq!r}" in " ".join(guessed.notes)
    assert_same_events(fit(rows, freq=freq), fit(plain))
    if inferred:
        assert_same_events(guessed, fit(plain))


@pytest.mark.parametrize(
    ("times", "starts", "freq"),
    [
        (pd.date_range("2021-01-10", periods=8, freq="7D"), ("2021-01-04", "7D"), "W-SUN"),
        (pd.date_range("2010-06-30", periods=8, freq="6ME"), ("2010-01-01", "6MS"), "6M"),
        (range(2011, 2019), ("2010-07-01", "YS-JUL"), "Y-JUN"),
        ([20191, 20192, 20193, 20194, 20201, 20202, 20203, 20204], ("2018-10", "QS"), "Q-SEP"),
    ],
)
def test_periods_named_after_their_end(panel, times, starts, freq):
    rows = relabel(panel, times, pd.date_range(starts[0], periods=8, freq=starts[1]))
    assert_same_events(fit(rows, freq=freq), fit(panel))


def test_a_frequency_pools_the_days_of_interviews(panel):
    months = pd.date_range("2020-01", periods=8, freq="MS")
    rows = relabel(panel, months)
    rows["t"] += pd.to_timedelta(rows.id % 28, unit="D")
    assert_same_events(fit(rows, freq="M"), fit(panel))
    with quietly():
        found, expected = (
            md.MediatedDiD.from_cross_sections("Y ~ G + M", d.assign(G=panel.G == 4), "t", **o)
            for d, o in (
                (rows, {"freq": "M", "pre": "2020-03", "post": "2020-04"}),
                (panel, {"pre": 3, "post": 4}),
            )
        )
        assert_same(found.fit("regression"), expected.fit("regression"))


def test_cross_sections_take_all_three(panel):
    def events(rows, **options):
        with quietly():
            model = md.StaggeredMediatedDiD.from_cross_sections("Y ~ G + M", rows, "t", **options)
            return model.fit("regression")

    rows = relabel(panel, TERMS).fillna({"G": 7})
    assert_same_events(events(rows, periods=TERMS, never=7), events(panel))


@pytest.mark.parametrize("code", [9998, 9999, 20140701, -9, ".a"])
def test_an_impossible_date_beside_a_code(panel, code):
    years = relabel(panel, range(2011, 2019)).fillna({"G": 0})
    unknown = (years.G > 0) & (years.id % 4 == 0)
    rows = years.assign(G=years.G.astype(object).mask(unknown, code))
    with refused(f"do not match.*never=.*{code}"):
        build(rows)
    assert_same(fit(rows, never=[0, code]), fit(years.assign(G=years.G.mask(unknown, 0))))
    if code != -9:
        with refused("do not match"):
            build(rows, never=0)


def test_an_unusual_code_by_itself_is_never_treated_with_a_warning(panel):
    rows = relabel(panel, range(2011, 2019)).fillna({"G": 9998})
    res = noted(lambda: build(rows).fit("regression"), md.DataWarning, r"never=\[9998\]")
    np.testing.assert_allclose(res.params, fit(panel).params)


def test_never_settles_what_a_guess_cannot(panel):
    centred = panel.assign(t=panel.t - 4, G=panel.G - 4)
    with refused("0 could mean period 0"):
        build(centred.fillna({"G": 50}))
    assert_same_events(fit(centred.fillna({"G": 50}), never=50), fit(panel))
    both = panel.assign(G=panel.G.mask(panel.G.isna() & (panel.id < 70), 0))
    assert_same(fit(both, never=[0, None]), fit(panel))
    assert_same(fit(both, never=0), fit(both.dropna()))


def test_a_lag_follows_the_calendar(panel):
    gap, formula = panel[panel.t != 7], "Y ~ G + lag(M)"
    found, whole = fit(gap, formula), fit(panel, formula)
    assert (4, 8) in found.skipped.index
    np.testing.assert_allclose(found.params.loc[4, 6], whole.params.loc[4, 6])
    waves, two_back = [1, 2, 3, 4, 5, 6, 8], fit(panel, "Y ~ G + lag(M, 2)").params.loc[4, 8]
    np.testing.assert_allclose(fit(gap, formula, periods=waves).params.loc[4, 8], two_back)
    np.testing.assert_allclose(fit(gap, "Y ~ G + lag(M, 2)").params.loc[4, 8], two_back)
    with refused(re.escape("t 7, which has no rows") + ".*" + re.escape(f"periods={waves}")):
        two_periods(gap.assign(G=gap.G == 4), formula, pre=3, post=8)


@pytest.mark.parametrize("anticipation", [0, 1])
@pytest.mark.parametrize("absent", [3, 4, 5])
def test_a_period_without_rows_or_without_the_outcome_keeps_every_cohort(
    panel, absent, anticipation
):
    options = {"anticipation": anticipation, "control_group": "never"}
    found = fit(panel[panel.t != absent], **options)
    assert_same(fit(panel.assign(Y=panel.Y.mask(panel.t == absent)), **options), found)
    for cohort in (4, 6):
        base = max(set(range(cohort - anticipation)) - {absent})
        rows = panel[panel.G.isna() | (cohort == panel.G)].assign(G=lambda d: d.G.notna())
        expected = two_periods(rows, pre=base, post=8).params
        np.testing.assert_allclose(found.params.loc[cohort, 8], expected)
        assert found.cells.event_time[cohort, 8] == 8 - cohort


def test_the_mediators_path_passes_over_an_absent_period(panel):
    gap = panel[panel.t != 5]
    waves = fit(gap, mediator_path=True, periods=[1, 2, 3, 4, 6, 7, 8])
    assert_same(fit(gap, mediator_path=True), waves)


def test_declared_periods_may_be_absent_or_beyond_the_data(panel):
    words = ["one", "two", "three", "four", "five", "six", "seven", "eight"]
    plain = panel[panel.t.isin([2, 3, 5])]
    rows = relabel(plain, words)
    assert_same_events(fit(rows, periods=words), fit(plain))
    ordered = rows.astype({"t": pd.CategoricalDtype(words, ordered=True)})
    assert_same_events(fit(ordered), fit(plain))


def test_a_flag_that_turns_on_after_an_absent_period_is_reported(panel):
    assert "may have adopted in the gap" in " ".join(
        fit(panel[panel.t != 5].assign(G=panel.now)).notes
    )


def test_a_calendar_pickles(panel):
    calendar = adopt(relabel(panel, TERMS).assign(x=1)).calendar
    assert pickle.loads(pickle.dumps(calendar)).fact == calendar.fact


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": [1, 2, 3]}, "periods= lacks 4, 5"),
        ({"periods": [1, 1, *range(2, 9)]}, "each once"),
        ({"periods": set(range(1, 9))}, "in order"),
        ({"periods": 8}, "takes a list"),
        ({"freq": "monthly"}, "no pandas period alias"),
        ({"freq": pd.offsets.MonthEnd()}, "no pandas period alias"),
        ({"freq": "M"}, "needs dates"),
        ({"never": 0, "treatment": "now", "formula": "Y ~ now + M"}, "never= is for adoption"),
    ],
)
def test_bad_declarations(panel, options, message):
    with refused(message):
        build(panel, **options)


def test_decimal_periods(panel):
    assert_same_events(
        fit(relabel(panel, map(Decimal, range(1, 9)), [*map(Decimal, range(1, 9))])), fit(panel)
    )


def test_the_last_possible_date_is_never(panel):
    rows = relabel(panel, [date(2000 + t, 1, 1) for t in range(8)])
    rows["G"] = rows.G.where(rows.G.notna(), date(9999, 12, 31))
    assert_same_events(fit(rows), fit(panel))
    assert_same_events(fit(rows, never=date(9999, 12, 31)), fit(panel))


def test_removing_the_period_of_adoption_is_named_as_the_cause(panel):
    with refused("100 units whose period of adoption is hidden by a gap"):
        build(panel[panel.t != panel.G].assign(G=panel.now))


@pytest.mark.parametrize("name", ["Y", "t", "G"])
def test_statas_extended_missing_values_are_named_as_the_cause(panel, name):
    with refused("convert_missing"):
        build(panel.assign(**{name: [StataMissingValue(102), *panel[name][1:]]}))


def test_a_list_of_controls_is_pooled(panel):
    rows = panel[panel.t.isin([3, 4])]
    rows = rows.assign(G=np.array(list("abcd"))[rows.id % 4])
    expected = two_periods(rows[rows.G != "d"].assign(G=lambda d: d.G == "a"))
    assert_same(two_periods(rows, treated="a", control=["b", "c"]), expected)
    arms = two_periods(rows, treated=["a", "d"], control=["b", "c"])
    np.testing.assert_allclose(arms.params["a"], expected.params)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2021-03-11", periods=30, freq="D", tz="America/New_York"),
        pd.date_range("2021-03-11", periods=8, freq="h", tz="America/New_York"),
        pd.period_range("2020-01-01", periods=8, freq="W"),
        pd.period_range("2020Q1", periods=8, freq="Q-MAR"),
        pd.to_timedelta(range(8), unit="D"),
        np.float32(2019 + np.arange(8) / 12),
        [f"2019m{month}" for month in range(5, 13)],
        [date(2000 + t, 1, 1) for t in range(8)],
        [Decimal(t) for t in range(8)],
    ],
)
def test_the_line_in_a_message_can_be_pasted(labels):
    data = pd.DataFrame({"t": labels}).drop(3)
    declared = eval(f"dict({Calendar('t', data.t).declaration})", {"data": data})
    calendar = Calendar("t", data.t, Declaration(**declared))
    assert list(calendar.period_of) == list(range(len(data)))
