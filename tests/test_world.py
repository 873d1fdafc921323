"""No design, estimator or analysis is biased in a world that keeps only its stated assumptions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import mediatedid as md
from tests import world
from tests.helpers import refused

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD
EFFECTS = ["indirect", "direct", "total"]

#: What every plain difference-in-differences assumes away.
USUAL = frozenset({"cohort trends", "place shocks", "delay", "anticipation", "measurement error"})
#: Cross-sections learn the slope from levels, so nothing hidden may drive those.
IN_ROWS = USUAL | {"unit levels", "place levels", "mediator gaps", "changing mix"}
#: Taking groups' levels out lets them differ, at the price of one slope for all units.
ABSORBING = (IN_ROWS - {"place levels", "mediator gaps", "changing mix"}) | {"covariate slopes"}
TWO_PERIODS = {"periods": 2, "cohorts": (2,)}
SURVEY = {"panel": False, "units": 120_000, "periods": 4, "cohorts": (3, 4)}


class Design(NamedTuple):
    """What a design assumes away, how its world is drawn, and its constructor's options."""

    without: frozenset
    world: dict
    options: dict
    mediator: str = "diff({})"
    by: tuple = ()


DESIGNS = {
    "two periods": Design(USUAL, TWO_PERIODS, {}),
    "a mediator with no past": Design(
        USUAL | {"mediator memory", "mediator gaps"}, TWO_PERIODS, {}, "{}"
    ),
    "pooled periods": Design(
        USUAL, {"periods": 4, "cohorts": (3,)}, {"pre": [1, 2], "post": [3, 4]}
    ),
    "staggered": Design(USUAL, {}, {}),
    "never treated": Design(USUAL, {}, {"control_group": "never", "base_period": "universal"}),
    "anticipation": Design(USUAL - {"anticipation"}, {}, {"anticipation": 1}),
    "mediator's path": Design(USUAL - {"delay"}, {}, {"mediator_path": True}),
    "subgroups": Design(USUAL, {}, {}, by=("old",)),
    "arms": Design(USUAL, {}, {"treatment": "arm", "treated": [1, 2], "control": 0}, by=("arm",)),
    "growth": Design(USUAL, {"counts": True, "units": 40_000}, {"scale": "ratio"}),
    "cross-sections": Design(IN_ROWS, SURVEY | TWO_PERIODS, {}, "{}"),
    "staggered cross-sections": Design(IN_ROWS, SURVEY, {}, "{}"),
    "absorbed": Design(ABSORBING, SURVEY, {"absorb": "place"}, "{}"),
    "triple": Design(
        (USUAL - {"place shocks", "cohort trends"}) | {"covariate slopes"},
        {"triple": True, "units": 40_000, "places": 600},
        {"eligible": "eligible"},
    ),
    "triple without places": Design(
        (USUAL - {"cohort trends"}) | {"covariate slopes"},
        {"triple": True, "units": 40_000},
        {"eligible": "eligible"},
    ),
    "triple cross-sections": Design(
        ABSORBING - {"place shocks", "cohort trends"},
        SURVEY | TWO_PERIODS | {"triple": True},
        {"eligible": "eligible", "absorb": "place"},
        "{}",
    ),
}
ONE_SLOPE = {"covariate slopes"}
#: What each estimator assumes away besides.
ESTIMATORS = {
    "dr": set(),
    "imputation": set(),
    "ipw": set(),
    "learners": set(),
    "regression": ONE_SLOPE | {"treated slopes", "varying effects"},
    "two_stage": ONE_SLOPE,
    "twfe": ONE_SLOPE | {"treated slopes", "varying effects"},
}
REFUSED = {
    "regression": {"growth"},
    "learners": {"growth"},
    **dict.fromkeys(
        ("two_stage", "twfe"),
        frozenset({"never treated", "mediator's path", "growth"})
        | {name for name in DESIGNS if "triple" in name},
    ),
}


@lru_cache(4)
def data_of(name, without):
    return world.simulate(without, **DESIGNS[name].world)


def model_of(name, data, mediators=("M",), window=(0, None)):
    design = DESIGNS[name]
    options = {"treatment": "first", "weights": "w", "mediator": list(mediators), **design.options}
    kind, terms = STAGGERED, " + ".join(map(design.mediator.format, mediators))
    if len(design.world.get("cohorts", "several")) == 1:
        kind, data = TWO, data.assign(first=1 * (data["first"] > 0))
    else:
        options["window"] = window
    by_covariate = "" if "covariate slopes" in design.without else f" + ({terms}):x"
    formula = f"Y ~ {options['treatment']}*({terms}{by_covariate} + x + old)"
    if design.world.get("panel", True):
        return kind.from_panel(formula, data, "id", "t", **options)
    return kind.from_cross_sections(formula, data, "t", **options)


def fit(name, estimator, mediators=("M",), allowing=(), **options):
    """Return a design's data in the world of an estimator's assumptions, and its fit."""
    design = DESIGNS[name]
    data = data_of(name, (design.without | ESTIMATORS[estimator]) - set(allowing))
    model = model_of(name, data, mediators, **options)
    # Effects vary by place, but the truth is that of these very places. So units are independent,
    # and only the designs that learn their places from the clusters are given any.
    options = {"by": "old" if "old" in design.by else None}
    options["cluster"] = "place" if name == "triple" else False
    if estimator == "learners":
        learners = Ridge(1e-6), LogisticRegression(solver="newton-cholesky")
        return data, model.fit_crossfit(*learners, folds=2, seed=1, **options)
    # No logit is right under skew, but balancing weights are, for an outcome that is linear.
    weighting = "balancing" if estimator == "ipw" else None
    return data, model.fit(estimator, weighting=weighting, **options)


def overall(res):
    return res.aggregate() if hasattr(res, "aggregate") else res


def assert_unbiased(res, truth, widest=0.06):
    """Require estimates within their noise of the truth, and noise that would show a bias."""
    gaps, errors = res.params.to_numpy() - np.ravel(truth), res.bse.to_numpy()
    assert (abs(gaps) < 3.7 * errors).all(), f"gaps {gaps.round(3)}, errors {errors.round(3)}"
    assert np.median(errors) < widest


PAIRS = [(name, e) for name in DESIGNS for e in ESTIMATORS if name not in REFUSED.get(e, ())]


@pytest.mark.parametrize(("name", "estimator"), PAIRS)
def test_effects_and_first_stages(name, estimator):
    (data, res), by = fit(name, estimator), DESIGNS[name].by
    assert_unbiased(overall(res), world.truth(data, EFFECTS, by))
    if isinstance(res, md.StaggeredResults):
        assert_unbiased(res.aggregate("event"), world.truth(data, EFFECTS, (*by, "event")), 0.1)
    if estimator != "learners":
        assert_unbiased(overall(res.first_stage()), world.truth(data, ["first stage"], by))


MAIN = [pair for pair in PAIRS if pair[1] in ("dr", "two_stage", "twfe")]


@pytest.mark.parametrize(("name", "estimator"), MAIN)
def test_shares_and_percentages(name, estimator):
    (data, res), by = fit(name, estimator, ("M", "N")), DESIGNS[name].by
    via_m, via_n, total, base, stage = world.truth(
        data, ["indirect", "share of N", "total", "base", "first stage"], by
    ).T
    if estimator == "twfe":  # Gelbach's shares give N all that passes through it
        via_m, via_n = via_m - 0.12 * stage, via_n + 0.12 * stage
    assert_unbiased(overall(res).by_mediator(), np.transpose([via_m, via_n]))
    effects = np.array([via_m + via_n, total - via_m - via_n, total])
    assert_unbiased(res.percent(), (100 * effects / base).T, 6 / base.min())


@pytest.mark.parametrize(("name", "estimator"), [p for p in MAIN if p[0] != "mediator's path"])
def test_the_slope_that_test_paths_tests(name, estimator):
    data, res = fit(name, estimator)
    slopes = overall(res)._analysed("slopes", lambda estimator, study: estimator.slopes(study))
    scale = 0.25 if name == "growth" else 1.0
    assert_unbiased(slopes, scale * world.truth(data, ["slope"], DESIGNS[name].by))


@pytest.mark.parametrize(
    "name",
    [n for n, d in DESIGNS.items() if not {"absorb", "scale", "mediator_path"} & {*d.options}],
)
def test_controlled_effects(name):
    design = DESIGNS[name]
    # A curve holds the change since the fit's own base, which these designs take earlier.
    kept = {"treated slopes"} if name in ("pooled periods", "anticipation") else set()
    data, at = data_of(name, design.without | kept), np.array([0.0, 1.0])
    options = {"by": "old" if "old" in design.by else None}
    res = model_of(name, data).fit_controlled(
        at, cluster="place" if name == "triple" else False, **options
    )
    level, slope = world.truth(data, ["effect at 0", "slope of effect"], design.by).T
    assert_unbiased(overall(res), level[:, None] + slope[:, None] * at, 0.1)


LINEAR = [pair for pair in MAIN if not {"scale", "mediator_path"} & {*DESIGNS[pair[0]].options}]


@pytest.mark.parametrize(("name", "estimator"), [*LINEAR, ("staggered", "imputation")])
def test_noise_of_a_known_variance(name, estimator):
    design = DESIGNS[name]
    # The correction is for one slope, whose attenuation is the same at all covariates.
    without = (design.without | ESTIMATORS[estimator] | ONE_SLOPE) - {"measurement error"}
    data = data_of(name, without)
    res = model_of(name, data).fit(
        estimator,
        by="old" if "old" in design.by else None,
        cluster="place" if name == "triple" else False,
    )
    if name == "triple":  # whose places are small
        with refused("needs 100 observations"):
            res.with_reliability(noise_variance=world.NOISE_VARIANCE)
        return
    corrected = res.with_reliability(noise_variance=world.NOISE_VARIANCE)
    assert_unbiased(overall(corrected), world.truth(data, EFFECTS, design.by))
    assert (abs(overall(res).params) < abs(overall(corrected).params)).iloc[0]


OVER_TIME = [
    (name, estimator)
    for name, estimator in MAIN
    if len(DESIGNS[name].world.get("cohorts", "several")) > 1 and estimator != "twfe"
]


@pytest.mark.parametrize(("name", "estimator"), OVER_TIME)
def test_placebos_and_the_average_over_rows(name, estimator):
    (data, res), by = fit(name, estimator, window=None), DESIGNS[name].by
    rows = world.truth(data, EFFECTS, by, weights="rows")
    assert_unbiased(res.aggregate(weights="rows"), rows)
    assert (res.placebo_test()["pvalue"] > 0.001).all()


@pytest.mark.parametrize("name", ["staggered", "never treated", "subgroups", "arms"])
def test_smoothness_bounds_when_each_cohort_has_its_own_line(name):
    (data, res), by = fit(name, "dr", allowing={"cohort trends"}, window=None), DESIGNS[name].by
    by_event = world.truth(data, EFFECTS, (*by, "event")).reshape(-1, 4, 3)
    bounds = res.pretrend_bounds(m=[0], restriction="smoothness", alpha=0.0005).bounds
    truth = by_event.mean(axis=1).ravel()
    assert ((bounds["ci_lower"] < truth) & (truth < bounds["ci_upper"])).all()
    usual = res.aggregate("event").average().params.to_numpy()
    assert abs(usual - truth).max() > 3 * abs(bounds["coef"] - truth).max()
