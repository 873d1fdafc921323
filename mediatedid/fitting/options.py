"""The keywords that the fits share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._arguments import check_keywords, choice, fraction, whole_number
from .._parallel import Workers, fixed_seed
from ..errors import InputError
from ..estimators.natural import METHODS, NaturalEffects
from ..inference.covariance import COV_TYPES, Covariance


@dataclass(frozen=True)
class Inference:
    """A covariance, and the clusters as the user gave them."""

    covariance: Covariance
    cluster: Any


def inference(
    method: str,
    cov_type: str,
    cluster: Any,
    cov_kwds: Mapping[str, Any] | None,
    reps: int,
    seed: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> Inference:
    """Check the inference keywords, in our spelling or statsmodels'."""
    choice("cov_type", cov_type, (*COV_TYPES, "cluster"))
    if cov_kwds:
        check_keywords(cov_kwds, ["groups"], "cov_kwds")
        if cluster is not None:
            raise InputError("Give the clusters once: as cluster= or in cov_kwds, not both.")
        cluster = cov_kwds["groups"]
    if cov_type == "cluster":
        if cluster is None:
            raise InputError("cov_type='cluster' needs cluster= or cov_kwds={'groups': ...}.")
        cov_type = "jackknife"
    if cov_type == "eif" and method != "dr":
        raise InputError(
            f"cov_type='eif' treats the working models as known, which is not valid for "
            f"method={method!r}. Use 'jackknife', 'sandwich' or 'bootstrap'."
        )
    reps, workers = whole_number("reps", reps, 2), Workers(n_jobs, progress)
    return Inference(Covariance(cov_type, reps, fixed_seed(seed), workers), cluster)


def trim_limit(trim: float | None, method: str, reweights: bool) -> float | None:
    """Return the probability at which controls are trimmed.

    Only high probabilities harm effects on the treated, so 0.01 can only mean 0.99.
    """
    if trim is None or trim == 0:
        return None
    if not reweights:
        raise InputError(f"trim= acts on propensity weights, which method={method!r} does not use.")
    return max(fraction("trim", trim), 1 - trim)


def natural_estimator(method: str, normalize: bool, trim: float | None) -> NaturalEffects:
    """Check the options of the natural effects."""
    reweights = NaturalEffects(choice("method", method, METHODS)).reweights
    normalize = choice("normalize", normalize, (False, True))
    if normalize and not reweights:
        raise InputError(
            f"normalize= acts on propensity weights, which method={method!r} does not use."
        )
    return NaturalEffects(method, normalize, trim_limit(trim, method, reweights))
