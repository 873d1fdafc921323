"""Results of statsmodels, linearmodels and pyfixest, behind the face that ours have.

Only this module looks attributes up by name, since these packages share no interface.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from ..errors import InputError
from .protocol import Adjustment, Presentation, Result

_COVARIANCES = {
    **dict.fromkeys(["nonrobust", "unadjusted", "iid"], "Classical"),
    **dict.fromkeys(["cluster", "clustered", "crv1"], "Clustered"),
    "hetero": "Robust",
    **dict.fromkeys(["hac-groupsum", "nw-groupsum", "driscoll-kraay"], "Driscoll–Kraay"),
    **dict.fromkeys(["hac-panel", "nw-panel"], "Panel HAC"),
}
_METHODS = {
    **dict.fromkeys(["feols", "PanelOLS", "PooledOLS"], "OLS"),
    "fepois": "Poisson",
    "did2s": "Two-stage",
    "IV2SLS": "2SLS",
    "MixedLM": "Mixed model",
    "QuantReg": "Quantile regression",
}


@dataclass(frozen=True, eq=False)
class Foreign:
    """Another package's result, which is kept as `original`."""

    original: object
    params: pd.Series
    bse: pd.Series
    pvalues: pd.Series
    limits: Callable[[float], pd.DataFrame]
    presentation: Presentation

    def conf_int(self, alpha: float = 0.05, *, uniform: bool = False) -> pd.DataFrame:
        """Return the package's pointwise intervals."""
        if uniform:
            raise InputError("Only this package's results have uniform bands. Pass uniform=False.")
        return pd.DataFrame(np.asarray(self.limits(alpha), float), self.params.index)

    def adjusted_pvalues(self, method: Adjustment) -> pd.Series:
        """Refuse, since nothing says which coefficients form a family."""
        raise InputError(
            f"adjust={method!r} takes only this package's results, and one of these is "
            f"{self.presentation.method}. Leave it out, or drop adjust=."
        )


def is_result(thing: object) -> bool:
    """Return whether something looks like a fitted result of any package."""
    names = ("presentation", "params", "coef")
    return not isinstance(thing, pd.DataFrame | pd.Series) and any(_has(thing, n) for n in names)


def as_result(thing: object, where: str) -> Result:
    """Return a result with the face of ours, or refuse it and say `where` it stands."""
    if _has(thing, "presentation"):
        return cast(Result, thing)
    if is_result(thing):
        if hasattr(thing, "to_list"):
            raise InputError(f"{where} holds several regressions. Pass those of its to_list().")
        for needed, adapt in _ADAPTERS.items():
            if all(hasattr(thing, name) for name in needed):
                return adapt(thing, where)
    raise InputError(
        f"{where} has the type {type(thing).__name__}, and is not a fitted result of this "
        "package, statsmodels, linearmodels or pyfixest."
    )


def original(result: Result) -> object:
    """Return the object that the user passed."""
    return result.original if isinstance(result, Foreign) else result


def _has(thing: object, name: str) -> bool:
    """Look for an attribute, without hiding an error in a property that computes it."""
    return inspect.getattr_static(thing, name, None) is not None or hasattr(thing, name)


def _foreign(
    fit: object,
    numbers: Sequence[pd.Series],
    limits: Callable[[float], pd.DataFrame],
    *,
    model: str,
    outcome: object,
    covariance: object,
    nobs: float | None,
    n_clusters: Any = None,
    **known: Any,
) -> Foreign:
    """Give a result our face. `known` are further facts for its `Presentation`."""
    params, bse, pvalues = (column.rename_axis(None) for column in numbers)
    kind = str(covariance or "")
    presentation = Presentation(
        foreign=True,
        outcome=outcome if isinstance(outcome, str) else None,
        method=_METHODS.get(model, model),
        cov_type=_COVARIANCES.get(kind.lower(), kind[:1].upper() + kind[1:].replace("_", "-")),
        nobs=int(nobs) if nobs else None,
        nobs_label="Observations",
        n_clusters=int(np.min(n_clusters)) if np.size(n_clusters or ()) else None,
        **known,
    )
    return Foreign(fit, params, bse, pvalues, limits, presentation)


def _statsmodels(fit: Any, where: str) -> Foreign:
    model = getattr(fit, "model", fit)
    if np.ndim(fit.params) != 1:
        raise InputError(f"{where} has several equations. Pass its numbers as a data frame.")
    names, name = getattr(model, "exog_names", None), type(model).__name__
    numbers = [pd.Series(column) for column in (fit.params, fit.bse, fit.pvalues)]
    if not isinstance(fit.params, pd.Series) and len(names or ()) == len(fit.params):
        numbers = [column.set_axis(names) for column in numbers]  # get_robustcov_results()
    # A mixed model goes on with its variances, over the residual one and with tests that mislead.
    count = getattr(fit, "k_fe", len(fit.params))
    covariance = getattr(fit, "cov_type", "")
    return _foreign(
        fit,
        [column.iloc[:count] for column in numbers],
        lambda alpha: pd.DataFrame(fit.conf_int(alpha)).iloc[:count],
        model=name,
        outcome=getattr(model, "endog_names", None),
        covariance=None if name == "QuantReg" else covariance,  # it does not record its vcov=
        nobs=getattr(fit, "nobs", None),
        n_clusters=_count_clusters(fit) if covariance == "cluster" else None,
        is_weighted={"OLS": False, "WLS": True}.get(name),
    )


def _count_clusters(fit: Any) -> Any:
    """Count each way's clusters. get_robustcov_results() writes its count on the wrong fit."""
    if (groups := getattr(fit, "cov_kwds", {}).get("groups")) is None:
        return getattr(fit, "n_groups", None)
    return pd.DataFrame(np.asarray(groups)).nunique().tolist()


def _linearmodels(fit: Any, where: str) -> Foreign:
    model = getattr(fit, "model", fit)
    dependent, fixed_effects = getattr(model, "dependent", None), None
    outcomes = getattr(dependent, "vars", None) or getattr(dependent, "cols", ())
    if (effects := getattr(fit, "included_effects", None)) is not None:
        names = dict(zip(("Entity", "Time"), model.dependent.index.names))
        fixed_effects = tuple(str(names.get(effect) or effect) for effect in effects)
    return _foreign(
        fit,
        (fit.params, fit.std_errors, fit.pvalues),
        lambda alpha: fit.conf_int(level=1 - alpha),
        model=type(model).__name__,
        outcome=next(iter(outcomes), None),
        covariance=getattr(fit, "_cov_type", ""),
        nobs=getattr(fit, "nobs", None),
        fixed_effects=fixed_effects,
        is_weighted=getattr(model, "_is_weighted", None),
    )


def _pyfixest(fit: Any, where: str) -> Foreign:
    if not len(getattr(fit, "_coefnames", "some")):
        raise InputError(f"{where} has no coefficient to show.")
    method, outcome = getattr(fit, "_method", type(fit).__name__), getattr(fit, "_depvar", "")
    covariance, known = getattr(fit, "_vcov_type_detail", ""), dict[str, Any]()
    if method == "did2s":  # this is its second stage, which knows nothing of the first
        outcome, covariance = outcome.removesuffix("_hat"), "clustered"
    else:
        absorbed, weights = getattr(fit, "_fixef", None) or "", getattr(fit, "_weights_name", None)
        known = {"weights": weights, "is_weighted": weights is not None}
        known["fixed_effects"] = tuple(name.strip() for name in absorbed.split("+") if name)
    is_clustered = str(getattr(fit, "_vcov_type", "")).startswith("CRV")
    return _foreign(
        fit,
        (fit.coef(), fit.se(), fit.pvalue()),
        lambda alpha: fit.confint(alpha=alpha),
        model="IV2SLS" if getattr(fit, "_is_iv", False) else method,
        outcome=outcome or None,
        covariance=covariance,
        nobs=getattr(fit, "_N", None),
        n_clusters=getattr(fit, "_G", None) if is_clustered else None,
        clusters=tuple(getattr(fit, "_clustervar", None) or ()) if is_clustered else (),
        **known,
    )


#: Each package's adapter, under the members by which its results are recognised.
_ADAPTERS = {
    ("params", "bse", "pvalues"): _statsmodels,
    ("params", "std_errors", "pvalues"): _linearmodels,
    ("coef", "se", "pvalue", "confint"): _pyfixest,
}
