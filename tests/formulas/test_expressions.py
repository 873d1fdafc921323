"""A formula means what it means in patsy on the caller's frame, or it is refused."""

import numpy as np
import pandas as pd
import patsy
import pytest

import mediatedid as md
from tests.helpers import ADDITIVE, assert_same, fit, noted, quietly, refused, to_long
from tests.panels.reading import compare, read

SCORE = {"east": 0, "north": 1.0, "west": -2}


@pytest.fixture
def data(data):
    return data.assign(b=data.x2 > 1, c=data.state % 2 == 0, other=np.roll(data.region, 1))


@pytest.mark.parametrize(
    "side",
    [
        "M:b",
        "b/M",
        "M + b:region",
        "M + region.map(SCORE):x1",
        "M + I(region == other)",
        "M + I(region + other)",
        "M + C(C(region), Sum)",
        "M + C(b, levels=[True, False])",
        "M + I(w.astype(str) == '1')",
        "M + I(b & c)",
        "M + C(region, Diff) + C(region, Diff):x1",
        "M + C(w + 2**60)",
        "M + patsy.builtins.C(w, Sum)",
    ],
)
def test_regressors_are_patsys(data, side):
    sample = compare(read(data, f"dY ~ G + {side}", "wide", globals()), None)
    expected = patsy.dmatrix(f"G + {side}", data.assign(G=data.index % 2))
    for arm in sample.arms:
        found = arm.regressors(sample.layouts["outcome"])
        np.testing.assert_allclose(found.matrix(), np.asarray(expected)[arm.ids])
    assert [name.replace("]'", "]") for name in found.names] == expected.design_info.column_names


@pytest.mark.parametrize("dtype", ["int64", "Int64", "uint64", object])
def test_huge_integer_levels_stay_apart(data, dtype):
    huge = data.assign(w=(data.w + 2**60).astype(dtype))
    assert_same(fit(huge, f"{ADDITIVE} + C(w)"), fit(data, f"{ADDITIVE} + C(w)"))


@pytest.mark.parametrize("term", ["I(k**4 / 1e20)", "np.log(k**4)", "I(k**4 > 2e21)", "I(k**-1)"])
def test_whole_numbers_never_overflow(data, term):
    whole = data.assign(k=10_000 * (1 + data.state))
    formula = f"{ADDITIVE} + {term}"
    assert_same(fit(whole, formula), fit(whole.astype({"k": float}), formula))


def test_arithmetic_on_booleans(data):
    numbers = data.astype({"b": int, "c": int})
    for term in ("I(b - c)", "I(b * c)", "np.log1p(b)"):
        assert_same(fit(data, f"{ADDITIVE} + {term}"), fit(numbers, f"{ADDITIVE} + {term}"))
    with refused(r"adds booleans.*I\(a \| b\)"):
        fit(data, f"{ADDITIVE} + I(b + c)")


def test_functions_see_the_callers_index(data):
    data = data.sort_values("x2")
    outside = {"z": data.x1**2, "sorted": data.x1.sort_index()}

    def by_region(values):
        return values.groupby(data.region).transform("median")

    def build(term, **options):
        nonlocal by_region, outside
        return md.MediatedDiD.from_formula(f"{ADDITIVE} + {term}", data, **options).fit()

    data = data.assign(means=by_region(data.x1), total=data.w + outside["z"])
    assert_same(build("by_region(x1)"), build("means"))
    assert_same(build("I(w + outside['z'])"), build("total"))
    assert_same(build("I(w + outside['z'])", subset="x1 > -1"), build("total", subset="x1 > -1"))
    assert_same(build("w.apply(lambda v: v**2)"), build("I(w**2)"))
    with refused("index in another order"):
        build("I(w + outside['sorted'])")
    with refused("values from outside the data"):
        build("I(G * outside['z'].to_numpy())")


def filled(values):
    return values.fillna(0)


@pytest.mark.parametrize("term", ["x1.fillna(0)", "filled(x1)", "np.where(np.isnan(x1), 0, x1)"])
def test_missing_values_that_the_formula_handles_are_kept(data, term):
    gappy = data.assign(x1=data.x1.mask(data.index % 4 == 0))
    ready = gappy.assign(x1=gappy.x1.fillna(0), unknown=gappy.x1.isna())
    res = md.MediatedDiD.from_formula(f"dY ~ G + M + {term} + x1.isna()", gappy).fit()
    assert_same(res, fit(ready, "dY ~ G + M + x1 + unknown"))


def test_other_missing_values_never_reach_the_code(data):
    gappy = data.assign(x1=data.x1.mask(data.index < 9))
    formula = "dY ~ G + M + I(x1 > np.median(x1))"
    res = noted(lambda: fit(gappy, formula), md.DataWarning, r"9 of 600 .*\(x1: 9\)")
    assert_same(res, fit(data.iloc[9:], formula))


def test_text_that_is_only_zero_and_one(data):
    numbers = data.assign(M=1 * (data.M > 0), b=1 * data.b, dY=1 * (data.dY > 1))
    text = numbers.astype(dict.fromkeys(["dY", "G", "M", "b"], str))
    for formula in ("dY ~ G*M + b", "dY ~ G + M + b*x1", "dY ~ G + M + I(b * x1)"):
        assert_same(fit(text, formula), fit(numbers, formula))
    curves = (
        md.MediatedDiD.from_formula("dY ~ G*M + b", d).fit_controlled() for d in (text, numbers)
    )
    assert_same(*curves)


@pytest.mark.parametrize(
    ("side", "covariates"),
    [
        ("G + I(M * x1) + x2", "x2 + x1"),
        ("G + te(cr(M, df=3), cr(x1, df=3))", "cr(x1, df=3)"),
        ("G + I(M * (x1 > 0)):x2", "x2 + I(x1 > 0):x2"),
        ("G + M + I(G * x1)", "x1"),
        ("G + I(M * x1) + np.exp(x1)", "np.exp(x1)"),
    ],
)
def test_a_covariate_inside_another_factor_is_kept(data, side, covariates):
    assert read(data, f"dY ~ {side}", "wide").spec.written("propensity") == covariates
    narrow = read(data, f"dY ~ {side}", "wide", propensity="1").spec
    assert (narrow.written("propensity"), narrow.written("covariates")) == ("1", covariates)


@pytest.mark.parametrize("side", ["propensity", "trend"])
def test_a_covariate_that_misses_the_pseudo_propensity(data, side):
    noted(lambda: fit(data, "dY ~ G + M + x1", **{side: "x1 + x2"}), md.DataWarning, "has x2, so")
    assert not read(
        data, "dY ~ G + M + x1", "wide", pseudo_propensity="M + x2", **{side: "x2"}
    ).notes


@pytest.mark.parametrize(
    ("side", "form", "changed"),
    [
        ("G*M + x1", "level", "G + diff(M) + G:diff(M) + x1"),
        ("G + np.exp(M)*pre(M)", "baseline", "G + diff(np.exp(M))"),
        ("G + I(M * x1)", "level", "G + I(diff(M) * x1)"),
        ("G + diff(M)", "change", "G + diff(M)"),
        ("G + I(np.exp(M) - np.exp(pre(M)))", "change", "G + I(np.exp(M) - np.exp(pre(M)))"),
        ("G + I(M / pre(M))", "other", "G + I(M / pre(M))"),
        ("G + M + diff(M)", "other", "G + M + diff(M)"),
    ],
)
def test_forms(data, side, form, changed):
    spec = read(to_long(data), f"Y ~ {side}").spec
    assert (spec.forms, spec.in_changes()) == ({"M": form}, f"Y ~ {changed}")


def test_the_callers_function_wins_over_an_operator(data):
    def lag(values):
        return values**2

    found = md.MediatedDiD.from_panel("Y ~ G + M + lag(x1)", to_long(data), "id", "t").fit()
    assert_same(found, fit(data, "dY ~ G + M + I(x1**2)"))


@pytest.mark.parametrize(
    ("formula", "hint"),
    [
        ("Y ~ G + M + factor(w)", r"write C\(x\)"),
        ("Y ~ G + M + as.factor(w)", r"write C\(x\)"),
        ("Y ~ G + M + i.w", r"Write C\(w\)"),
        ("Y ~ G + M + L.w", r"Write lag\(w\)"),
        ("Y ~ G##M", r"a\*b for a##b"),
        ("Y ~ G + M + x1 | id + t", "Leave out the fixed effects"),
        ("Y ~ G + M + poly(w, 2)", r"I\(x\*\*2\)"),
        ("Y ~ G + M + w^2", "For a power"),
        ("Y ~ G + M + mystery(w)", "Define or import it"),
        ("diff(Y) ~ G + M", "differenced for you"),
        ("Y ~ G + M + diff(Y)", "both sides"),
        ("Y ~ diff(G) + M", "Write it by itself"),
        ("Y ~ G + M + lag(w, -1)", "whole number of periods"),
        ("Y ~ G + M + diff(w, 2)", r"Write diff\(x\)"),
        ("Y ~ G + M + pre(diff(w))", r"write I\(pre\(x\) - pre\(lag\(x\)\)\)"),
        ("Y ~ G + M + EntityEffects", "Leave out EntityEffects"),
        ("Y ~ G + M + .", "List the covariates"),
        ("Y ~ G + M + x1.mean()", "one value per row"),
    ],
)
def test_hints(data, formula, hint):
    with refused(hint):
        md.MediatedDiD.from_panel(formula, to_long(data), "id", "t")


@pytest.mark.parametrize("operator", ["pre", "post", "lag", "diff"])
def test_operators_need_a_panel(data, operator):
    with refused("needs from_panel"):
        fit(data, f"dY ~ G + M + {operator}(x1)")
    with refused("each row is seen once"):
        read(to_long(data), f"Y ~ G + M + {operator}(x1)", "cross_sections")


def test_other_packages_spellings(data):
    dotted = data.rename(columns={"x1": "log.pop"})
    assert_same(fit(dotted, "dY ~ G + M + log.pop + x2"), fit(data))
    assert_same(
        fit(data, subset="x1 > -1 and region != 'east'"),
        fit(data.query("x1 > -1 and region != 'east'")),
    )
    assert_same(fit(data, cluster=["state"]), fit(data, cluster="state"))
    with refused("Build the model with .*from_formula"):
        md.MediatedDiD(ADDITIVE, data)
    with refused("'sandwich' to HC0"):
        fit(data, cov_type="HC1")
    with refused(r"weights takes one column"):
        fit(data, weights=["w", "state"])
    with refused("holds lists"):
        fit(data.assign(x1=[[1]] * 600))
    with refused("Cannot evaluate subset="):
        fit(data, subset="age > 25")
    with refused("only the default. Name the treatment column with treatment=") as error:
        fit(data.rename(columns={"G": "trained", "w": "GP"}), "dY ~ trained + M")
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize("term", ["C(a):C(z)", "C(a)*C(z)", "one:C(id)"])
def test_too_many_columns_are_refused_before_any_is_built(term):
    place = np.arange(24_000)
    data = md.datasets.simulate(24_000, seed=1)
    data = data.assign(G=place // 6000 % 2, a=place // 12_000, z=place % 3000, id=place, one="only")
    with quietly(), refused("at most 5,000"):
        fit(data, f"dY ~ G + M + {term}")


def test_no_test_rests_on_rounding_noise(data):
    with quietly():
        res = fit(data.assign(dY=data.M))
    assert abs(res.params["direct"]) < 1e-10
    assert pd.isna(res.pvalues["direct"])
