"""Using a scikit-learn estimator as a working model."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import optional
from .._typing import Floats
from ..errors import InputError


@dataclass(frozen=True)
class Learner:
    """An unfitted estimator, and the keyword through which it takes weights, if it must."""

    estimator: Any
    classifies: bool
    weight_keyword: str | None

    @property
    def name(self) -> str:
        """The class of the estimator, or of a pipeline's last step."""
        return _name(self.estimator)

    def fit_predict(
        self, features: pd.DataFrame, response: Floats, weights: Floats, new: pd.DataFrame
    ) -> Floats:
        """Fit a copy and predict; a classifier gives the probability of treatment."""
        if not features.shape[1]:
            return np.full(len(new), np.average(response, weights=weights))
        fitted = optional("sklearn.base", "ml").clone(self.estimator)
        keywords = {self.weight_keyword: weights} if self.weight_keyword else {}
        fitted.fit(features, response.astype(int) if self.classifies else response, **keywords)
        predicted = fitted.predict_proba(new)[:, 1] if self.classifies else fitted.predict(new)
        if not np.isfinite(predicted).all():
            raise InputError(f"{self.name} predicted missing or infinite values.")
        return np.ravel(predicted)


def check_learner(estimator: Any, *, classifies: bool, weighted: bool, seed: int) -> Learner:
    """Check that an estimator can do its job, and seed a copy wherever the user has not."""
    base = optional("sklearn.base", "ml")
    role = "classifier" if classifies else "regressor"
    if isinstance(estimator, type) or not all(hasattr(estimator, m) for m in ("fit", "get_params")):
        raise InputError(f"The {role} must be a scikit-learn estimator object, not {estimator!r}.")
    if classifies and not hasattr(estimator, "predict_proba"):
        raise InputError(
            f"The classifier {_name(estimator)} gives no probabilities (predict_proba). Choose "
            "one that does, or wrap it in sklearn.calibration.CalibratedClassifierCV."
        )
    if not classifies and (base.is_classifier(estimator) or not hasattr(estimator, "predict")):
        raise InputError(f"{_name(estimator)} is no regressor. The regressor comes first.")
    keyword = _weight_keyword(estimator) if weighted else None
    if weighted and keyword is None:
        raise InputError(
            f"The {role} {_name(estimator)} cannot take weights (sample_weight). Choose one that "
            "can, or fit without weights=."
        )
    copy = base.clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    return Learner(copy.set_params(**dict.fromkeys(unseeded, seed % 2**32)), classifies, keyword)


def _name(estimator: Any) -> str:
    return type(estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator).__name__


def _weight_keyword(estimator: Any) -> str | None:
    if hasattr(estimator, "steps"):
        step, final = estimator.steps[-1]
        keyword = _weight_keyword(final)
        return keyword and f"{step}__{keyword}"
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        # Searches, ensembles and target transformers pass keywords on to what they wrap.
        inner = [e for _, e in getattr(estimator, "estimators", [])] or [
            getattr(estimator, name, None) for name in ("estimator", "regressor")
        ]
        keywords = {_weight_keyword(e) for e in inner if hasattr(e, "fit")}
        return keywords.pop() if len(keywords) == 1 else None
    return None
