"""What goes where in a table."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mediatedid as md
from tests.helpers import ADDITIVE, fit, quietly, refused

EFFECTS = ["Indirect effect", "Direct effect", "Total effect"]


@pytest.fixture
def fits(data):
    wage = fit(data.assign(wage=-25 * data.dY), "wage ~ G + M + x1 + x2")
    return [fit(data), wage]


@pytest.fixture(scope="module")
def staggered():
    panel = md.datasets.simulate_staggered(900, 4, seed=1)
    panel["sex"] = panel["id"] % 2
    return partial(md.StaggeredMediatedDiD.from_panel, "Y ~ G + M + x", panel, "id", "t")


def numbers(table):
    return table.to_frame(numeric=True)


def test_panels_keep_their_own_estimates_and_counts(data, fits):
    half = fit(data.iloc[:300])
    table = md.summary_col(
        {"All": [fits[0], fits[0]], "B": [half, None]}, extra_rows={"FE": ["ab"] * 2}
    )
    frame = numbers(table)
    np.testing.assert_array_equal(frame.loc["Panel A: All"].loc[EFFECTS, "(2)"], fits[0].params)
    np.testing.assert_array_equal(frame.loc["Panel B"].loc[EFFECTS, "(1)"], half.params)
    assert frame.loc["Panel B", "(2)"].isna().all()
    assert frame.xs("Units", level=1)["(1)"].tolist() == [600, 300]
    assert table.as_text().count("FE") == 1


def test_what_panels_share_stands_once(fits):
    text = md.summary_col({"A": fits, "B": fits}).as_text()
    assert (text.count("Units"), text.count("Total effect")) == (1, 2)


def test_dicts_name_columns_and_are_matched_by_name_across_panels(fits):
    first, second = fits
    assert list(md.summary_col({"x": first, "y": second}).to_frame()) == ["x", "y"]
    table = md.summary_col({"A": {"x": first, "y": second}, "B": {"y": first, "x": second}})
    assert numbers(table).loc[("Panel B", "Total effect"), "y"] == first.params["total"]


def test_outcomes_head_the_columns_over_their_numbers(fits):
    def head(results, **options):
        lines = md.summary_col(results, **options).as_text().splitlines()[1:]
        stop = next(n for n, line in enumerate(lines) if set(line) == {"-"})
        return [line.split() for line in lines[:stop] if set(line) - set("- ")]

    assert head(fits, labels={"wage": "Pay"}) == [["dY", "Pay"], ["(1)", "(2)"]]
    assert head(fits, outcomes=False) == [["(1)", "(2)"]]
    assert head(fits, model_names=["a", "b"]) == [["a", "b"]]
    assert head(fits, model_names=["a", "b"], numbers=True, outcomes=True) == [
        ["dY", "wage"],
        ["a", "b"],
        ["(1)", "(2)"],
    ]
    assert head([fits[0], *fits]) == [["dY", "wage"], ["(1)", "(2)", "(3)"]]


def test_rows_on_request(data):
    res = fit(data, weights="w")
    frame = numbers(res.table(first_stage=True, proportion_mediated=True, control_mean=True))
    found, proportion, controls = frame["Estimate"], res.proportion_mediated(), data[data.G == 0]
    assert found["First stage: M"] == res.first_stage().params["M"]
    assert found["First stage: M: std. err."] == res.first_stage().bse["M"]
    assert found["Proportion mediated"] == pytest.approx(res.params.iloc[0] / res.params.iloc[2])
    assert found["Proportion mediated: interval"] == proportion.intervals[0]
    assert found["Controls' mean change"] == pytest.approx(
        np.average(controls.dY, weights=controls.w)
    )


def test_an_unbounded_proportion_is_said_to_be(data):
    res = fit(data.assign(dY=data.dY - fit(data).params["total"] * data.G + 0.01 * data.G))
    assert "[unbounded]" in res.table(proportion_mediated=True).as_text()


def test_rows_say_how_columns_differ(data):
    plain = fit(data)
    frame = md.summary_col(
        [plain, fit(data, method="ipw", cov_type="sandwich", cluster="state")],
        labels={"state": "State"},
    ).to_frame()
    assert frame.loc["Method"].tolist() == ["Multiply robust", "Weighting"]
    assert frame.loc["Standard errors"].tolist() == ["Jackknife", "Sandwich"]
    assert frame.loc["Clustered by"].tolist() == ["None", "State"]
    assert list(md.summary_col([plain, plain]).to_frame().index[6:]) == ["Units"]
    assert (
        "Method"
        not in md.summary_col([plain, fit(data, method="ipw")], differences=False).as_text()
    )


def test_p_values_t_statistics_and_digits_by_column(fits):
    table = md.summary_col(fits, uncertainty=["se", "p", "t"], digits={"wage": 1}, stars=False)
    shown, exact = table.to_frame(), numbers(table)
    assert shown.iloc[0].tolist() == [
        f"{fits[0].params.iloc[0]:.3f}",
        f"{fits[1].params.iloc[0]:.1f}",
    ]
    assert shown.iloc[10].tolist() == ["[<0.001]"] * 2
    assert exact.loc["Indirect effect: p-value", "dY"] == fits[0].pvalues["indirect"]
    assert exact.loc["Direct effect: t statistic", "wage"] == pytest.approx(
        fits[1].tvalues["direct"]
    )
    assert "p-values in brackets; t statistics in braces" in " ".join(table.as_text().split())
    assert md.summary_col(fits, digits=[3, 1], stars=False).to_frame().iloc[0].equals(shown.iloc[0])


def test_subgroups_and_their_differences_side_by_side(data):
    data = data.assign(old=(data.index % 3 == 0).astype(int))
    with quietly():
        groups = md.MediatedDiD.from_formula(ADDITIVE, data).fit(by="old")
        table = md.summary_col(
            [groups, groups.differences()], labels={0: "Young", 1: "Old"}, first_stage=True
        )
        old = fit(data[data.old == 1])
    frame = numbers(table)
    assert list(frame) == ["Young", "Old", "Old − Young"]
    np.testing.assert_allclose(frame.loc[EFFECTS, "Old"], old.params)
    np.testing.assert_allclose(frame.loc["First stage: M", "Old"], old.first_stage().params["M"])
    rows = frame.loc[[*EFFECTS, "First stage: M"]]
    np.testing.assert_allclose(rows["Old − Young"], rows["Old"] - rows["Young"])
    np.testing.assert_array_equal(frame.loc["Units"], [400, 200, np.nan])
    assert list(groups.table().to_frame()) == ["old = 0", "old = 1"]


def test_staggered_fits_show_overall_effects_unless_asked_for_cells(staggered):
    res = staggered().fit()
    frame = numbers(md.summary_col([res], placebo_test=True))["(1)"]
    np.testing.assert_array_equal(frame[EFFECTS], res.aggregate("overall").params)
    assert frame["Placebo p-value, direct"] == res.placebo_test().loc["direct", "pvalue"]
    cells = numbers(res.table(cells=True, uncertainty=None, counts=False))
    np.testing.assert_array_equal(cells.to_numpy().ravel(), res.params)
    assert "by cohort and period" not in str(res.summary())
    text = str(res.summary(cells=True))
    titles = ["Overall effects", "time since adoption", "placebo tests", "by cohort and period"]
    assert sorted(titles, key=text.index) == titles


def test_event_tables_line_up_times_and_mark_the_reference(staggered):
    varying = staggered().fit().aggregate("event", min_e=-1, max_e=1)
    universal = staggered(base_period="universal").fit().aggregate("event", max_e=0)
    frame = numbers(
        md.summary_col([varying, universal], keep="direct", uncertainty=None, counts=False)
    )
    direct = frame.loc["Direct effect"]
    assert list(direct.index) == ["-3", "-2", "-1", "0", "1"]
    assert direct.loc["-1"].tolist() == [varying.params[-1, "direct"], "ref."]
    assert direct.loc["-3", "(2)"] == universal.params[-3, "direct"]
    wide = numbers(varying.table(first_stage=True, keep=[0], labels={"total": "ATT"}))
    assert list(wide) == [*EFFECTS[:2], "ATT", "First stage: M"]
    assert wide.iloc[0].tolist() == [*varying.params[0], varying.first_stage().params[0, "M"]]


def test_functions_in_extra_rows_see_their_own_column(staggered):
    with quietly():
        event = staggered().fit().aggregate("event")
        groups = staggered().fit(by="sex").aggregate()
        rows = {"Sum": lambda res: res.params.sum()}
        for res, level in ((event, "effect"), (groups, "group")):
            expected = res.params.groupby(level=level, sort=False).sum()
            np.testing.assert_allclose(numbers(res.table(extra_rows=rows)).loc["Sum"], expected)
        gaps = groups.differences()
        assert numbers(gaps.table(extra_rows=rows)).loc["Sum"].item() == gaps.params.sum()
    placebo = numbers(event.table(placebo_test=True)).loc["Placebo p-value"]
    np.testing.assert_array_equal(placebo, event.placebo_test()["pvalue"])


def test_an_estimate_with_no_standard_error_has_no_stars(staggered):
    panel = staggered.args[1]
    panel = panel.assign(state=np.where(panel["first"] == 3, 99, panel["id"] % 30))
    with quietly():
        res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t").fit(cluster="state")
        table = res.aggregate("cohort").table()
    shown = table.to_frame()["Total effect"]
    assert list(shown.index[:4]) == ["2", "", "3", "4"]
    assert shown["3"] == f"{res.aggregate('cohort').params[3, 'total']:.3f}"
    assert "An estimate that stands alone has no standard error." in table.grid.notes


def test_a_groups_name_does_not_rename_an_event_time(staggered):
    with quietly():
        event = staggered().fit(by="sex").aggregate("event", min_e=0, max_e=1)
        frame = event.table(
            labels={0: "Men", 1: "Women"}, uncertainty=None, counts=False
        ).to_frame()
    assert list(frame.index) == [(sex, time) for sex in ("Men", "Women") for time in "01"]


def test_a_mediator_may_be_called_like_an_index_level(data):
    model = md.MediatedDiD.from_formula(
        "dY ~ G + group", data.assign(group=data.M), mediator="group"
    )
    with quietly():
        curve = model.fit_controlled([0, 0.5])
        assert list(curve.table(uncertainty=None).to_frame().index) == ["0", "0.5", "Units"]
        assert curve.plot().get_xlabel() == "group"


def test_findings_reach_the_table_and_name_their_column(data):
    bent = fit(data.assign(dY=data.dY + 3 * data.M**2), "dY ~ G*M*(x1 + x2)")
    with pytest.warns(md.MediatedDiDWarning) as caught:
        table = md.summary_col({"Good": fit(data), "Bent": bent})
    assert [str(w.message) for w in caught] == [f"{bent.findings[0]} [dY via M; see res.findings]"]
    (note,) = [note for note in table.grid.notes if "iagnostic" in note]
    assert note.startswith("Column Bent: ")
    assert md.summary_col([bent], default_notes=False).grid.notes == []


def test_statsmodels_keywords(data, fits):
    ols = smf.ols(ADDITIVE, data).fit()
    options = {"float_format": "%.1f", "stars": False, "uncertainty": None}
    info = {"R2": lambda res: f"{res.rsquared:.2f}"}
    frame = md.summary_col(
        [fits[0], ols], info_dict=info, regressor_order=["M", "total"], **options
    ).to_frame()
    assert list(frame.index[:3]) == ["M", "Total effect", "Indirect effect"]
    assert frame.loc["M"].tolist() == ["", f"{ols.params['M']:.1f}"]
    assert frame.loc["R2"].tolist() == ["", f"{ols.rsquared:.2f}"]
    assert frame.loc["Observations"].tolist() == ["", "600"]
    dropped = md.summary_col([ols], regressor_order=["M"], drop_omitted=True, **options)
    assert list(dropped.to_frame().index) == ["M", "Observations"]


def test_one_dictionary_of_labels_serves_many_tables(fits):
    assert "Pay" in md.summary_col(fits, labels={"wage": "Pay", "hours": "Hours"}).as_text()
    with refused("Did you mean 'direct'"):
        md.summary_col(fits, labels={"wage": "Pay", "drect": "x"})


def test_any_data_frame(data):
    frame = data.groupby(["region", "G"])[["x1", "x2"]].agg(["mean", "count"])
    before = frame.copy()
    table = md.summary_col(frame, digits={"mean": 1}, labels={"x1": "Age"}, keep=["west", "east"])
    shown = table.to_frame()
    assert list(shown.index) == [(region, g) for region in ("west", "east") for g in "01"]
    west = frame.loc[("west", 0), "x1"]
    assert shown["Age"].iloc[0].tolist() == [f"{west['mean']:.1f}", f"{west['count']:.0f}"]
    assert r"\multicolumn{2}{c}{Age}" in table.as_latex()
    pd.testing.assert_frame_equal(frame, before)


def test_untidy_frames():
    frame = pd.DataFrame(
        {
            "name": ["a", "b"],
            "year": [1997, 1998],
            "n": pd.array([12000, None], dtype="Int64"),
            "x": np.array([-0.0001, np.nan], dtype="float32"),
            "ok": [True, False],
            "day": pd.to_datetime(["2020-01-05", None]),
        }
    )
    table = md.summary_col(frame)
    assert table.to_frame().loc["a"].tolist() == ["1997", "12,000", "0.000", "True", "2020-01-05"]
    assert table.to_frame().loc["b"].tolist() == ["1998", "", "", "False", ""]
    assert pd.read_csv(io.StringIO(table.as_csv()))["n"][0] == 12000
    assert md.summary_col(frame, transpose=True).to_frame().loc["year"].tolist() == ["1997", "1998"]
    stacked = md.summary_col({"Before": frame, "After": frame}).to_frame()
    assert list(stacked.index.unique(0)) == ["Panel A: Before", "Panel B: After"]


@pytest.mark.parametrize("method", ["describe", "diagnose", "sensitivity"])
def test_reports_become_captioned_tables(fits, method, pdflatex):
    report = getattr(fits[0], method)()
    tables = [report.table(name, label=f"tab:{name}").as_latex() for name in report.table_names]
    assert all(r"\caption{" in table for table in tables)
    assert pdflatex("\n".join(tables)).exists()
    assert r"\caption{Mine}" in report.to_latex(caption="Mine")
    with refused("name='nothing' is not one of"):
        report.table("nothing")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda fits: md.summary_col({"A": fits, "B": fits[:1]}), "None where a column is empty"),
        (lambda fits: md.summary_col({}), "takes a list of fitted results"),
        (lambda fits: md.summary_col({"A": fits, "B": pd.DataFrame([1])}), "takes a list"),
        (lambda fits: md.summary_col([fits[0].params]), "takes a list"),
        (lambda fits: md.summary_col({"a": fits[0]}, model_names=["b"]), "name the columns"),
        (lambda fits: md.summary_col(fits, digits=[1]), "one entry for each of 2"),
        (lambda fits: md.summary_col(fits, digits={"pay": 1}), "not the name of a column"),
        (lambda fits: md.summary_col(fits, digits=2, float_format="%.1f"), "same job"),
        (lambda fits: md.summary_col(fits, float_format="two"), "not a format"),
        (lambda fits: md.summary_col(fits, include_r2=True), "Use extra_rows="),
        (lambda fits: md.summary_col(fits, placebo_test=True), "nothing to show"),
        (lambda fits: md.summary_col(fits, across="cohort"), "not one of the estimates' levels"),
        (lambda fits: md.summary_col(fits, font_size="large"), "'footnotesize'"),
        (lambda fits: md.summary_col(fits, keep=[]), "keep= is empty"),
        (lambda fits: md.summary_col(pd.DataFrame([1]), first_stage=True), "needs fitted results"),
        (lambda fits: md.summary_col(pd.DataFrame()), "no rows"),
        (lambda fits: fits[0].to_docx(), "path of a file"),
    ],
)
def test_bad_requests(fits, make, message):
    with refused(message):
        make(fits)
