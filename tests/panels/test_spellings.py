"""Every spelling of time and adoption gives the same event study, or says what to declare."""

import re
from datetime import date

import numpy as np
import pandas as pd
from hypothesis import assume, given
from hypothesis import strategies as st

import mediatedid as md
from tests.helpers import quietly
from tests.panels.reading import adopt
from tests.searches import search

STATA = pd.Timestamp("1960-01-01")


def starts(periods):
    return periods.to_timestamp()


def ends(periods):
    return periods.to_timestamp(how="end").normalize()


def part(periods):
    return periods.month if periods.freqstr == "M" else periods.quarter


def fraction(periods):
    return periods.year + (starts(periods).month - 1) / 12


def coded(periods):
    factor = {"M": 100, "Q": 10, "Y": 0}[periods.freqstr[0]]
    return periods.year * factor + part(periods) if factor else periods.year


def decimal(periods):
    return coded(periods) / {"M": 100, "Q": 10, "Y": 1}[periods.freqstr[0]]


#: Each spells some calendar periods, and has the kind of never-treated marks that suit it.
NUMBERS = {
    "counts": lambda p: p.asi8 + 1000,
    "codes": coded,
    "decimal codes": decimal,
    "fractional years": fraction,
    "rounded fractions": lambda p: np.round(fraction(p), 3),
    "Stata days": lambda p: (starts(p) - STATA).days,
    "yyyymmdd": lambda p: starts(p).strftime("%Y%m%d").astype(int),
}
DATES = {
    "periods": lambda p: p,
    "starts": starts,
    "ends": ends,
    "zoned": lambda p: starts(p).tz_localize("America/New_York"),
    "date objects": lambda p: pd.Index([date(d.year, d.month, d.day) for d in starts(p)]),
    "ISO text": lambda p: starts(p).strftime("%Y-%m-%d"),
}
NEVER = {"number": [np.nan, 0, np.inf, -99, 99999999], "date": [None, "1960-01-01", "2250-01-01"]}


def event_study(panel, **options):
    with quietly():
        model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t", **options)
        return model.fit(cov_type="sandwich").aggregate("event").summary_frame()


@st.composite
def spellings(draw):
    """Return a function that recodes the time and adoption columns."""
    frequency = draw(st.sampled_from("MQY"))
    first = pd.Period(draw(st.dates(date(1985, 1, 1), date(2030, 1, 1))), frequency)
    periods = pd.period_range(first, periods=7)
    family = draw(st.sampled_from(["number", "date", "labels", "dates for numbers"]))
    name = draw(st.sampled_from(list(DATES if family == "date" else NUMBERS)))
    assume(family != "dates for numbers" or name != "counts")
    times = pd.Series((DATES if family == "date" else NUMBERS)[name](periods))
    if family == "labels":
        words = [f"wave {n}" for n in range(7, 14)]
        times = cohorts = pd.Series(pd.Categorical(words, words, ordered=True))
        never = None
    elif family == "number":
        cohorts, never = times, draw(st.sampled_from(NEVER["number"]))
        if name != "yyyymmdd":
            times = times.astype(draw(st.sampled_from([times.dtype, "float32", "float64"])))
            cohorts = cohorts.astype(draw(st.sampled_from(["float32", "float64"])))
    else:
        days = pd.Timedelta(days=draw(st.integers(0, 27)))
        cohorts = pd.Series(draw(st.sampled_from([starts(periods) + days, ends(periods) - days])))
        never = draw(st.sampled_from(NEVER["date"]))
        never = never and pd.Timestamp(never)
        if never is None and draw(st.booleans()):
            cohorts = pd.Series(periods)
    flags = [None, None, (0, 1), (False, True), (np.nan, 1), ("0", "1"), ("no", "yes")]
    flag, categorical = draw(st.sampled_from(flags)), draw(st.booleans())

    def recode(panel):
        time = times.take(panel.t - 1).set_axis(panel.index)
        adoption = cohorts.take((panel["first"] - 1).clip(0)).set_axis(panel.index)
        if family == "number":
            adoption = adoption.astype(float if never == 99999999 else adoption.dtype)
        adoption = adoption.where(panel["first"] > 0, never)
        if flag:
            adoption = panel.G.map(dict(enumerate(flag)))
        return panel.assign(t=time.astype("category") if categorical else time, G=adoption)

    label = f"{family}, {name}, from {first!r}, never {never}, flag {flag}, {list(cohorts[1:3])}"
    return label, recode, {"treated": "yes"} if flag == ("no", "yes") else {}


@search(40)
@given(spellings(), st.integers(0, 10**6), st.integers(0, 1), st.booleans())
def test_same_event_study(spelling, seed, anticipation, shortened):
    _, recode, options = spelling
    panel = md.datasets.simulate_staggered(400, 5, seed=seed)
    panel = panel[panel.t < 5] if shortened else panel  # some then adopt after the data end
    recoded = recode(panel).sample(frac=1, random_state=seed)
    is_flag = recoded.groupby("id").G.nunique(dropna=False).max() > 1
    plain = panel if is_flag else panel.assign(G=panel["first"])
    found = event_study(recoded, anticipation=anticipation, **options)
    pd.testing.assert_frame_equal(found, event_study(plain, anticipation=anticipation), atol=1e-9)


def formatted(form, kind=int):
    return lambda p: [kind(label) for label in starts(p).strftime(form)]


def by_part(form, kind=int):
    """Spell quarters, or terms of four months, from their year and their number in it."""

    def spell(periods):
        months = 3 if periods.freqstr[0] == "Q" else 4
        days = starts(periods)
        return [kind(form.format(y=d.year, yy=d.year % 100, n=d.month // months + 1)) for d in days]

    return spell


def school_years(form, kind=str):
    return lambda p: [kind(form.format(a=y - 1, b=y, bb=y % 100)) for y in p.year]


PARTS = [
    *map(by_part, ["{y}{n}", "{y}0{n}", "{y}{n}0", "{yy}{n}", "{n}{y}", "{n}{yy:02}"]),
    *(by_part(form, str) for form in ["Q{n}{y}", "Q{n}-{yy:02}", "{n}/{y}", "{y} T{n}"]),
]
#: Spellings that a guess may get wrong, by the frequency of the periods.
HARD = {
    "M": [
        *map(formatted, ["%y%m", "%m%Y", "%m%y", "%m", "%Y%m", "%d%m%Y"]),
        *(formatted(form, str) for form in ["%b%Y", "%m/%y", "%d/%m/%Y", "%B"]),
    ],
    "Q": PARTS,
    "4M": PARTS,
    "Y": [formatted("%y"), formatted("%Y")],
    "Y-JUN": [
        *map(school_years, ["{a}-{bb:02}", "{a}/{b}", "FY{bb:02}"]),
        school_years("{a}{bb:02}", int),
    ],
    "W-SUN": [formatted("%G%V"), formatted("%G-W%V", str), formatted("%V")],
    "W-SAT": [],
    "W-WED": [],
    "Q-JAN": [],
}


@st.composite
def relabellings(draw):
    """Return a frequency, eight periods' labels, and how adoption in each of them is written."""
    freq = draw(st.sampled_from(list(HARD)))
    year, month = draw(st.integers(1994, 2024)), draw(st.sampled_from([1, 5, 9]))
    first = pd.Period(date(year, month, 5), freq) + draw(st.integers(0, 17))
    periods = pd.PeriodIndex([first + step for step in range(8)])
    spell = draw(st.sampled_from([*HARD[freq], starts, ends]))
    times = list(spell(periods))
    dated = draw(st.booleans()) and (spell in (starts, ends) or freq in ("M", "Y-JUN", "W-SUN"))
    return freq, times, list(starts(periods) + pd.Timedelta(days=2)) if dated else times


def timing(rows, **declared):
    """Return each unit's event time in each period with rows, and all that reading had to say."""
    try:
        found = adopt(rows, **declared)
    except md.MediatedDiDError as error:
        return None, str(error)
    calendar = found.calendar
    first = found.first[rows.id]
    events = [
        calendar.event_time(int(cohort), time) if np.isfinite(cohort) else cohort
        for cohort, time in zip(first, calendar.period_of)
    ]
    return events, " ".join(note for note in found.data.notes if note.kind.serious)


@search(250)
@given(relabellings(), st.sampled_from([None, None, 2, 3, 4]), st.booleans())
def test_right_or_told_what_to_declare(relabelling, absent, encoded):
    freq, times, adoptions = relabelling
    assume(0 not in adoptions)
    rows = pd.MultiIndex.from_product([range(3), range(8)], names=["id", "t"]).to_frame(index=False)
    rows = rows[rows.t != absent].assign(Y=0.0, M=0.0, x=0.0)
    cohorts = pd.Series([3, 5, np.inf])[rows.id].to_numpy()
    expected = np.where(np.isinf(cohorts), np.inf, rows.t - cohorts).tolist()
    rows = rows.assign(
        t=[times[t] for t in rows.t], G=rows.id.map({0: adoptions[3], 1: adoptions[5]})
    )
    if encoded and isinstance(times[0], str):  # as Stata's encode does
        assume(absent is None)  # words cannot show that a period is absent
        rows["t"] = pd.Categorical(rows.t, ordered=True)
    found, said = timing(rows)
    assert found == expected or re.search("(periods|freq|never)=", said)
    if adoptions is times:
        assert timing(rows, periods=times) == (expected, "")
    elif isinstance(times[0], pd.Timestamp):
        assert timing(rows, freq=freq) == (expected, "")
