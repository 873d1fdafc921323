import numpy as np
import pytest
import sklearn
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_selector
from sklearn.compose import make_column_transformer as columns
from sklearn.ensemble import RandomForestRegressor, StackingClassifier, StackingRegressor
from sklearn.linear_model import LogisticRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import mediatedid as md
from tests.helpers import ADDITIVE, assert_same, quietly, refused

NAMED = "dY ~ G + M*x1 + bs(x2, df=4) + I(x1 < 0) + region"


def crossfit(data, regressor, classifier=None, formula=ADDITIVE, weights=None, **options):
    model = md.MediatedDiD.from_formula(formula, data, weights=weights)
    classifier = LogisticRegression() if classifier is None else classifier
    with quietly():
        return model.fit_crossfit(regressor, classifier, folds=2, seed=1, **options)


def unnamed(learner):
    return make_pipeline(columns(("passthrough", slice(None))), learner)


@pytest.mark.parametrize(("library", "prefix"), [("lightgbm", "LGBM"), ("xgboost", "XGB")])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_boosters_take_dummies_and_splines(data, library, prefix):
    module, small = pytest.importorskip(library), {"n_estimators": 5, "n_jobs": 1}
    small |= {"verbose": -1} if library == "lightgbm" else {}
    pair = [getattr(module, prefix + role)(**small) for role in ("Regressor", "Classifier")]
    assert_same(crossfit(data, *pair, NAMED), crossfit(data, *map(unnamed, pair), NAMED))

    def selecting(selector):
        return make_pipeline(columns(("passthrough", selector)), pair[0])

    by_name = crossfit(data, selecting(["region[T.west]"]), formula=NAMED)
    by_pattern = crossfit(data, selecting(make_column_selector(r"\[T.west")), formula=NAMED)
    assert_same(by_name, by_pattern)


@pytest.mark.parametrize("weights", [None, "w"])
def test_stacks(data, weights):
    def stacks(regressor, classifier):
        return (
            StackingRegressor([("a", Ridge())], regressor, cv=2),
            StackingClassifier([("a", LogisticRegression())], classifier, cv=2),
        )

    spelled = stacks(RidgeCV(), LogisticRegression())
    assert_same(*(crossfit(data, *s, weights=weights) for s in (stacks(None, None), spelled)))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_metadata_routing(data, n_jobs):
    expected = crossfit(data, make_pipeline(StandardScaler(), Ridge(50)), weights="w")
    with sklearn.config_context(enable_metadata_routing=True):

        def routed(wanted):
            scaler = StandardScaler().set_fit_request(sample_weight=False)
            return make_pipeline(scaler, Ridge(50).set_fit_request(sample_weight=wanted))

        assert_same(crossfit(data, routed(True), weights="w", n_jobs=n_jobs), expected)
        with refused("set_fit_request"):
            crossfit(data, routed(False), weights="w")


def test_the_seed_reaches_splitters_and_candidates(data):
    splitter, forest = KFold(2, shuffle=True), RandomForestRegressor(2)
    for search in (
        GridSearchCV(DecisionTreeRegressor(), {"max_depth": [2, 3, 4, 5]}, cv=splitter),
        GridSearchCV(Pipeline([("m", Ridge())]), {"m": [forest]}, cv=2),
    ):
        assert_same(crossfit(data, search), crossfit(data, search), rtol=1e-13)
    assert (splitter.random_state, forest.random_state) == (None, None)


def test_a_learner_that_would_ignore_weights_is_refused(data):
    hidden = CalibratedClassifierCV(make_pipeline(StandardScaler(), LogisticRegression()), cv=2)
    with refused("CalibratedClassifierCV cannot take weights"):
        crossfit(data, Ridge(), hidden, weights="w")
    search = GridSearchCV(Pipeline([("m", Ridge())]), {"m": [Ridge(), KNeighborsRegressor()]})
    with refused("GridSearchCV cannot take weights"):
        crossfit(data, search, weights="w")
    remedy = make_pipeline(StandardScaler(), CalibratedClassifierCV(LogisticRegression(), cv=2))
    assert np.isfinite(crossfit(data, Ridge(), remedy, weights="w").bse).all()
    wrapped = TransformedTargetRegressor(make_pipeline(Ridge()))
    assert_same(crossfit(data, wrapped, weights="w"), crossfit(data, Ridge(), weights="w"))
