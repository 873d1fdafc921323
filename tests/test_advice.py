"""Where a message offers code, pasting that in gives the right number."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from benchmarks import varying
from tests.helpers import assert_same
from tests.panels.test_contradictions import PANEL, assert_read_right, fit, spelled

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
KEYWORD = r"\b(?:never|freq|periods|cluster|absorb)=(?:sorted\(\S*\)|\[.*?\]|'.*?'|\d+)"
FORMULA = r"'(\w+ ~ .*?)'"


def said(action):
    """Return an error's words, or else those of a result's notes."""
    try:
        return " ".join(action().notes)
    except md.MediatedDiDError as error:
        return str(error)


def pasted(message, data=None, place=0):
    return eval(f"dict({re.findall(KEYWORD, message)[place]})", {"data": data})


def with_never(code, times):
    data = spelled(times)
    return data.assign(first=data["first"].fillna(code))


SUNDAYS = pd.date_range("2019-01-06", periods=6, freq="7D")
FORTNIGHTS = pd.date_range("2019-01-03", periods=6, freq="14D")
JULYS = pd.date_range("2011-07-01", periods=6, freq="12MS")
CODED = {
    "a code just before the periods": with_never(-1, range(6)),
    "a late code": with_never(9998, range(2001, 2007)),
    "zero among the periods": with_never(0, range(0, 6)),
    "dates within fortnights": spelled(FORTNIGHTS, FORTNIGHTS + pd.Timedelta(days=3)),
    "dates within weeks from Sunday": spelled(SUNDAYS, SUNDAYS + pd.Timedelta(days=2)),
    "dates within fiscal years": spelled(JULYS, JULYS + pd.Timedelta(days=200)),
}


@pytest.mark.parametrize("case", CODED)
def test_declarations_of_time_and_adoption(case):
    data = CODED[case]
    assert not assert_read_right(data, **pasted(said(lambda: fit(data)))).findings


def test_a_long_list_of_periods():
    plain = md.datasets.simulate_staggered(200, 30, seed=1).eval("first = G")
    data = plain.assign(t=plain["t"] + (plain["t"] > 9))
    offer = pasted(said(lambda: fit(data, window=(0, 1))), data)
    assert_same(*(fit(d, window=(0, 1), **o).aggregate() for d, o in ((data, offer), (plain, {}))))


def test_a_formula_without_the_term_that_marks_the_treated():
    def fitted(formula):
        data = PANEL.assign(ever=1 * (PANEL["first"] > 0))
        return md.StaggeredMediatedDiD.from_panel(formula, data, "id", "t").fit()

    (formula,) = re.findall(FORMULA, said(lambda: fitted("Y ~ G + diff(M) + ever + x")))
    assert_same(fitted(formula), fitted("Y ~ G + diff(M) + x"))


def assert_right(res, truth):
    assert not res.findings
    assert (abs(res.params - truth) < 3 * res.bse).all()


def test_a_formula_in_changes():
    data = varying.lasting_gap(np.random.default_rng(1), 1.0, 0.5, 5000).eval("Y = Y + 0.6 * M")
    bare = varying.panel(varying.TWO, "Y ~ G + M", data).fit()
    (formula,) = re.findall(FORMULA, bare.findings[0])
    assert_right(varying.panel(varying.TWO, formula, data).fit(), [0.3, 0.0, 0.3])


def test_terms_for_a_bend():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"G": rng.integers(2, size=5000)}).assign(M=lambda d: rng.normal(d["G"]))
    data["dY"] = rng.normal(data["M"] ** 2 + 0.2 * data["G"])
    straight = md.MediatedDiD.from_formula("dY ~ G + M", data).fit("imputation")
    (terms,) = re.findall("Try adding (.*?) to the formula", " ".join(straight.findings))
    bent = md.MediatedDiD.from_formula(f"dY ~ G + M + {terms}", data).fit("imputation")
    assert_right(bent, [1.0, 0.2, 1.2])


def test_a_formula_with_slopes_by_arm():
    data = varying.slope_by_arm(np.random.default_rng(1), units=20_000)
    shared = md.MediatedDiD.from_formula("dY ~ G + M", data).fit("imputation")
    (formula,) = re.findall(FORMULA, " ".join(shared.findings))
    assert_right(md.MediatedDiD.from_formula(formula, data).fit("imputation"), [0.0, 0.3, 0.3])


def test_the_groups_to_cluster_by_and_to_absorb():
    data, build = (
        varying.state_mediator(np.random.default_rng(1)),
        md.MediatedDiD.from_cross_sections,
    )
    model = build("Y ~ G + M", data, "t", group="state")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit()
    clustered = model.fit(**pasted(str(caught[0].message)))
    absorbed = build("Y ~ G + M", data, "t", **pasted(clustered.findings[0])).fit()
    assert_right(absorbed, [0.3, 0.2, 0.5])
