"""``res.sample`` and ``res.dropped`` account for every row, and the warnings count the same."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mediatedid as md

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD
FORMULA = "Y ~ G + diff(M)"
REGRESSIONS = ("two_stage", "twfe")


@pytest.fixture
def panel():
    """Ninety units in four periods. A third adopt in period 2, and a third in period 3."""
    rng, unit, t = np.random.default_rng(0), *(a.ravel() for a in np.indices((90, 4)))
    data = pd.DataFrame({"id": unit, "t": t + 1, "first": np.array([0, 2, 3])[unit % 3], "w": 1.0})
    data["G"] = 1 * ((data["first"] > 0) & (data.t >= data["first"]))
    data["M"] = data.G + rng.normal(size=360)
    data["Y"] = data.M + data.G + rng.normal(size=360)
    return data.set_axis([f"row {place}" for place in range(360)])


def reasons(res, data):
    """Return the (unit, period) of the rows that were dropped for each reason."""
    keys = data.loc[res.dropped.index, ["id", "t"]].groupby(res.dropped, observed=True)
    return {reason: set(rows.itertuples(index=False, name=None)) for reason, rows in keys}


def rows_of(unit):
    return {(unit, t) for t in range(1, 5)}


def warned(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = action()
    return res, " ".join(str(warning.message) for warning in caught)


def spoiled(panel):
    at = lambda unit, t: (panel.id == unit) & (panel.t == t)  # noqa: E731
    return panel.assign(
        G=panel["first"].mask(panel.id == 4, 1),
        M=panel.M.mask(at(1, 1) | at(2, 4)),
        w=panel.w.mask(panel.id == 3, 0),
    )


def test_comparisons_drop_a_unit_for_a_pair_of_periods(panel):
    data = spoiled(panel)
    res = STAGGERED.from_panel(FORMULA, data, "id", "t", weights="w", subset="id > 0").fit()
    assert reasons(res, data) == {
        "outside the subset": rows_of(0),
        "already treated": rows_of(4),
        "missing values": rows_of(1) | {(2, 4)},  # unit 1 lacks its only base period
        "zero weight": rows_of(3),
    }
    assert res.nobs == 86


@pytest.mark.parametrize("method", REGRESSIONS)
def test_regressions_drop_single_rows(panel, method):
    data = spoiled(panel)
    model = STAGGERED.from_panel(FORMULA, data, "id", "t", weights="w", subset="id > 0")
    expected = {
        "outside the subset": rows_of(0),
        "already treated": rows_of(4),
        "missing values": {(1, 1), (2, 4)},
        "zero weight": rows_of(3),
    }
    if method == "two_stage":
        expected["no untreated row to compare with"] = rows_of(1) - {(1, 1)}
    res = model.fit(method)
    assert reasons(res, data) == expected
    assert any("2 of 352 rows with missing values (M: 2)" in note for note in res.notes)


@pytest.mark.parametrize("method", ["dr", *REGRESSIONS])
def test_the_sample_alone_gives_the_same_estimates(panel, method):
    data = spoiled(panel)[panel.id != 1].sample(frac=0.9, random_state=1)
    res = STAGGERED.from_panel(FORMULA, data, "id", "t", weights="w").fit(method)
    again = STAGGERED.from_panel(FORMULA, data[res.sample], "id", "t", weights="w").fit(method)
    np.testing.assert_allclose(again.params, res.params, atol=1e-9)
    assert again.dropped.empty


@pytest.mark.parametrize("method", REGRESSIONS)
def test_regressions_report_no_drop_that_they_did_not_make(panel, method):
    data = panel[panel["first"] != 2].assign(G=lambda d: 1 * (d["first"] > 0)).iloc[1::].copy()
    data = data[np.arange(len(data)) % 9 != 0]
    model, said = warned(lambda: TWO.from_panel(FORMULA, data, "id", "t", pre=[1, 2], post=[3, 4]))
    res, more = warned(lambda: model.fit(method))
    assert res.sample.all()
    assert "Dropped" not in " ".join([said, more, *res.notes])
    default, said = warned(model.fit)
    assert f"Dropped {60 - default.nobs} units lacking one of the periods" in said


@pytest.mark.parametrize("build", [STAGGERED.from_panel, TWO.from_panel])
def test_units_that_change_arm_are_counted_and_warned_of(panel, build):
    data = panel[panel["first"] != 3]
    arm = np.where(data.id < 45, 1, 2) + ((data.id < 15) & (data.t == 4))
    data, options = data.assign(G=data.G * arm), {"treated": [1, 2], "control": 0}
    if build == TWO.from_panel:
        options |= {"pre": 1, "post": [3, 4]}
    res, said = warned(lambda: build(FORMULA, data, "id", "t", **options).fit())
    assert "Dropped 5 units that move from one arm" in said
    assert reasons(res, data)["changes treatment arm"] >= {(unit, 4) for unit in (1, 4, 7, 10, 13)}
    started_in = data.assign(G=data.G.mask((data.id < 15) & (data.G == 2), 1))
    assert build(FORMULA, started_in, "id", "t", **options).fit().nobs == res.nobs + 5


def test_the_warning_counts_the_whole_fit(panel):
    gaps = panel.M.mask((panel.id < 30) & (panel.t == 1) & (panel["first"] == 2))
    data = panel.assign(G=panel["first"].mask(panel.id >= 87, 1), M=gaps).drop(index="row 2")
    res, said = warned(lambda: STAGGERED.from_panel(FORMULA, data, "id", "t").fit())
    assert res.nobs == 77
    assert "The fit leaves out 13 of 90 units, 10 of them with missing values." in said


def test_rows_of_other_periods_and_of_skipped_cells_have_their_reasons(panel):
    two = TWO.from_panel(FORMULA, panel[panel["first"] != 2], "id", "t", pre=2, post=3).fit()
    assert two.dropped.value_counts().to_dict() == {"in no comparison": 120}
    adopters = panel[panel["first"] > 0]
    res = STAGGERED.from_panel(FORMULA, adopters, "id", "t").fit()
    assert set(res.dropped) == {"cell could not be estimated"}
    assert set(adopters.t[res.dropped.index]) == {3, 4}


@pytest.mark.parametrize("method", ["dr", *REGRESSIONS])
def test_leaving_one_out_sees_every_cohort(panel, method):
    res = STAGGERED.from_panel(FORMULA, panel[panel.id < 24], "id", "t").fit(method)
    assert res.leave_one_out("treated").estimates.index.tolist() == [
        unit for unit in range(24) if unit % 3
    ]


def test_a_loaded_result_has_no_rows(panel, tmp_path):
    STAGGERED.from_panel(FORMULA, panel, "id", "t").fit().save(tmp_path / "fit.mdid")
    with pytest.raises(md.InputError, match="dropped needs the data"):
        _ = md.load(tmp_path / "fit.mdid").dropped


@pytest.mark.filterwarnings("ignore::mediatedid.DataWarning")
def test_a_unit_is_blamed_on_the_reason_that_cost_it_most_cells():
    data = md.datasets.simulate_staggered(400, 6, seed=1).query("t < 6 or id % 2 == 0")
    data = data.assign(x=data["x"].mask(data["t"] == 1))  # which the first cohort cannot do without
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G + diff(M) + x", data, "id", "t").fit()
    assert "unit lacks a period" not in set(res.dropped)
    lost = {note.code: note.numbers for note in res.notes if "lost" in note.numbers}
    assert lost["missing_values"] == {"lost": 400, "from_all_cells": 400 - res.nobs}
    assert lost["unbalanced_panel"]["from_all_cells"] == 0
