"""Time is read in one way only, and a declaration that the data contradict is reported."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mediatedid as md
from tests.helpers import assert_same, refused
from tests.panels.test_spellings import DATES, NUMBERS, ends, starts
from tests.searches import search

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
PANEL = md.datasets.simulate_staggered(240, 6, seed=1).query("first <= 6")
ROWS = PANEL[PANEL["t"] == PANEL["id"] % 6 + 1]
MONTHS = pd.period_range("2019-01", periods=6, freq="M")
EXCEL = pd.Timestamp("1899-12-30")


def spelled(times, adoptions=None, data=PANEL):
    """Give each of the six periods another label, and each adoption in them."""
    adoptions = pd.Series(times if adoptions is None else adoptions).set_axis(range(1, 7))
    return data.assign(
        t=pd.Series(times).take(data["t"] - 1).set_axis(data.index),
        first=adoptions.reindex(data["first"]).set_axis(data.index),
    )


def fit(data, method="dr", **declared):
    build, keys = md.StaggeredMediatedDiD.from_panel, ("id", "t")
    if data["id"].is_unique:
        build, keys = md.StaggeredMediatedDiD.from_cross_sections, ("t",)
    model = build("Y ~ first", data, *keys, treatment="first", mediator=None, **declared)
    return model.fit(method)


def assert_read_right(data, plain=PANEL, **declared):
    found, expected = (fit(*pair[:1], **pair[1]) for pair in ((data, declared), (plain, {})))
    assert_same(found.aggregate("event"), expected.aggregate("event"))
    return found


@pytest.mark.parametrize(
    "labels",
    [
        ["31/01/2011", "28/02/2011", "31/03/2011", "30/04/2011", "31/05/2011", "30/06/2011"],
        ["12/1/19", "6/1/20", "12/1/20", "6/1/21", "12/1/21", "6/1/22"],
        [42019, 12020, 22020, 32020, 42020, 12021],
        [97, 98, 99, 0, 1, 2],
    ],
)
def test_no_list_of_periods_is_offered_in_a_doubtful_order(labels):
    flagged = spelled(labels).assign(first=PANEL["G"])
    try:
        said = " ".join(fit(flagged).notes)
    except md.InputError as error:
        said = str(error)
    assert "periods=" in said
    assert "periods=[" not in said
    assert_read_right(flagged, PANEL.assign(first=PANEL["G"]), periods=labels)


def test_a_list_that_is_offered_gives_the_right_numbers():
    data = spelled([2001, 2002, 2003, 2005, 2006, 2007]).assign(first=PANEL["G"])
    (offer,) = re.findall(r"periods=\[.*?\]", " ".join(fit(data).notes))
    assert_read_right(data, PANEL.assign(first=PANEL["G"]), **eval(f"dict({offer})"))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y 00:00"])
@pytest.mark.parametrize("times", [MONTHS, starts(MONTHS)])
def test_a_column_of_text_dates_has_one_order(form, times):
    days = starts(MONTHS) + pd.to_timedelta([0, 14, 4, 20, 2, 16], "D")
    assert_read_right(spelled(times, days.strftime(form)))
    with refused("could have the day first or the month first"):
        fit(spelled(times, (starts(MONTHS) + pd.Timedelta(days=6)).strftime(form)))


def test_periods_named_in_text_with_two_readings_are_refused():
    data = spelled(starts(MONTHS)).assign(G=1 * (PANEL["first"] == 3))
    with refused("dates in post="):
        md.MediatedDiD.from_panel("Y ~ G + M", data, "id", "t", pre="2019-01-01", post="01/03/2019")
    with refused("dates in periods="):
        fit(spelled(starts(MONTHS)), periods=starts(MONTHS).strftime("%d/%m/%Y"))


@pytest.mark.parametrize("away", ["t > 4", "t < 5"])
def test_an_adoption_date_that_turns_blank_is_refused_like_a_zero(away):
    data = spelled(range(1, 7))
    moved = data.eval(f"id % 4 == 0 and {away}")
    for mark in (0, np.nan):
        with refused("'first'"):
            fit(data.assign(first=data["first"].mask(moved, mark)))


def test_a_date_may_be_blank_where_that_leaves_no_doubt():
    data = spelled(range(1, 7))
    for blank in ("t < first", "t != 2"):
        assert_read_right(data.assign(first=data["first"].mask(data.eval(blank))))
    gone = data.eval("id % 4 == 0 and t == 6")
    emptied = data.assign(first=data["first"].mask(gone), Y=data["Y"].mask(gone))
    assert_read_right(emptied, PANEL[~gone])


@pytest.mark.parametrize("freq", ["Y", "Q"])
@pytest.mark.parametrize("declared", [False, True])
def test_excels_serial_numbers_at_the_ends_of_periods(freq, declared):
    periods = pd.period_range("2015", periods=6, freq=freq)
    inside = starts(periods) + pd.Timedelta(days=62)
    data = spelled((ends(periods) - EXCEL).days, (inside - EXCEL).days)
    assert not assert_read_right(data, freq=freq if declared else None).findings


def test_day_counts_that_two_epochs_place_differently_are_a_finding():
    years = pd.period_range("1951", periods=6, freq="Y")
    inside = starts(years) + pd.Timedelta(days=62)
    res = fit(spelled((ends(years) - EXCEL).days, (inside - EXCEL).days))
    assert "several possible origins" in res.findings[0]


@pytest.mark.parametrize(("freq", "step"), [("6M", "6MS"), ("2Q", "6MS"), ("14D", "14D")])
def test_multiples_pool_their_dates(freq, step):
    first = pd.date_range("2018-01-01", periods=6, freq=step)
    data = spelled(first, data=ROWS)
    data["t"] += pd.to_timedelta(ROWS["id"] // 6 % (13 if freq == "14D" else 170), "D")
    res = assert_read_right(data, ROWS, freq=freq)
    assert any("counted from the first date" in f for f in res.findings) == (freq == "14D")
    later = data[data["t"] > first[0] + pd.Timedelta(days=2)]
    assert not assert_read_right(later, ROWS.loc[later.index], freq=freq, periods=first).findings


@pytest.mark.parametrize("code", [lambda y, m: 100 * y + m, lambda y, m: y + m / 100])
def test_adoption_may_be_written_in_the_codes_that_were_pooled(code):
    quarters = starts(pd.period_range("2018Q3", periods=6, freq="Q"))
    data = spelled(code(quarters.year, quarters.month), data=ROWS)
    data["t"] += code(0, ROWS["id"] // 6 % 3)
    assert_read_right(data, ROWS, freq="Q")


@pytest.mark.parametrize("freq", [None, "h"])
@pytest.mark.parametrize("start", ["2019-11-02 23:00", "2019-03-10 00:00"])
def test_hours_stay_apart_when_the_clocks_change(start, freq):
    hours = pd.date_range(start, periods=6, freq="h", tz="America/New_York")
    assert_read_right(spelled(hours), freq=freq)


STATA_WEEKS = pd.to_datetime(["2017-12-10", "2017-12-17", "2017-12-24"]).append(
    pd.date_range("2018-01-01", periods=3, freq="7D")
)


@pytest.mark.parametrize(
    ("times", "freq", "message"),
    [
        ([201451, 201452, 201453, 201501, 201502, 201503], "W-SAT", "201453 is no ISO week"),
        (STATA_WEEKS, "W", "as Stata's do"),
        (pd.period_range("2018Q1", periods=6, freq="Q"), "M", "cannot be pooled"),
        (MONTHS.astype(str).str.replace("-", "m"), "D", "cannot be pooled"),
        (range(708, 714), "M", "leave freq= out"),
        pytest.param(
            pd.date_range("2019-09-01", periods=6, freq="MS"),
            "B",
            "lies on a weekend",
            marks=pytest.mark.filterwarnings("ignore:Period.*:FutureWarning"),
        ),
    ],
)
def test_a_frequency_that_the_data_contradict(times, freq, message):
    with refused(message):
        fit(spelled(times), freq=freq)
    assert_read_right(spelled(times))  # as the message advises


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2019-10-07", periods=6, freq="ms"),
        pd.date_range("2019-10-07", periods=6, freq="100ms"),
        pd.period_range("1601-01", periods=6, freq="M"),
        [date(1601, month, 1) for month in range(1, 7)],
    ],
)
def test_very_short_and_very_old_periods(times):
    assert_read_right(spelled(times))


@pytest.mark.parametrize("restriction", ["relative", "smoothness"])
def test_bounds_do_not_take_uneven_dates_for_even_steps(restriction):
    years = pd.to_datetime(["2000", "2002", "2004", "2006", "2009", "2012"])
    data = spelled(years, data=PANEL.query("first != 2"))
    with refused("unevenly spaced"):
        fit(data).pretrend_bounds(restriction=restriction)
    with pytest.warns(md.DiagnosticWarning, match="unevenly spaced"):
        fit(data, periods=years).pretrend_bounds(restriction=restriction)
    even = fit(data, subset=data["t"] <= "2006").pretrend_bounds(1, restriction=restriction)
    assert np.isfinite(even.bounds).all(axis=None)


EVERY_SPELLING = {
    **NUMBERS,
    **DATES,
    "Excel's ends": lambda p: (ends(p) - EXCEL).days,
    "R's days": lambda p: (starts(p) - pd.Timestamp("1970-01-01")).days,
    "text": lambda p: p.astype(str),
    "day first": lambda p: ends(p).strftime("%d/%m/%Y"),
    "month first": lambda p: ends(p).strftime("%m/%d/%Y"),
    "middles": lambda p: starts(p) + pd.Timedelta(days=14),
}
NAMES = st.sampled_from(list(EVERY_SPELLING))
FREQS = ["h", "D", "14D", "W", "W-SAT", "M", "3M", "Q", "Q-JAN", "6M", "12M", "Y", "Y-JUN", "2Y"]
EXPECTED = fit(PANEL).aggregate().params


@search(400)
@given(
    st.sampled_from("MQY"),
    st.dates(date(1985, 1, 1), date(2030, 1, 1)),
    st.tuples(NAMES, NAMES, st.booleans()),
    st.sampled_from([None, None, "own", "own", *FREQS]),
    st.sampled_from(["dr", "two_stage"]),
)
def test_every_spelling_with_every_frequency(frequency, first, names, freq, method):
    periods = pd.period_range(pd.Period(first, frequency), periods=6)
    time, adoption, alike = names
    if not alike and ("counts" in (time, adoption) or {time, adoption} <= {*NUMBERS}):
        alike = True  # numbers of two kinds are no spelling of the same thing
    data = spelled(*(EVERY_SPELLING[name](periods) for name in (time, time if alike else adoption)))
    try:
        res = fit(data, method, freq=frequency if freq == "own" else freq)
    except md.MediatedDiDError:
        return
    expected = EXPECTED if method == "dr" else fit(PANEL, method).aggregate().params
    # Under a shorter frequency than the data's, a day after a wave is rightly after that wave.
    if alike or freq == "own" or (freq is None and not res.findings and time != "middles"):
        np.testing.assert_allclose(res.aggregate().params, expected)
