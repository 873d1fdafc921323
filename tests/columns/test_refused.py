"""Input for which no number is valid, at every entry point."""

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from tests.helpers import ADDITIVE, assert_same, fit, quietly, refused, to_long


def wide(data, side, cluster=None, **options):
    return fit(data, f"dY ~ {side}", cluster=cluster, **options)


def long(cls):
    def run(data, side, cluster=None, **options):
        rows = to_long(data)
        if cls is md.StaggeredMediatedDiD:
            rows["G"] *= rows.t == 2001
        return cls.from_panel(f"Y ~ {side}", rows, "id", "t", **options).fit(cluster=cluster)

    return run


def text(values, first):
    return [first, *values.round(1).astype(str)[1:]]


def among_treated(data):
    return (data.G == 1) & (data.index < 30)


SIDE = "G + M + z"
FAULTS = {
    "thousands": (
        lambda d: {"z": text(d.x1, "1,234")},
        SIDE,
        "'z' holds numbers stored as text, such as '1,234'",
    ),
    "decimal comma": (lambda d: {"z": "3,5"}, SIDE, "such as '3,5'.*decimal="),
    "stata dot": (lambda d: {"z": text(d.x1, ".")}, SIDE, r"such as '\.'"),
    "NA": (lambda d: {"z": text(d.G, "NA")}, SIDE, "such as 'NA'"),
    "numbers and text": (lambda d: {"z": ["n/a", *d.x1[1:]]}, SIDE, "such as 'n/a'"),
    "value labels": (
        lambda d: {"z": pd.Categorical(["refused", *d.w[1:]])},
        SIDE,
        "mixes numbers with value labels",
    ),
    "date": (
        lambda d: {"z": pd.to_datetime(d.state, unit="D")},
        SIDE,
        "'z' holds dates, such as 1970",
    ),
    "date as text": (lambda d: {"z": "31/12/2020"}, SIDE, "'z' holds dates"),
    "infinite": (lambda d: {"z": d.x1.replace(d.x1[0], np.inf)}, SIDE, "'z' is infinite in 1 of"),
    "log of zero": (
        lambda d: {"z": d.state},
        "G + M + np.log(z)",
        "infinite .* where z = 0.*log1p",
    ),
    "log of negative": (lambda d: {}, "G + M + np.log(x1)", r"not a number \(NaN\)"),
    "treated level": (
        lambda d: {"z": d.region.mask(among_treated(d), "moon")},
        SIDE,
        "'z' takes the level 'moon' only among the treated",
    ),
    "treated dummy": (
        lambda d: {"z": among_treated(d)},
        SIDE,
        r"only among the treated \(through z\)",
    ),
    "treated cell": (
        lambda d: {"z": (d.x1 > 0) & ((d.G == 1) | (d.w > 1))},
        "G + M + z*C(w)",
        "only among the treated",
    ),
    "separation": (lambda d: {"z": d.G + d.state / 100}, SIDE, "perfect separation"),
    "mediator separates": (lambda d: {"M": d.G * (1 + d.state)}, "G + M", "perfect separation"),
    "mediator as covariate": (
        lambda d: {"z": d.state, "M": 2 * d.state},
        SIDE,
        "mediator is collinear",
    ),
    "empty column": (lambda d: {"z": np.nan}, SIDE, r"No unit is left.*\(z: 600\)"),
    "constant mediator": (lambda d: {"M": 2}, "G + M", "mediator 'M' is constant"),
    "no treatment": (lambda d: {}, "M + x1", "treatment 'G' is not on the right side"),
    "no mediator": (lambda d: {}, "G + x1", "mediator 'M' is not on the right side"),
    "misspelt": (lambda d: {}, "G + M + regoin", "'regoin' is not a column.*Did you mean 'region'"),
    "wider than sample": (
        lambda d: {"z": d.index},
        "G + M + C(z)",
        r"602 columns \('C\(z\)' alone gives 599",
    ),
    "patsy power": (lambda d: {}, "G + M + x1**2", r"Write I\(x1\*\*2\)"),
    "stata power": (lambda d: {}, "G + M + I(x1^2)", r"For a power"),
    "unknown function": (lambda d: {}, "G + M + log(w)", r"write np\.log"),
    "syntax": (lambda d: {}, "G + M + (x1", "Cannot read the formula"),
    "label of treatment": (lambda d: {}, "I(G == 'yes') + M", "same with and without treatment"),
}
ENTRIES = pytest.mark.parametrize(
    "run",
    [wide, long(md.MediatedDiD), long(md.StaggeredMediatedDiD)],
    ids=["wide", "panel", "staggered"],
)


@ENTRIES
@pytest.mark.parametrize("fault", FAULTS)
def test_fault(data, run, fault):
    columns, side, message = FAULTS[fault]
    with quietly(), refused(message):
        run(data.assign(**columns(data)), side)


@ENTRIES
def test_arms_weights_and_clusters(data, run):
    with refused("leaves 0 treated|No unit is seen"):
        run(data.assign(G=0), "G + M")
    with refused(r"takes 3 values \(0, 1, 2\)|takes 0, 1, 2"):
        run(data.assign(G=data.w - 1), "G + M")
    with refused("treated are all in a single cluster"):
        run(data.assign(state=data.state.mask(data.G == 1, 99)), "G + M", cluster="state")
    with refused("'w' is -1 in row 0"):
        run(data.assign(w=data.w.mask(data.index == 0, -1)), "G + M", weights="w")
    with refused(r"weights must be .* length .* shape \(5,\)"):
        run(data, "G + M", weights=np.ones(5))
    with refused(r"cluster must be .* length .* shape \(5,\)"):
        run(data, "G + M", cluster=np.ones(5))
    with refused("Did you mean 'state'"):
        run(data, "G + M", cluster="sate")


def test_design_wider_than_5000_columns_is_never_built():
    data = md.datasets.simulate(200_000, seed=1).assign(person=lambda d: d.index // 2)
    with refused("100,002 columns.*at most 5,000"):  # built, it would take 160 GB
        fit(data, "dY ~ G + M + C(person)")


def test_formula_traps(data):
    with refused(r"Write I\(Y1 - Y0\)"):
        fit(data, "Y1 - Y0 ~ G + M")
    with refused("needs an outcome"):
        fit(data, "G + M")
    with refused("both sides"):
        fit(data, "dY ~ G + M + dY")
    with refused("'region' must be numeric"):
        fit(data, "region ~ G + M")
    with refused("needs from_panel"):
        fit(data, "dY ~ G + M + pre(M)")
    outside = data.x1.to_numpy()  # noqa: F841
    with refused("'outside', which is not a column"):
        md.MediatedDiD.from_formula("dY ~ G + M + I(x2 * outside)", data)
    with refused("several columns named 'x1'"):
        fit(data.rename(columns={"Y0": "x1"}))
    with refused("must be a pandas or polars DataFrame"):
        fit(data.to_numpy())


def test_numeric_text_is_accepted_as_declared_categories(data):
    codes = data.assign(w=data.w.astype(str))
    assert_same(fit(codes, f"{ADDITIVE} + C(w)"), fit(data, f"{ADDITIVE} + C(w)"))
