"""What a user can ask for that some estimator or covariance cannot give.

Each of those declares what it `lacks`, and why. Refusals, their advice and the manual's table all
follow from the declarations, in ``estimators/refusals.py``.
"""

from enum import Enum


class Feature(Enum):
    """One thing that can be asked for. Its value says how the user asks."""

    # Of the model.
    CHANGES_ONLY = "from_formula"
    TRIPLE_DIFFERENCE = "eligible="
    GROWTH = "scale='ratio'"
    NEVER_TREATED_ONLY = "control_group='never'"
    MEDIATOR_PATH = "mediator_path=True"
    TREND_MODEL = "trend="
    NO_SCHEDULE = "this design"

    # Of the fit's weights.
    WEIGHTING = "weighting="
    TRIM = "trim="
    NORMALIZE = "normalize="

    # What a covariance asks of the estimator.
    KNOWN_MODELS = "cov_type='eif'"
    FITTED_MODELS = "any other cov_type"
    RESAMPLING = "cov_type='bootstrap'"
    BORROWED_NOISE = "cov_type='conley-taber'"

    # What a fit asks of the covariance.
    CLUSTERS = "cluster="
    TWO_WAY_CLUSTERS = "two-way clustering"
    USE_T = "use_t="

    # Further analyses.
    CURVES = "fit_controlled()"
    SLOPES = "test_paths()"
    COMPONENTS = "components"
    WORKING_MODELS = "working_models"
    EVENT_STUDY = "an average by cohort, period or event time"
    PLACEBO_TEST = "placebo_test()"
    PRETREND_BOUNDS = "pretrend_bounds()"
