"""A fit does what was asked, or says that it did not, under every estimator."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import mediatedid as md
from tests.helpers import assert_same, refused

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
METHODS, REGRESSIONS = ["dr", "two_stage", "twfe"], ["two_stage", "twfe"]
PANEL = md.datasets.simulate_staggered(400, 6, seed=1).query("first != 2").reset_index(drop=True)
PANEL["z"] = np.random.default_rng(0).normal(size=len(PANEL))
FORMULA = "Y ~ G + diff(M)"


def model(data=PANEL, more="", **options):
    build = md.StaggeredMediatedDiD.from_panel
    return build(FORMULA + more, data, "id", "t", window=(0, None), **options)


def overall(method, *args, **options):
    return model(*args, **options).fit(method).aggregate()


@pytest.mark.parametrize("library", ["polars", "pyarrow", "pandas", "arrow-backed"])
def test_a_model_keeps_its_own_copy_of_the_columns_in_use(library):
    arrays = {name: PANEL[name].to_numpy().copy() for name in PANEL} | {"w": 1.0 + PANEL["id"] % 3}
    arrays["w"] = arrays["w"].to_numpy().copy()
    expected = model(pd.DataFrame(arrays), weights="w").fit()
    if library == "pandas":
        frame = pd.DataFrame(arrays, copy=False)
    elif library == "polars":
        frame = pytest.importorskip("polars").DataFrame(arrays)
    else:
        frame = pytest.importorskip("pyarrow").table(arrays)
        frame = frame if library == "pyarrow" else frame.to_pandas(types_mapper=pd.ArrowDtype)
    built = model(frame, weights="w")
    for name in ("Y", "M", "w"):
        arrays[name] **= 2
    assert_same(built.fit(), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("absorb", "by"), [("county", "state"), ("job", "state"), ("pair", "pair")]
)
def test_clusters_are_no_finer_than_the_groups_that_are_treated(method, absorb, by):
    rng = np.random.default_rng(0)
    state, t, part = rng.integers([40, 2, 5], size=(6000, 3)).T
    data = pd.DataFrame({"state": state, "t": t, "county": 5 * state + part, "job": part})
    data = data.assign(pair=state // 2, G=(state < 20) * t, M=rng.normal(size=6000))
    data["Y"] = rng.normal(rng.normal(size=(40, 2))[state, t])
    built = md.MediatedDiD.from_cross_sections("Y ~ G*M", data, "t", group="state", absorb=absorb)
    assert_same(built.fit(method), built.fit(method, cluster=by))


@pytest.mark.parametrize("outcome", ["np.log(Y)", "np.log1p(Y)"])
def test_growth_of_a_logarithm_is_a_finding(outcome):
    with pytest.warns(md.DataWarning, match="a logarithm already"):
        md.StaggeredMediatedDiD.from_panel(
            f"{outcome} ~ G + diff(M)", PANEL.eval("Y = Y + 30"), "id", "t", scale="ratio"
        )


def test_the_advice_on_treatment_that_switches_off_is_safe():
    rng, joins = np.random.default_rng(0), np.arange(4000) < 2000
    mediator = rng.normal(size=(4000, 3))
    treated = np.column_stack([0 * joins, joins, joins & (mediator[:, 1] > 0)])
    unit, t = np.indices(treated.shape).reshape(2, -1)
    columns = {"G": treated, "M": mediator, "Y": rng.normal(mediator)}  # no effect at all
    data = pd.DataFrame({"id": unit, "t": t, **{k: v.ravel() for k, v in columns.items()}})
    with refused("ever having been treated, or keep only the periods before"):
        model(data)
    for mended in (data.assign(G=data.groupby("id")["G"].cummax()), data.query("t < 2")):
        assert (overall("dr", mended).pvalues > 0.01).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("term", "values"),
    [("diff(c)", "t**2"), ("diff(c)", "id + 2 * t"), ("diff(c)", "3 * z + t"), ("c", "2 * x")],
)
def test_a_collinear_control_is_dropped_and_named(method, term, values):
    data = PANEL.assign(c=1.0 * PANEL.eval(values))
    res = overall(method, data, f" + x + diff(z) + {term}")
    assert_same(res, overall(method, data, " + x + diff(z)"), 1e-6)
    (found,) = (note for note in res.notes if note.code == "collinear")
    assert found.rstrip(".)").endswith("c")
    assert "unchecked" not in [note.code for note in res.notes]


@pytest.mark.parametrize("method", REGRESSIONS)
def test_a_covariate_that_settles_the_treatment_is_named(method):
    with refused("cohort_name"):
        model(PANEL.assign(cohort_name=PANEL["first"]), " + C(cohort_name)").fit(method)


@pytest.mark.parametrize("method", REGRESSIONS)
@pytest.mark.parametrize("blank", ["t == 1", "t == 1 and id % 3 == 0", "t > 2"])
def test_a_covariate_may_be_blank_in_some_periods(method, blank):
    data = PANEL.assign(x=PANEL["x"].mask(PANEL.eval(blank)))
    assert_same(overall(method, data, " + x"), overall(method, PANEL, " + x"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("blank", ["id % 5 == 0", "id % 7 == t"])
def test_mediators_that_are_tried_one_by_one_share_their_sample(method, blank):
    gaps = PANEL.eval(blank)
    data = PANEL.assign(z=PANEL["z"].mask(gaps))
    each = (
        model(data, " + diff(z)", mediator=["M", "z"]).fit(method, each_mediator=True).aggregate()
    )
    alone = overall(method, data.assign(M=data["M"].mask(gaps)))
    np.testing.assert_allclose(each.params["M"], alone.params)
    assert each.params["z", "total"] == pytest.approx(alone.params["total"])


def test_a_changing_covariate_is_not_frozen_silently():
    with pytest.warns(md.DataWarning, match=r"write diff\(z\)"):
        res = model(more=" + z").fit("twfe")
    for each in (res, model(more=" + z").fit("two_stage")):
        assert "as diff(z) would" in " ".join(str(each.table()).split())
    assert "diff(" not in str(model(more=" + x").fit("twfe").table())


@pytest.mark.parametrize("method", REGRESSIONS)
def test_first_values_from_different_periods_are_not_mixed_silently(method):
    data, late = PANEL.eval("age = 40 + x + t"), PANEL.eval("t == 1 and first > 0")
    for gaps in (data[~late], data.assign(age=data["age"].mask(late))):
        assert "mixed_baselines" in [note.code for note in model(gaps, " + age").fit(method).notes]
    for fine in (model(data, " + age"), model(data[~late], " + x")):
        assert "mixed_baselines" not in [note.code for note in fine.fit(method).notes]


def test_a_loss_names_the_one_outcome_that_has_it():
    data = PANEL.assign(late=PANEL["Y"].where(PANEL["t"] > 2))
    with pytest.warns(md.DataWarning, match="when late is first measured"):
        md.StaggeredMediatedDiD.from_panel("Y + late ~ G + diff(M)", data, "id", "t")


@pytest.mark.parametrize("method", METHODS)
def test_stray_spaces_do_not_split_a_unit(method):
    padding = np.where((PANEL["t"] > 3) & (PANEL["id"] % 4 == 0), " ", "")
    assert_same(
        overall(method, PANEL.assign(id=PANEL["id"].astype(str) + padding)), overall(method)
    )


def many(count, stem):
    return pd.DataFrame(np.ones((50, count))).add_prefix(stem)


TOO_LARGE = {
    "bootstrap": lambda: model().fit(cov_type="bootstrap", reps=10**9),
    "wild": lambda: model().fit(cov_type="wild", reps=10**9),
    "bands": lambda: model().fit().conf_int(uniform=True, reps=10**9),
    "repeats": lambda: model().fit_crossfit(
        LinearRegression(), LogisticRegression(), repeats=10**9
    ),
    "digits": lambda: model().fit().table(digits=10**9),
    "fits": lambda: md.MediatedDiD.from_formula(
        f"{' + '.join(many(300, 'y'))} ~ G + {' + '.join(many(100, 'm'))}",
        many(300, "y").join(many(100, "m")).assign(G=1),
        mediator=list(many(100, "m")),
    ),
    "columns": lambda: model(
        md.datasets.simulate_staggered(300, 30, seed=1).eval("c = id % 200"), " + C(c)"
    ).fit("two_stage"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_job_beyond_the_limits_is_refused_with_its_size(name):
    with pytest.raises(md.EstimationError, match=r"asks for [\d,]+ .*, and the limit is"):
        TOO_LARGE[name]()


def test_a_very_long_expression_is_refused():
    with refused("Compute it first"):
        model(more=f" + I({' + '.join(['x'] * 10_000)})")


@pytest.mark.parametrize("method", REGRESSIONS)
def test_a_trend_for_each_unit_is_refused_at_once(method):
    with refused("cannot have a trend of its own"):
        model(more=" + C(id):t").fit(method)


def test_a_file_cannot_ask_for_more_draws_than_a_fit(tmp_path):
    model().fit(cov_type="wild", seed=1).save(path := tmp_path / "fit.mdid")
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["results.json"])
    document["wild"]["reps"] = 10**9
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"results.json": json.dumps(document)}).items():
            archive.writestr(name, content)
    with refused("asks for 1,000,000,000 draws"):
        md.load(path)
