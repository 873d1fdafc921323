"""Untidy data that must give the result of the clean data, at every entry point."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import mediatedid as md
from tests.helpers import ADDITIVE, assert_same, fit, refused, to_long

SIDE = "G + M + x + I(age**2) + region"


@pytest.fixture(scope="module")
def panel():
    rows = md.datasets.simulate_staggered(900, 2, seed=1)
    rng = np.random.default_rng(0)
    return rows.assign(
        G=(rows["first"] > 0) * rows.G,
        M=1 * (rows.M > 0),
        x=rows.x.astype("float32").astype(float),
        age=rng.integers(18, 65, 900)[rows.id],
        region=rng.choice(["east", "north", "west"], 900)[rows.id],
        state=rows.id % 40,
        fold=rows.id % 3,
    )


def wide(rows):
    return rows[rows.t == 2].assign(Y=rows.Y.diff())


def two_period(entry):
    def build(rows, **options):
        return md.MediatedDiD.from_formula(f"Y ~ {SIDE}", rows, **options)

    return wide, lambda rows, **options: entry(build(rows, **options))


def long(cls):
    def run(rows, **options):
        return cls.from_panel(f"Y ~ {SIDE}", rows, "id", "t", **options).fit(cluster="state")

    return pd.DataFrame.copy, run


LEARNERS = LinearRegression(), LogisticRegression(solver="newton-cholesky", tol=1e-12)
ENTRIES = {
    "fit": two_period(lambda model: model.fit(cluster="state")),
    "controlled": two_period(lambda model: model.fit_controlled(cluster="state")),
    "crossfit": two_period(lambda model: model.fit_crossfit(*LEARNERS, folds="fold")),
    "panel": long(md.MediatedDiD),
    "staggered": long(md.StaggeredMediatedDiD),
}
UNTIDY = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "string index": lambda d: d.set_axis([f"row {i}" for i in range(len(d))]),
    "duplicated index": lambda d: d.set_axis(np.zeros(len(d), dtype=int)),
    "indexed by unit and time": lambda d: d.set_index(["id", "t"]),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "polars": pl.from_pandas,
    "polars categories": lambda d: pl.from_pandas(d).cast({"region": pl.Categorical}),
    "narrow": lambda d: d.astype({"age": "int8", "G": "int8", "M": "uint8", "x": "float32"}),
    "bool": lambda d: d.astype({"G": bool, "M": "boolean"}),
    "float": lambda d: d.astype({"G": float, "M": float}),
    "string ids": lambda d: d.assign(id="p" + d.id.astype(str), state=d.state.astype(str)),
    "huge ids": lambda d: d.assign(id=d.id + 2**60, state=(d.state + 2**60).astype("Int64")),
    "dates": lambda d: d.assign(t=pd.to_datetime((2000 + d.t).astype(str))),
    "periods": lambda d: d.assign(t=pd.PeriodIndex((2000 + d.t).astype(str), freq="Y")),
    "ordered time": lambda d: d.assign(t=pd.Categorical.from_codes(d.t - 1, ["pre", "post"], True)),
    "unused categories": lambda d: d.assign(
        region=pd.Categorical(d.region, ["moon", "east", "north", "west"])
    ),
    "padded labels": lambda d: d.assign(region=d.region.mask(d.id % 2 == 0, d.region + " ")),
    "spare columns": lambda d: d.assign(C=1, I="a", np=np.nan, post=None, weights=-1, Q=2j),
    "200 unused": lambda d: d.join(pd.DataFrame(np.nan, d.index, range(200))),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("fault", UNTIDY)
def test_untidy_frame(panel, entry, fault):
    shape, run = ENTRIES[entry]
    untidy = UNTIDY[fault](shape(panel))
    before = untidy.clone() if isinstance(untidy, pl.DataFrame) else untidy.copy()
    assert_same(run(untidy), run(shape(panel)), rtol=1e-7)
    assert untidy.equals(before)


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("labels", [("Control", "Treated"), (1, 2), (2, 1), (1, 0)])
@pytest.mark.parametrize("dtype", [None, "category"])
def test_labelled_treatment(panel, entry, labels, dtype):
    shape, run = ENTRIES[entry]
    clean = shape(panel)
    labelled = clean.assign(G=pd.Series(clean.G.map(dict(enumerate(labels))), dtype=dtype))
    assert_same(run(labelled, treated=labels[1]), run(clean))
    with refused("treated='other' does not occur"):
        run(labelled, treated="other")
    if 0 not in labels:
        with refused(f"has the labels {min(labels)!r}, {max(labels)!r}.*treated="):
            run(labelled)


def test_bool_outcome(data):
    expected = fit(data.assign(dY=1.0 * (data.dY > 1)))
    assert_same(fit(data.assign(dY=data.dY > 1)), expected)
    assert_same(fit(data, "I(dY > 1) ~ G + M + x1 + x2"), expected)
    rows = to_long(data)
    panel = md.MediatedDiD.from_panel("I(Y > 1) ~ G + M + x1 + x2", rows, "id", "t").fit()
    assert_same(panel, fit(data.assign(dY=1.0 * (data.Y1 > 1) - (data.Y0 > 1))))


def test_a_level_that_vanishes_with_dropped_rows(data):
    gappy = data.assign(x1=data.x1.mask(data.region == "east"), region=pd.Categorical(data.region))
    with pytest.warns(md.DataWarning, match="missing values") as caught:
        res = fit(gappy, f"{ADDITIVE} + region")
    assert len(caught) == 1
    assert_same(res, fit(data[data.region != "east"], f"{ADDITIVE} + region"))


def test_callers_names(data):
    C, I, cutoff = 3, np.eye(2), 0.5  # noqa: E741, F841

    def half(values):
        values /= 2  # even a function that writes to its argument is harmless
        return values

    odd = data.rename(columns={"M": "weeks worked", "x1": "âge", "x2": "C", "G": "np"})
    formula = 'dY ~ Q("np") + half(Q("weeks worked")) + âge + np.abs(C) + C(region) + I(C > cutoff)'
    res = md.MediatedDiD.from_formula(formula, odd, treatment="np", mediator="weeks worked").fit()
    assert_same(res, fit(data, "dY ~ G + M + x1 + np.abs(x2) + region + I(x2 > 0.5)"))
    assert (odd["weeks worked"] == data.M).all()


def test_roles_come_from_the_syntax_not_from_substrings(data):
    renamed = data.rename(columns={"x1": "GDP", "x2": "M2"}).assign(
        region=data.region.replace("east", "M")
    )
    res = fit(renamed, "dY ~ G + M + GDP + M2 + I(region == 'M')")
    assert_same(res, fit(data, f"{ADDITIVE} + I(region == 'east')"))


@pytest.mark.parametrize(
    "formula",
    [
        "dY ~ C(G)*M*(x1 + x2)",
        "dY ~ 0 + C(G) + C(G):(M*(x1 + x2))",
        "dY ~ C(G, Sum)*center(M)*(standardize(x1) + x2)",
        "dY ~ I(G == 1)*M*(x1 + x2)",
        "dY ~ G*M*(x1 + x2) - G:M + I(G*M)",
        "I(Y1 - Y0) ~ (x2 + x1)*M*G",
    ],
)
def test_spellings_of_one_model(data, formula):
    assert_same(fit(data, formula), fit(data, "dY ~ G*M*(x1 + x2)"))


@pytest.mark.parametrize("formula", ["dY ~ G + M + x1 + I(x1**2)", "dY ~ G*M*(x1 + I(x1**2))"])
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 2000)])
@pytest.mark.parametrize("cluster", [None, "state"])
def test_units_of_a_covariate(data, formula, scale, shift, cluster):
    moved = data.assign(x1=data.x1 * scale + shift)
    assert_same(
        fit(moved, formula, cluster=cluster), fit(data, formula, cluster=cluster), rtol=1e-7
    )


def test_subset_and_arrays_go_by_position(data):
    shuffled = data.sample(frac=1, random_state=0)
    keep = shuffled.x1 > -1
    expected = fit(shuffled[keep], weights="w", cluster="state")
    for subset in (keep, keep.to_numpy(), "keep", shuffled.index[keep]):
        arrays = {"weights": shuffled.w.to_numpy(), "cluster": list(shuffled.state)}
        assert_same(fit(shuffled.assign(keep=keep), subset=subset, **arrays), expected)
    with refused("index in another order"):
        fit(shuffled, weights=data.w)


def test_later_changes_to_the_frame_do_not_reach_the_model(data):
    expected = fit(data, cluster="state")
    model = md.MediatedDiD.from_formula(ADDITIVE, data)
    data["state"] = 0
    data["dY"] = 0.0
    assert_same(model.fit(cluster="state"), expected)
