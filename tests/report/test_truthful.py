"""A table's rows and notes say what its fits did, and of other packages' only what is known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import mediatedid as md
from tests.helpers import assert_same, refused

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
PANEL = (
    md.datasets.simulate_staggered(300, 5, seed=1).eval("state = id % 15").eval("w = 1 + id % 3")
)
PANEL = PANEL.query("first != 2").reset_index(drop=True)


def staggered(data=PANEL, formula="Y ~ G + diff(M) + x", **options):
    return md.StaggeredMediatedDiD.from_panel(formula, data, "id", "t", **options)


def row(results, title, **options):
    frame = md.summary_col(results, **options).to_frame()
    return frame.loc[title].tolist() if title in frame.index else None


def text(table):
    return " ".join(str(table).split())


@pytest.fixture(scope="module")
def outcomes():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"G": np.arange(800) % 2})
    return data.assign(**{name: rng.normal(0.12 * data["G"]) for name in "abcde"})


def shown_pvalues(results, adjust):
    table = md.summary_col(results, adjust=adjust, uncertainty="p")
    return table.as_frame(numeric=True).iloc[1].to_numpy(float), text(table)


@pytest.mark.parametrize("method", ["holm", "fdr_bh"])
@pytest.mark.parametrize("apart", ["outcomes", "samples"])
def test_separate_fits_are_adjusted_across_the_columns(outcomes, method, apart):
    pairs = [(name, outcomes) for name in "abcde"]
    if apart == "samples":
        pairs = [("a", outcomes[outcomes.index // 200 == part]) for part in range(4)]
    fits = [md.MediatedDiD.from_formula(f"{y} ~ G", d, mediator=None).fit() for y, d in pairs]
    found, said = shown_pvalues(fits, method)
    expected = multipletests([res.pvalues["total"] for res in fits], method=method)[1]
    np.testing.assert_allclose(found, expected)
    assert "over all the table's estimates" in said
    with refused("Fit the outcomes together"):
        md.summary_col(fits, adjust="romano_wolf")
    assert "no p-value is adjusted" in shown_pvalues(fits[:1], method)[1]


def test_alternative_fits_of_all_outcomes_are_each_a_family(outcomes):
    model = md.MediatedDiD.from_formula("a + b + c ~ G", outcomes, mediator=None)
    fits = [model.fit(), model.fit(cov_type="sandwich")]
    expected = np.concatenate([res.adjusted_pvalues("holm") for res in fits])
    np.testing.assert_allclose(shown_pvalues(fits, "holm")[0], expected)


@pytest.mark.parametrize(
    ("title", "built", "fitted", "expected"),
    [
        ("Base period", {"base_period": "universal"}, {}, ["Varying", "Universal"]),
        ("Event times", {"window": (-2, 1)}, {}, ["All", "-2 to 1"]),
        ("Propensity score", {"link": "probit"}, {}, ["Logit", "Probit"]),
        ("Trimmed at", {}, {"trim": 0.9}, ["None", "0.9"]),
        ("Normalised weights", {}, {"normalize": True}, ["No", "Yes"]),
        ("Clustered by", {}, {"cluster": "state"}, ["id", "state"]),
        ("Standard errors", {}, {"cov_type": "wild"}, ["Jackknife", "Sandwich"]),
        (
            "Tests and intervals",
            {},
            {"cov_type": "wild"},
            ["Conventional", "Wild bootstrap"],
        ),
    ],
)
def test_an_option_that_changes_a_number_has_a_row(title, built, fitted, expected):
    fits = [staggered().fit(), staggered(**built).fit(**fitted)]
    assert row(fits, title, placebo_test=True) == expected


def test_the_base_period_has_no_row_where_it_changes_nothing():
    fits = [staggered().fit(), staggered(base_period="universal").fit()]
    assert row(fits, "Base period") is None
    assert "Base period" in text(md.summary_col([res.aggregate("event") for res in fits]))


def test_balancing_weights_are_reported_as_they_were_used():
    late = PANEL["G"] * (PANEL["first"] == 5)
    shifted = [PANEL.assign(M=np.exp(PANEL["M"]) + 12 * shift) for shift in (0, late)]
    fits = [staggered().fit(), *(staggered(data).fit() for data in shifted)]
    used = [res.cells.query("role == 'effect'")["balancing_weights"] for res in fits]
    words = ["Yes" if each.all() else "Partly" if each.any() else "No" for each in used]
    assert row(fits, "Balancing weights") == words
    assert f"used in {used[-1].sum()} of {len(used[-1])} comparisons" in text(fits[-1].table())


def test_already_treated_controls_are_named_only_where_there_are_any():
    one_date = staggered(PANEL.query("first in (0, 4)")).fit("twfe")
    assert "already treated units" not in text(one_date.table()) + " ".join(one_date.notes)
    assert "already treated units" in text(staggered().fit("twfe").table())


def test_statsmodels_results_print_only_what_is_so():
    plain = smf.ols("Y ~ G", PANEL).fit()
    clustered = plain.get_robustcov_results("cluster", groups=PANEL["state"])
    kraay = plain.get_robustcov_results("hac-groupsum", time=PANEL["t"].to_numpy() - 1, maxlags=1)
    median, mixed = (
        smf.quantreg("Y ~ G", PANEL).fit(),
        smf.mixedlm("Y ~ G", PANEL, groups="id").fit(),
    )
    fits = [plain, clustered, kraay, median, mixed]
    assert row(fits, "Standard errors") == ["Classical", "Clustered", "Driscoll–Kraay", "", ""]
    assert row(fits, "Clusters") == ["", "15", "", "", ""]
    assert all(row(fits, "G", uncertainty="ci"))
    assert "Var" not in text(md.summary_col(fits))
    assert row([plain, smf.wls("Y ~ G", PANEL, PANEL["w"]).fit()], "Weights") == ["None", "Yes"]


def test_pyfixest_results_show_their_fixed_effects_weights_and_outcome():
    pf = pytest.importorskip("pyfixest")
    fits = [
        pf.feols("Y ~ G | id", PANEL, vcov={"CRV1": "state"}),
        pf.feols("Y ~ G | id + t", PANEL, weights="w", vcov="hetero"),
        pf.did2s(PANEL, "Y", "~0|id+t", "~G", "G", "state"),
    ]
    assert row(fits, "Fixed effects") == ["id", "id and t", ""]
    assert row(fits, "Weights") == ["None", "w", ""]
    assert row(fits, "Method") == ["OLS", "OLS", "Two-stage"]
    assert row(fits, "Clusters") == ["15", "", "15"]
    assert "Y_hat" not in text(md.summary_col(fits, outcomes=True))
    with refused("no coefficient"):
        md.summary_col([pf.feols("Y ~ 1 | id", PANEL)])


def test_linearmodels_results_show_their_outcome_and_effects():
    lm, data = pytest.importorskip("linearmodels"), PANEL.set_index(["id", "t"])
    formulas = ["Y ~ G + EntityEffects", "M ~ G + EntityEffects + TimeEffects"]
    fits = [lm.PanelOLS.from_formula(formula, data).fit() for formula in formulas]
    assert list(md.summary_col(fits, numbers=False).to_frame().columns) == ["Y", "M"]
    assert row(fits, "Fixed effects") == ["id", "id and t"]


@pytest.mark.parametrize("key", ["weekly hours", 'Q("weekly hours")', "Q('weekly hours')"])
def test_names_with_spaces_are_plain_and_take_one_label(key):
    data = PANEL.rename(columns={"Y": "log wage", "M": "weekly hours"})
    res = staggered(data, 'Q("log wage") ~ G + diff(Q("weekly hours"))', mediator="weekly hours")
    res = res.fit().aggregate()
    assert "Q(" not in text(res.table(first_stage=True, outcomes=True)) + res.plot().get_xlabel()
    assert "Change in Hours" in text(res.table(first_stage=True, labels={key: "Hours"}))
    assert any(t.get_text() == "Hours" for t in res.plot_paths(labels={key: "Hours"}).texts)
    plt.close("all")


def test_a_label_for_a_fits_own_variable_is_no_slip():
    other = smf.ols("Y ~ treatedi", PANEL.assign(treatedi=PANEL["G"])).fit()
    res = staggered(PANEL.assign(treated=PANEL["G"]), "Y ~ treated + M", treatment="treated").fit()
    assert "treatedi" in text(md.summary_col([res, other], labels={"treated": "Law"}))


@pytest.mark.parametrize(("label", "extra"), [("直接效应", 4), ("Effet re\u0301el", -1)])
def test_text_tables_line_up_in_a_terminal(label, extra):
    lines = staggered().fit().table(labels={"direct": label}).to_text().splitlines()
    ours, other = (next(t for t in lines if t.startswith(start)) for start in (label, "Total"))
    assert ours.index(".") + extra == other.index(".")


def test_panels_can_have_their_own_scales_and_their_labels_fit():
    event = staggered().fit().aggregate("event")
    for sharey in (True, False):
        axes = event.plot(panels=True, sharey=sharey)
        assert (len({ax.get_ylim() for ax in axes}) == 1) == sharey
    long = staggered(md.datasets.simulate_staggered(600, 8, seed=1)).fit()
    figure = long.plot(labels={"Y": "Murders per 10,000"}).figure
    figure.canvas.draw()
    assert all(ax.yaxis.label.get_window_extent().height < ax.bbox.height for ax in figure.axes)
    plt.close("all")


def test_the_placebos_have_an_average():
    res = staggered().fit()
    placebos = res.cells.query("role == 'placebo'")
    expected = np.average(res.params.unstack().loc[placebos.index], 0, placebos["treated"])
    found = res.aggregate(max_e=-1)
    np.testing.assert_allclose(found.params[res.params.unstack().columns], expected)
    assert "at event times -3 to -1" in text(found.table())
    before = res.aggregate("event", max_e=-1)
    assert before.average().params["total"] == pytest.approx(before.params[:, "total"].mean())


def test_cohorts_can_be_compared():
    res = staggered().fit(use_t=False)
    cohorts = res.aggregate("cohort")
    wald = cohorts.wald_test("b2 = b5, b2 = b8")
    assert res.test_equal("cohort").loc["total", "pvalue"] == pytest.approx(float(wald.pvalue))
    pd.testing.assert_frame_equal(cohorts.test_equal(), res.test_equal("cohort"))
    assert_same(cohorts.differences(), res.differences("cohort"))
    with refused("level='cohort'"):
        res.test_equal()


def test_a_switch_takes_no_word():
    res = staggered().fit()
    for options in ({"placebo_test": "trend"}, {"first_stage": "no"}):
        with refused("takes True or False"):
            res.table(**options)


def test_the_placebos_average_has_no_period_of_anticipation():
    res = staggered(anticipation=1).fit()
    assert_same(res.aggregate(max_e=-1), res.aggregate(max_e=-2))
    assert_same(*(res.aggregate("event", max_e=last).average() for last in (-1, -2)))
    assert "before Adoption" in str(res.aggregate(max_e=-1).summary())


def test_a_cohort_of_one_cluster_is_left_out_of_the_test_and_named():
    others = PANEL["id"] != PANEL.loc[PANEL["first"] == 5, "id"].iloc[0]
    res = staggered(PANEL[(PANEL["first"] != 5) | ~others]).fit()
    with pytest.warns(md.InferenceWarning, match="leaves out cohort 5"):
        tests = res.test_equal("cohort")
    np.testing.assert_allclose(tests["pvalue"], res.differences("cohort").pvalues["4 - 3"])
    with refused("two_stage"):
        staggered().fit("twfe").test_equal("cohort")


def test_an_average_counts_only_the_skipped_cells_that_it_would_have_held():
    res = staggered(PANEL.assign(M=PANEL["M"].mask(PANEL["t"] == 2))).fit()
    effects = (res.skipped["role"] == "effect").sum()
    assert 0 < effects < len(res.skipped)
    assert f"leave out {effects} cohort" in text(res.table())
    assert f"leave out {len(res.skipped)} cohort" in text(res.aggregate("event").table())
    assert "leave out" not in text(res.aggregate(min_e=-9, max_e=0, balance_e=0).table())


def test_one_other_regression_shows_its_fixed_effects_beside_ours():
    other = pytest.importorskip("pyfixest").feols("Y ~ G | id + t", PANEL)
    fits = [staggered().fit(), staggered().fit("twfe"), other]
    assert row(fits, "Fixed effects") == ["", "id and t", "id and t"]
