import numpy as np
import pytest
import statsmodels.formula.api as smf

import mediatedid as md
from tests.helpers import quietly, refused

CHANGE, BASELINE = "I(M - pre(M))", "M + pre(M)"


def test_seeds_give_the_data_of_the_first_release():
    data = md.datasets.simulate_staggered(50, 4, seed=1)
    assert data.Y.sum() == pytest.approx(147.49476710673025, abs=1e-10)


@pytest.mark.parametrize(
    ("selection", "right", "wrong"),
    [(None, CHANGE, "M"), ("level", CHANGE, BASELINE), ("baseline", BASELINE, CHANGE)],
)
def test_each_kind_of_selection_has_its_formula(selection, right, wrong):
    options = {"unit_effects": 1, "serial_correlation": 0.4, "selection": selection}
    data = md.datasets.simulate_staggered(30_000, 3, seed=1, **options)
    truth = md.datasets.true_staggered_effects(3).loc[(2, 3)]
    pair = data[(data["first"] != 3) & (data.t != 2)]

    def errors(term):
        with quietly():
            res = md.MediatedDiD.from_panel(f"Y ~ G + {term} + x", pair, "id", "t").fit()
        return abs(res.params - truth) / res.bse

    assert errors(right).max() < 3
    assert errors(wrong).max() > 5


def test_serial_correlation():
    data = md.datasets.simulate_staggered(20_000, 3, seed=1, serial_correlation=0.6)
    shocks = data[data["first"] == 0].eval("e = M - 0.5 * x").pivot(index="id", columns="t").e
    np.testing.assert_allclose(shocks.cov().iloc[0], [1, 0.6, 0.36], atol=0.04)


def test_cross_sections_have_their_true_effects_once_weighted():
    data = md.datasets.simulate_cross_sections(60_000, 3, seed=1, cohorts=[3], weights=True)
    truth = md.datasets.true_cross_section_effects(3, cohorts=[3]).loc[(3, 3)]
    data = data.assign(now=data.G * (data.t == 3))
    target, others = data[data.now == 1], data[data.now == 0]

    def effect(formula, weights):
        untreated = smf.ols(formula, others).fit().predict(target)
        return np.average(target.Y - untreated, weights=weights)

    assert effect("Y ~ G + t*x", target.w) == pytest.approx(truth.total, abs=0.04)
    assert effect("Y ~ G + t*x + M", target.w) == pytest.approx(truth.direct, abs=0.04)
    assert effect("Y ~ G + t*x", None) > truth.total + 0.1
    drift = data.groupby(["G", "t"]).x.mean().unstack().diff(2, axis=1)[3]
    np.testing.assert_allclose(drift, [0, 0.4], atol=0.03)


def test_states_adopt_as_wholes():
    data = md.datasets.simulate_cross_sections(2000, 4, seed=1, states=20)
    assert (data.groupby("state")["first"].nunique() == 1).all()
    assert set(data["first"]) == {0, 2, 3, 4}


def test_bad_options():
    with refused("'level', 'baseline'"):
        md.datasets.simulate_staggered(10, selection="dip")
    with refused("standard deviation"):
        md.datasets.simulate_staggered(10, unit_effects=-1)
    with refused("periods from 2 to 2"):
        md.datasets.simulate_cross_sections(10, cohorts=[3])
