"""The first stage, earlier stages' models, and fits with no propensity."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

import mediatedid as md
from mediatedid.estimands.natural import NaturalEffects
from mediatedid.estimands.shares import subsets
from mediatedid.working.base import OddsOptions
from mediatedid.working.means import value
from mediatedid.working.parametric import Parametric
from tests.helpers import INTERACTED, fit, quietly, refused


def interacting(n, seed=4):
    """Two mediators whose product matters, and their true ordered shares."""
    rng = np.random.default_rng(seed)
    x, e, u, v = rng.standard_normal((4, n))
    g = rng.random(n) < expit(0.4 * x)
    first = 0.3 * x + e, 0.3 * x + 0.4 + 1.25 * e

    def change(a, g):
        b = 0.8 * a + 0.3 * g + u
        return x + 0.5 * (a + b + a * b)

    ladder = [change(first[0], 0), change(first[1], 0), change(first[1], 1)]
    a = np.where(g, first[1], first[0])
    columns = {"M1": a, "M2": 0.8 * a + 0.3 * g + u, "dY": change(a, g) + g + v}
    return pd.DataFrame({"x": x, "G": g, **columns}), np.diff([y[g].mean() for y in ladder])


@pytest.mark.parametrize(
    ("method", "normalize"),
    [("dr", False), ("dr", True), ("ipw", True), ("imputation", False), ("regression", False)],
)
def test_first_stage_is_the_total_effect_on_the_mediator(data, method, normalize):
    with quietly():
        found = fit(data, weights="w", method=method, normalize=normalize).first_stage()
    options = {"mediator": "Y0", "trend": "x1 + x2", "weights": "w", "normalize": normalize}
    with quietly():
        res = fit(data, "M ~ G + Y0 + x1 + x2", method=method, **options)
    assert found.params["M"] == pytest.approx(res.params["total"])
    assert found.bse["M"] == pytest.approx(res.bse["total"])


@pytest.mark.parametrize("formula", [INTERACTED, "dY ~ G*M + x1 + x2"])
@pytest.mark.parametrize("method", ["dr", "ipw"])
def test_outcome_only_is_imputation_without_notes(data, formula, method):
    few = pd.concat([data[data.G == 0], data[data.G == 1].head(2)])
    few.loc[few.G == 1, "M"] = 0.3
    model = md.MediatedDiD.from_formula(formula, few)
    sample = model._default.workshop(model._study).samples(0)[0].sample
    models = Parametric(sample, OddsOptions(trim=0.9), outcome_only=True).without([])
    ladder = [value(score) for score in NaturalEffects(imputes=method == "dr")(models)]
    delta = smf.ols(formula.replace("G*", ""), few[few.G == 0]).fit()
    if formula == INTERACTED:
        assert ladder[1] == pytest.approx(delta.predict(few[few.G == 1]).mean())
    assert ladder == [value(score) for score in NaturalEffects(reweights=False)(models)]
    assert models.findings == []
    odds = models.odds(1, 0)
    assert (odds.values.sum(), odds.slopes) == (pytest.approx(2), ())


def test_shares_are_right_when_mediators_interact():
    data, truth = interacting(60_000)
    with quietly():
        shares = fit(data, "dY ~ G*(M1*M2 + x)", mediator=["M1", "M2"]).by_mediator()
    assert (abs(shares.params - truth) < 3 * shares.bse).all()
    assert shares.bse.max() < 0.04


def test_average_shares_equal_the_mean_over_orders(data):
    data = data.assign(M2=data.Y0, M3=data.Y1 > 1)
    formula, names = "dY ~ G*(M*M2 + M3 + x1)", ["M", "M2", "M3"]
    with quietly():
        each = [fit(data, formula, mediator=list(o)).by_mediator() for o in permutations(names)]
        found = fit(data, formula, mediator=names).by_mediator(order="average")
    np.testing.assert_allclose(found.params, sum(s.params[names] for s in each) / 6, atol=1e-7)
    # The jackknife's influence values are linear too.
    order = sum(s.influence[names] for s in each) / 6
    np.testing.assert_allclose(found.influence, order, atol=1e-5)
    with refused("7 mediators needs 128"):
        subsets("abcdefg")


def test_a_covariate_inside_a_mediators_factor_stays_at_earlier_stages(data):
    hidden = "dY ~ G + M + I(Y0 * x1)"
    options = {"mediator": ["M", "Y0"], "method": "ipw"}
    with quietly():
        shares = fit(data, hidden, **options).by_mediator()
        assert shares.params["M"] == pytest.approx(
            fit(data, "dY ~ G + M + x1", method="ipw").params["indirect"]
        )
        total = fit(data, "dY ~ G + I(M * x1)", method="regression").params["total"]
    assert total == pytest.approx(smf.ols("dY ~ G + x1", data).fit().params["G"])


@pytest.mark.parametrize("learned", [False, True])
def test_a_narrow_propensity_leaves_the_trend_alone(data, learned):
    def estimate(**sides):
        model = md.MediatedDiD.from_formula("dY ~ G*(M + x1 + x2)", data, propensity="x1", **sides)
        with quietly():
            return (
                model.fit_crossfit(Ridge(), LogisticRegression(), seed=1)
                if learned
                else model.fit()
            )

    np.testing.assert_allclose(estimate().params, estimate(trend="x1 + x2").params)
