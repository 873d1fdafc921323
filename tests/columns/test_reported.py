"""Faults that are handled, and reported in a warning and under the summary."""

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from tests.helpers import ADDITIVE, INTERACTED, assert_same, fit, noted, quietly, refused


@pytest.mark.parametrize("nullable", [False, True])
def test_missing_values_give_one_sample(data, nullable):
    gappy = data.astype({"w": float, "state": float})
    for start, name in enumerate(["dY", "M", "x1", "x2", "w", "state", "region"]):
        gappy.loc[[3 * start, 3 * start + 1, 3 * start + 2], name] = np.nan
    gappy = gappy.convert_dtypes() if nullable else gappy
    formula = "dY ~ G + bs(M, df=4) + center(x1) + I(x2 > 1) + region"
    options = {"weights": "w", "cluster": "state"}
    counts = r"21 of 600 units .*dY: 3, .*M: 3, x1: 3, x2: 3, state: 3, w: 3"
    res = noted(lambda: fit(gappy, formula, **options), md.DataWarning, counts.replace(", ", ".*"))
    assert res.nobs == 579
    assert list(res.influence.index) == list(range(21, 600))
    assert_same(res, fit(data.iloc[21:], formula, **options))
    with refused("missing values.*missing='drop'"):
        fit(gappy, formula, missing="raise")


def test_blank_labels_and_zero_weights(data):
    blank = data.assign(region=data.region.mask(data.index < 5, ""))
    noted(lambda: fit(blank, f"{ADDITIVE} + region"), md.DataWarning, "region: 5")
    res = noted(lambda: fit(data, weights=1.0 * (data.index >= 5)), None, "5 units of zero weight")
    assert_same(res, fit(data.iloc[5:]))


@pytest.mark.parametrize("formula", [ADDITIVE, INTERACTED])
def test_collinear_terms_are_dropped_and_named(data, formula):
    twins = data.assign(x2=1 - data.x1)
    res = noted(lambda: fit(twins, formula), md.DataWarning, "outcome model as collinear.*: x2")
    assert_same(res, fit(data, formula.replace(" + x2", "")))
    assert "x2" not in res.working_models["propensity"].params


def test_collinear_within_one_arm(data):
    flat = data.assign(x2=data.x2 * (1 - data.G))
    res = noted(lambda: fit(flat, "dY ~ G*(M + x1 + x2)"), md.DataWarning, "among the treated: x2")
    assert np.isfinite(res.bse).all()
    with refused("cannot predict for .* treated units: x2"):
        fit(data.assign(x2=data.x2 * data.G), "dY ~ G*(M + x1 + x2)")


def test_poor_overlap(data):
    apart = data.assign(x1=data.x1 + 4.5 * data.G)
    pattern = "Poor overlap in the propensity model: the largest weight is .* effective sample size"
    noted(lambda: fit(apart), md.OverlapWarning, pattern)


@pytest.mark.parametrize("level", ["aaa", "zzz"])  # the reference level, and another
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_level_only_among_controls(data, level, link):
    alone = (data.G == 0) & (data.index < 40)
    odd = data.assign(region=data.region.mask(alone, level))
    options = {"formula": f"{ADDITIVE} + region", "link": link}
    pattern = f"{alone.sum()} controls with values seen only among controls.*zero odds"
    res = noted(lambda: fit(odd, method="ipw", **options), None, pattern)
    without = fit(data[~alone], method="ipw", **options)
    np.testing.assert_allclose(res.params, without.params)
    np.testing.assert_allclose(res.bse, without.bse, rtol=1e-3)
    with quietly():
        np.testing.assert_allclose(
            fit(odd, **options).params, fit(data[~alone], **options).params, atol=0.01
        )


def test_few_clusters_and_few_units(data):
    groups = data.state % 4 + 4 * data.G * (1 + data.state % 8 // 4)
    pattern = "12 in all, 8 with treated units and 4 with controls"
    noted(lambda: fit(data, cluster=groups), None, pattern)
    few = pd.concat([data[data.G == 0], data[data.G == 1].head(6)])
    noted(lambda: fit(few), None, "Few units: 6 treated")


def test_total_effect_near_zero(data):
    res = fit(data.assign(dY=data.dY - data.G * (fit(data).params["total"] - 0.05)))
    with pytest.warns(md.InferenceWarning, match="unbounded"):
        proportion = res.proportion_mediated()
    assert proportion.estimate == res.params["indirect"] / res.params["total"] > 1
    assert (proportion.ci_lower, proportion.ci_upper, proportion.bounded) == (
        -np.inf,
        np.inf,
        False,
    )
    assert "unbounded" in str(res.summary())


def test_warnings_point_at_the_callers_line(data):
    with pytest.warns(md.DataWarning) as caught:
        md.MediatedDiD.from_formula(ADDITIVE, data.assign(x1=data.x1.mask(data.index == 0)))
    assert caught[0].filename == __file__
