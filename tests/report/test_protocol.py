"""What tables make of the facts and shapes that the protocol allows, and of others' results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mediatedid as md
from mediatedid.findings import Kind, located
from mediatedid.report.compare import table_of
from tests.helpers import fit, quietly, refused
from tests.report.fakes import MEDIATORS, OUTCOMES, Fake, effects, grid


def notes(table):
    return " ".join(table.to_frame().attrs["notes"])


def test_a_grid_has_a_column_for_each_outcome_and_each_total_once(pdflatex):
    res = grid()
    table = table_of(res, first_stage=True)
    frame = table.to_frame(numeric=True)
    assert list(frame) == OUTCOMES
    assert table.as_text().count("Total effect") == 1
    totals = res.params.xs(("hours", "total"), level=[1, 2])
    np.testing.assert_array_equal(frame.loc[("", "Total effect")], totals)
    for mediator in MEDIATORS:
        for effect in ("indirect", "direct"):
            shown = frame.loc[(f"Through {mediator}", f"{effect.title()} effect")]
            np.testing.assert_array_equal(shown, res.params.xs((mediator, effect), level=[1, 2]))
    np.testing.assert_array_equal(frame.loc[("", "First stage: trained")], [2, np.nan, np.nan])
    np.testing.assert_array_equal(frame.loc[("", "First stage: staff")], [3, 4, 5])
    assert "the same for all outcomes" in notes(table)
    assert frame.loc[("", "Units")].tolist() == [100, 101, 102]
    assert "longtable" not in table.as_latex()
    assert pdflatex(table.as_latex(), paper=True).exists()


def test_totals_that_differ_between_mediators_all_show():
    res = grid()
    res.params["sales", "staff", "total"] += res.bse["sales", "staff", "total"]
    assert table_of(res).as_text().count("Total effect") == 3


def test_one_outcome_has_a_column_for_each_mediator_and_one_row_of_first_stages():
    whole = grid()
    res = whole.part("outcome", "sales")
    res.facts["first_stage"] = lambda: whole.presentation.first_stage().part("outcome", "sales")
    frame = table_of(res, first_stage=True).to_frame(numeric=True)
    assert list(frame) == [f"Through {name}" for name in MEDIATORS]
    assert frame.loc["First stage"].tolist() == [1, 2, 4]
    assert frame.loc["Mediator"].tolist() == MEDIATORS


def test_a_grid_keeps_its_outcomes_under_a_name_and_plots_in_labelled_rows():
    res = grid()
    assert list(md.summary_col({"All": res}).to_frame()) == [("All", name) for name in OUTCOMES]
    ticks = [tick.get_text() for tick in md.plot_results([res]).get_yticklabels()]
    assert ticks == [f"{outcome}, {mediator}" for outcome in OUTCOMES for mediator in MEDIATORS]


def test_adjusted_p_values_give_the_stars():
    index = pd.MultiIndex.from_product([OUTCOMES, ["total"]], names=["outcome", "effect"])
    res = Fake(pd.Series([0.2, 0.0, 0.0], index), pd.Series(0.1, index), {"outcome": None})
    assert table_of(res).to_frame().iloc[0, 0] == "0.200**"
    table = table_of(res, adjust="holm", uncertainty=["p", "ci"])
    assert table.to_frame().iloc[:2, 0].tolist() == ["0.200", "(0.137)"]  # three times 0.0455
    assert "adjusted by Holm's method" in notes(table)
    assert "Intervals are not adjusted." in notes(table)
    with refused("'romano_wolf', 'holm', 'fdr_bh'"):
        table_of(res, adjust="bonferroni")


def test_the_total_alone():
    frame = md.summary_col([effects([0.5], [0.1]), effects()], uncertainty=None).to_frame()
    assert frame.loc["Total effect"].tolist() == ["0.500***"] * 2
    assert frame.loc["Direct effect"].tolist() == ["", "0.300***"]


def test_wild_stars_and_intervals_are_the_results_own():
    class Wild(Fake):
        pvalues = pd.Series({"total": 0.2})

        def conf_int(self, alpha=0.05, *, uniform=False):
            return pd.DataFrame([[-0.3, 2.0]], ["total"])

    res = Wild(**vars(effects([0.5], [0.1], cov_type="wild", clusters=("state",), fewest_df=3)))
    table = table_of(res, uncertainty=["se", "ci"])
    assert table.to_frame().iloc[:3, 0].tolist() == ["0.500", "(0.100)", "[-0.300, 2.000]"]
    assert notes(table).startswith("Sandwich standard errors, clustered by state,")
    assert "restricted wild cluster bootstrap" in notes(table)
    assert "degrees of freedom" not in notes(table)


def test_two_way_fixed_effects_are_explained_under_staggered_adoption():
    fits = [effects(method=name, control_group="not_yet") for name in ("two_stage", "twfe")]
    table = md.summary_col(fits)
    assert table.to_frame().loc["Method"].tolist() == ["Two-stage", "Two-way fixed effects"]
    assert "(2): Two-way fixed effects can differ" in notes(table)
    assert "already treated" not in notes(table_of(effects(method="twfe")))


def test_notes_name_findings_and_what_was_left_out():
    poor = Kind("overlap", "poor overlap", serious=True)("Some weights are huge.")
    res = effects(
        findings=lambda: [located(poor, "group 'a'")], cells_skipped=2, cells_rebalanced=1
    )
    said = notes(md.summary_col([res, res, res, effects()]))
    assert "All columns but (4): Diagnostic checks found poor overlap (in group 'a')." in said
    assert "2 cohort-by-period cells that could not be estimated" in said
    assert "Balancing weights are used, since the propensity score did not balance" in said


def test_covariates_and_the_mediators_path_are_rows(data):
    fits = [fit(data, f"dY ~ G + M{terms}") for terms in (" + x1 + x2", " + x1", "")]
    with quietly():
        frame, pair = md.summary_col(fits).to_frame(), md.summary_col(fits[::2]).to_frame()
    assert frame.loc["Covariates: x1"].tolist() == ["Yes", "Yes", "No"]
    assert frame.loc["Covariates: x2"].tolist() == ["Yes", "No", "No"]
    assert pair.loc["Covariates"].tolist() == ["Yes", "No"]
    paths = md.summary_col([effects(mediator_path=path) for path in (False, True, None)])
    assert paths.to_frame().loc["Mediator path"].tolist() == ["No", "Yes", ""]


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.000123, 0.0000051, ["0.0001230***", "(0.0000051)"]),
        (-15300.876, 5123.4, ["-15301***", "(5123)"]),
        (-15300.876, 12.345, ["-15300.9***", "(12.3)"]),
        (3e-12, 1e-12, ["3.00e-12***", "(1.00e-12)"]),
        (0.0021, 0.0007, ["0.002***", "(0.001)"]),
        (1530.0876, 120.0, ["1530.088***", "(120.000)"]),
        (2.0, 1e-16, ["2.000***", "(0.000)"]),
    ],
)
def test_digits_follow_extreme_standard_errors(value, error, shown):
    res = effects([value], [error])
    frame = md.summary_col([res, effects()], keep="total").to_frame()
    assert frame.iloc[:2].T.to_numpy().tolist() == [shown, ["0.500***", "(0.100)"]]
    assert table_of(res, digits=1, stars=False).to_frame().iloc[0, 0] == f"{value:.1f}"


def test_a_first_stage_has_digits_of_its_own():
    stage = effects([0.4], [0.1])
    stage = replace(stage, params=stage.params.set_axis(pd.Index(["M"], name="first_stage")))
    stage.bse.index = stage.params.index
    res = effects([20000.0], [4000.0], first_stage=lambda: stage)
    shown = table_of(res, first_stage=True, stars=False).to_frame()["Estimate"]
    assert (shown["Total effect"], shown["First stage: M"]) == ("20000", "0.400")


@pytest.mark.peer
def test_other_packages_results_agree_with_statsmodels(data):
    pyfixest = pytest.importorskip("pyfixest")
    linearmodels = pytest.importorskip("linearmodels")
    fits = [
        smf.ols("dY ~ G", data).fit(),
        pyfixest.feols("dY ~ G", data, vcov="iid"),
        linearmodels.IV2SLS.from_formula("dY ~ 1 + G", data).fit(
            cov_type="unadjusted", debiased=True
        ),
    ]
    kinds = {"Kind": lambda res: type(res).__name__}
    table = md.summary_col(fits, uncertainty=["se", "ci"], alpha=0.2, keep="G", extra_rows=kinds)
    frame = table.to_frame()
    assert frame.iloc[:3].nunique(axis=1).tolist() == [1, 1, 1]
    assert frame.loc["Observations"].tolist() == ["600"] * 3
    assert frame.loc["Kind"].tolist() == [type(res).__name__ for res in fits]
    assert list(md.summary_col(fits, outcomes=True).to_frame().columns.unique(0)) == ["dY"]
    clustered = pyfixest.feols("dY ~ G", data, vcov={"CRV1": "state"})
    assert md.summary_col([clustered]).to_frame().loc["Clusters"].item() == "40"
    with refused("Item 1 holds several regressions"):
        md.summary_col([pyfixest.feols("dY + M ~ G", data)])
    with refused("takes only this package's results"):
        md.summary_col(fits, adjust="holm")


def test_an_item_that_is_no_result_is_named(data):
    model = smf.ols("dY ~ G", data)
    with refused("Item 2 has the type OLS, and is not a fitted result"):
        md.summary_col([effects(), model])
    with refused("Item 'b' of panel 'A' has the type str"):
        md.summary_col({"A": {"a": effects(), "b": "dY ~ G"}})
    with refused("Item 2 has the type OLS"):
        md.plot_results([effects(), model])


def test_everything_displays_in_a_notebook():
    panel = md.datasets.simulate_staggered(600, 4, seed=1)
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M + x", panel, "id", "t").fit()
    unfolded, *folded = res._repr_html_().split("<details>")
    assert unfolded.count("<tr>") <= 6
    assert len(folded) == 3
    assert repr(res.table().grid) == "A table's content: 7 rows by 1 column."
    assert repr(res.presentation).endswith("the effects on Y.")
