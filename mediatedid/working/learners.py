"""Using a scikit-learn estimator as a working model."""

import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import optional
from .._typing import Floats
from ..errors import InputError

#: These libraries refuse the characters that patsy puts in the names of dummies and splines.
_FUSSY_LIBRARIES, _FUSSY_CHARACTERS = {"lightgbm", "xgboost"}, r'[][{}<",:]'
#: These draw rows by their weights, so what they wrap need not take any.
_RESAMPLERS = {"AdaBoostRegressor", "BaggingClassifier", "BaggingRegressor"}


@dataclass(frozen=True)
class Learner:
    """An unfitted estimator, and the keyword through which it takes weights, if it must.

    `config` is the caller's scikit-learn configuration, which workers do not inherit.
    """

    estimator: Any
    classifies: bool
    weight_keyword: str | None
    config: Mapping[str, Any]

    @property
    def name(self) -> str:
        """The class of the estimator, or of a pipeline's last step."""
        return _name(self.estimator)

    def fit(self, features: pd.DataFrame, response: Floats, weights: Floats) -> "Trained":
        """Fit a copy."""
        if not features.shape[1] or response.min() == response.max():
            return Trained(self, float(np.average(response, weights=weights)), {})
        if names := _plain_names(self.estimator, list(features.columns)):
            # A step that asks for a column by patsy's name fails here, and gets it below.
            with suppress(KeyError, ValueError):
                return self._fit(features, response, weights, names)
        return self._fit(features, response, weights, {})

    def fit_predict(
        self, features: pd.DataFrame, response: Floats, weights: Floats, new: pd.DataFrame
    ) -> Floats:
        """Fit a copy and predict, so that only numbers come back from a worker."""
        return self.fit(features, response, weights).predict(new)

    def _fit(
        self, features: pd.DataFrame, response: Floats, weights: Floats, names: Mapping[str, str]
    ) -> "Trained":
        sklearn = optional("sklearn", "ml")
        keywords = {self.weight_keyword: weights} if self.weight_keyword else {}
        target = response.astype(int) if self.classifies else response
        with sklearn.config_context(**self.config):
            fitted = sklearn.clone(self.estimator)
            fitted.fit(features.rename(columns=names), target, **keywords)
        return Trained(self, fitted, names)


@dataclass(frozen=True)
class Trained:
    """A fitted estimator, or a constant; and the other `names` under which it knows columns."""

    learner: Learner
    fitted: Any
    names: Mapping[str, str]

    def predict(self, features: pd.DataFrame) -> Floats:
        """Predict; a classifier gives the probability that the response is 1."""
        if isinstance(self.fitted, float):
            return np.full(len(features), self.fitted)
        learner, new = self.learner, features.rename(columns=self.names)
        with optional("sklearn", "ml").config_context(**learner.config):
            if learner.classifies:
                predicted = self.fitted.predict_proba(new)[:, 1]
            else:
                predicted = self.fitted.predict(new)
        if not np.isfinite(predicted).all():
            raise InputError(f"{learner.name} predicted missing or infinite values.")
        return np.ravel(predicted).astype(float)


def check_learner(estimator: Any, *, classifies: bool, weighted: bool, seed: int) -> Learner:
    """Check that an estimator can do its job, and seed a copy wherever the user has not."""
    base, config = optional("sklearn.base", "ml"), optional("sklearn", "ml").get_config()
    role = "classifier" if classifies else "regressor"
    if not _is_estimator(estimator):
        raise InputError(f"The {role} must be a scikit-learn estimator object, not {estimator!r}.")
    copy = deepcopy(base.clone(estimator))
    for part in _parts(copy):
        _complete(part, seed % 2**32)
    if classifies and not hasattr(copy, "predict_proba"):
        raise InputError(
            f"The classifier {_name(copy)} gives no probabilities (predict_proba). Choose "
            "one that does, or wrap it in sklearn.calibration.CalibratedClassifierCV."
        )
    if not classifies and (base.is_classifier(copy) or not hasattr(copy, "predict")):
        raise InputError(f"{_name(copy)} is no regressor. The regressor comes first.")
    routing = config.get("enable_metadata_routing", False)
    keyword = _weight_keyword(copy, routing) if weighted else None
    if weighted and keyword is None:
        remedy = "Choose one that can"
        if routing:
            remedy = "Call set_fit_request(sample_weight=True) on each learner inside it"
        elif _wrapped(copy) and not hasattr(copy, "steps"):
            remedy += " (a wrapper may hide a pipeline's: put the wrapper in the pipeline instead)"
        raise InputError(
            f"The {role} {_name(copy)} cannot take weights (sample_weight) or pass them on. "
            f"{remedy}, or fit without weights=."
        )
    return Learner(copy, classifies, keyword, config)


def _is_estimator(value: Any) -> bool:
    return not isinstance(value, type) and hasattr(value, "fit") and hasattr(value, "get_params")


def _name(estimator: Any) -> str:
    return type(estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator).__name__


def _parts(value: Any) -> Iterator[Any]:
    """Yield an estimator and everything in its parameters, a search's candidates included."""
    yield value
    if _is_estimator(value):
        value = value.get_params(deep=False)
    if isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(inner)


def _complete(part: Any, seed: int) -> None:
    """Seed an estimator or a splitter, and spell out a stack's default final step."""
    if hasattr(part, "get_n_splits") and getattr(part, "shuffle", True):
        if getattr(part, "random_state", 0) is None:
            part.random_state = seed
    elif _is_estimator(part):
        given = part.get_params(deep=False)
        if given.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        if given.get("final_estimator", 0) is None:  # until then, a stack hides its predict
            linear = optional("sklearn.linear_model", "ml")
            classifies = optional("sklearn.base", "ml").is_classifier(part)
            final = linear.LogisticRegression() if classifies else linear.RidgeCV()
            part.set_params(final_estimator=final)


def _plain_names(estimator: Any, columns: list[str]) -> dict[str, str]:
    """Return other names for the columns that some part of an estimator would refuse."""
    parts = list(_parts(estimator))
    libraries = {kind.__module__.split(".")[0] for part in parts for kind in type(part).__mro__}
    if libraries.isdisjoint(_FUSSY_LIBRARIES):
        return {}
    names = {
        name: f"{re.sub(_FUSSY_CHARACTERS, '_', name)}_{place}"
        for place, name in enumerate(columns)
        if re.search(_FUSSY_CHARACTERS, name)
    }
    # A selector's pattern must go on picking the same columns.
    patterns = [p.pattern for p in parts if isinstance(getattr(p, "pattern", None), str)]
    return {
        old: new
        for old, new in names.items()
        if all(bool(re.search(p, old)) == bool(re.search(p, new)) for p in patterns)
    }


def _wrapped(estimator: Any) -> list[Any]:
    """Return the learners whose predictions an estimator's own are made from."""
    if hasattr(estimator, "steps"):
        return [estimator.steps[-1][1]]
    given = estimator.get_params(deep=False)
    inner = [given.get(name) for name in ("estimator", "regressor")]
    inner += [pair[1] for pair in given.get("estimators") or ()]
    return [learner for learner in inner if _is_estimator(learner)]


def _weight_keyword(estimator: Any, routing: bool, inside: bool = False) -> str | None:
    """Return the keyword that brings weights to every learner in an estimator, if one does."""
    parameters = inspect.signature(estimator.fit).parameters
    named = "sample_weight" in parameters
    if not named and not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return None
    inner = _wrapped(estimator)
    if not inner or type(estimator).__name__ in _RESAMPLERS:
        if named and routing and inside and not inner:
            named = bool(estimator.get_metadata_routing().consumes("fit", ["sample_weight"]))
        return "sample_weight" if named else None

    grids = [getattr(estimator, name, None) for name in ("param_grid", "param_distributions")]
    candidates = [c for c in _candidates(grids) if hasattr(c, "predict")]
    if not all(_weight_keyword(candidate, routing, True) for candidate in candidates):
        return None
    keywords = {_weight_keyword(learner, routing, True) for learner in inner}
    keyword = keywords.pop() if len(keywords) == 1 else None
    if keyword and hasattr(estimator, "steps") and not routing:
        return f"{estimator.steps[-1][0]}__{keyword}"
    # Searches pass any keyword on. Calibrators and ensembles know only the plain one.
    passes_any = not named and not hasattr(estimator, "estimators")
    return keyword if passes_any or keyword == "sample_weight" else None


def _candidates(grid: Any) -> Iterator[Any]:
    """Yield the estimators that a search may swap in."""
    if _is_estimator(grid):
        yield grid
    elif isinstance(grid, Mapping | list | tuple):
        for inner in grid.values() if isinstance(grid, Mapping) else grid:
            yield from _candidates(inner)
