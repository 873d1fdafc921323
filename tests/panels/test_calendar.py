import io

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.panels.calendar import Calendar, Span
from tests.helpers import assert_same, refused, to_long


def calendar(labels):
    return Calendar("t", pd.Series(labels))


def through_stata(rows):
    file = io.BytesIO()
    rows.to_stata(file, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "words",
    [
        ("before", "after"),
        ("Pre", "Post"),
        ("avant", "après"),
        ("pretreatment", "posttreatment"),
        ("January", "April"),
        ("wave 9", "wave 10"),
        ("Q4 2019", "Q1 2020"),
        ("Spring", "Fall"),
        ("Dec-19", "Apr-20"),
        ("Q42010", "Q12011"),
        ("Q410", "Q111"),
    ],
)
def test_an_alphabetical_order_never_flips_the_sign(data, words):
    def fit(rows, **periods):
        return md.MediatedDiD.from_panel("Y ~ G + M + x1", rows, "id", "t", **periods).fit()

    rows = to_long(data)
    labelled = through_stata(rows.assign(t=pd.Categorical(np.array(words)[rows.t - 2000])))
    assert labelled.t.cat.ordered
    assert_same(fit(labelled, pre=words[0], post=words[1]), fit(rows))
    assert_same(fit(labelled, post=words[1]), fit(rows))
    assert_same(fit(labelled, periods=words), fit(rows))
    with refused("alphabetical order.*pre= and post="):
        fit(labelled)
    with refused("List them in order of time with periods="):
        md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x1", labelled, "id", "t")


def test_an_alphabetical_order_that_nothing_confirms_is_reported(data):
    rows = to_long(data)
    rows["t"] = pd.Categorical.from_codes(2001 - rows.t, ["law in force", "no law"], True)
    with pytest.warns(md.DataWarning, match="puts 'law in force' before 'no law'"):
        md.MediatedDiD.from_panel("Y ~ G + x1 + M", rows.assign(M=rows.id % 7), "id", "t")
    assert md.MediatedDiD.from_panel("Y ~ G + M", rows, "id", "t", post="law in force").nobs == 600


def test_an_order_that_the_treatment_contradicts_is_refused(data):
    rows = to_long(data)
    rows = rows.assign(
        G=rows.G * (rows.t == 2001), t=pd.Categorical.from_codes(2001 - rows.t, ["a", "b"], True)
    )
    with refused("switches off .* the order of 't'"):
        md.MediatedDiD.from_panel("Y ~ G + M + x1", rows, "id", "t")
    assert md.MediatedDiD.from_panel("Y ~ G + M + x1", rows, "id", "t", pre="b").nobs == 600


@pytest.mark.parametrize(
    "labels", [["baseline", "endline"], ["wave 1", "wave 2"], ["pre", "post"], [98, 99, 0, 1]]
)
def test_an_order_that_nothing_contradicts_stands(labels):
    found = calendar(pd.Categorical(labels, labels, ordered=True))
    found.require_order()
    assert list(found.periods) == labels
    assert " < ".join(map(str, labels)) in found.fact[1]


@pytest.mark.parametrize(
    ("labels", "event_times"),
    [
        ([201911, 201912, 202001, 202002], [0, 1, 2, 3]),
        ([201910, 201911, 201912, 202002], [0, 1, 2, 4]),
        ([201906, 201909, 201912, 202003], [0, 1, 2, 3]),
        ([201903, 201904, 202001, 202002], [0, 1, 2, 3]),
        ([201951, 201952, 202001, 202002], [0, 1, 2, 3]),
        ([20193, 20194, 20201, 20202], [0, 1, 2, 3]),
        ([2019.3, 2019.4, 2020.1, 2020.2], [0, 1, 2, 3]),
        ([20191130, 20191231, 20200131, 20200229], [0, 1, 2, 3]),
        ([21823, 21854, 21884, 21915], [0, 1, 2, 3]),
        ([21823, 21830, 21837], [0, 1, 2]),
        ([0, 31, 59, 90], [0, 1, 2, 3]),
        ([2019.83, 2019.92, 2020.0, 2020.08], [0, 1, 2, 3]),
        (["2019m11", "2019m12", "2020m1", "2020m2"], [0, 1, 2, 3]),
        (["2019q4", "2020q1", "2020q2"], [0, 1, 2]),
        (["2019/11/01", "2019/12/01"], [0, 1]),
        (["9", "10", "11"], [0, 1, 2]),
        (pd.to_datetime(["2001-03-09", "2003-07-20", "2004-11-02"]), [0, 1, 2]),
        (pd.date_range("2021-03-14", periods=5, freq="h", tz="America/New_York"), [0, 1, 2, 3, 4]),
        ([2000, 2002, 2004], [0, 2, 4]),
        ([1990, 1992, 1993, 1998], [0, 2, 3, 8]),
    ],
)
def test_event_times(labels, event_times):
    found = calendar(labels[::-1])
    assert list(found.periods[found.observed]) == list(labels)
    assert [found.event_time(0, place) for place in found.observed] == event_times


@pytest.mark.parametrize(
    ("periods", "dates", "places"),
    [
        ([2000, 2001, 2002], [1999, 2001, 2001.5, 2004], [-1, 1, 1, 4]),
        (2017 + np.arange(4, 7) / 12, np.float32(2017 + np.array([5, 7]) / 12), [1, 3]),
        (2019 + np.arange(10, 13) / 12, [2019.92, 2020.08], [1, 3]),
        (2019 + np.arange(10, 13) / 12, [2019 + 363 / 365], [1]),
        ([2000, 2002, 2004], [2001, 2005, 2007], [1, 3, 4]),
        ([2000, 2001, 2002], pd.to_datetime(["2001-12-31", "2003-06-01"]), [1, 3]),
        (pd.date_range("2020", periods=3, freq="QS"), pd.to_datetime(["2020-06-30"]), [1]),
        (pd.date_range("2020", periods=3, freq="YE"), [2021], [1]),
        (pd.date_range("2020", periods=3, freq="D"), pd.to_datetime(["2020-01-02 15:00"]), [1]),
        (
            pd.date_range("2020-01-06", periods=3, freq="7D"),  # Mondays begin a week
            pd.to_datetime(["2020-01-15", "2020-01-26", "2020-01-28"]),
            [1, 2, 3],
        ),
        # Interviews are moments, so a later adoption shows only in the next one.
        (pd.to_datetime(["2001-03-09", "2002-03-20"]), pd.to_datetime(["2001-06-01"]), [1]),
    ],
)
def test_placing_dates(periods, dates, places):
    assert list(calendar(periods).place(pd.Index(dates))[0]) == places


def test_choosing_periods():
    years = calendar([2000, 2001, 2002, 2003])
    assert years.choose([2001, 2000], range(2002, 2004)) == Span((0, 1), (2, 3))
    assert calendar(np.float32([2019.1, 2019.2, 2019.3])).choose(2019.1, 2019.3) == Span((0,), (2,))
    assert calendar([False, True]).choose(0, True) == Span((0,), (1,))
    dates = calendar(pd.to_datetime(["1980", "1981", "1982"]))
    assert dates.choose(1980, 1982) == Span((0,), (2,))
    for pre, post in [([2000, 2002], 2001), ([2000, 2001], [2001, 2002])]:
        with refused("must come before"):
            years.choose(pre, post)
    with refused("pre= is empty"):
        years.choose([], 2001)
