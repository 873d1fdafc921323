"""All that tables and plots need from a result: its numbers, and one typed `Presentation`.

The index of the estimates has these levels, outermost first, of which only the last is required:

- ``outcome``, with several outcomes, and ``mediator``, with each mediator tried by itself;
- ``group`` and ``arm``, or ``comparison`` for differences between them;
- ``cohort``, ``time`` and ``event_time``;
- what is estimated: ``effect`` (unnamed if it is the only level), ``first_stage``, ``mediator``
  for shares of the indirect effect, or a curve's level for each of its mediators.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pandas as pd

from .._typing import Bools, Floats
from ..findings import Finding

Adjustment = Literal["romano_wolf", "holm", "fdr_bh"]


class Result(Protocol):
    """Estimates that can be tabled and plotted. Other packages' results get this face too."""

    @property
    def params(self) -> pd.Series:
        """The estimates."""

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN where there is none."""

    @property
    def pvalues(self) -> pd.Series:
        """The p-values. Stars come from these, never from the standard errors."""

    @property
    def presentation(self) -> "Presentation":
        """Everything else. It is read often, so it should be cached and fit nothing."""

    def conf_int(self, alpha: float = ..., *, uniform: bool = ...) -> pd.DataFrame:
        """Return the lower and upper limits, pointwise or for all estimates at once."""

    def adjusted_pvalues(self, method: Adjustment) -> pd.Series:
        """Return `pvalues` adjusted for multiple testing."""


class Proportion(Protocol):
    """The indirect effect over the total, with the ends of its confidence set."""

    @property
    def estimate(self) -> float:
        """The ratio."""

    @property
    def ci_lower(self) -> float:
        """The lowest ratio in the set."""

    @property
    def ci_upper(self) -> float:
        """The highest: infinite if the set is unbounded, and NaN if there is no set."""


@dataclass(frozen=True, eq=False)
class Histogram:
    """Each arm's weighted shares: in the bins between `edges`, or else at discrete `levels`."""

    control: Floats
    treated: Floats
    edges: Floats | None = None
    levels: Sequence[Hashable] = ()


@dataclass(frozen=True, eq=False)
class Curve:
    """What controlled direct effects have beside their numbers."""

    #: The names of the index's last levels, which hold these mediators' values.
    mediators: tuple[str, ...]
    #: Those of them whose values are changes.
    changes: tuple[str, ...]
    #: For each entry of `params`, whether it is at a level or a mass point, and so not smoothed.
    exact: Bools
    #: The distribution of a lone mediator, to draw under the curve.
    histogram: Histogram | None = None


@dataclass(frozen=True)
class Narrowing:
    """What is left in an average that ``min_e``, ``max_e`` or ``balance_e`` has narrowed."""

    cohorts_used: int
    cohorts: int
    first_event_time: float
    last_event_time: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Presentation:
    """The facts about a result that tables and plots put into words, and the ways to its relatives.

    No field holds a sentence. A fact that does not apply, or that a saved file lacks, keeps its
    default, and nothing is said about it.
    """

    # Variables, by the names that the user gave them.
    #: The formula's left side; None if the index has the level ``outcome``.
    outcome: str | None
    treatment: str = ""
    #: Empty after ``mediator=None``.
    mediators: tuple[str, ...] = ()
    #: Those whose first stage is a gap in levels, although a panel could give their change.
    in_levels: tuple[str, ...] = ()
    #: The terms that hold neither treatment nor mediator, as written; None if unknown.
    covariates: tuple[str, ...] | None = None
    #: Those that change over time, but that a regression holds at each unit's first value.
    frozen: tuple[str, ...] = ()
    #: The sampling weights; None if there are none.
    weights: str | None = None
    #: The units of a panel.
    unit: str | None = None
    #: A regression's fixed effects, and whether another package's has weights; None if unknown.
    fixed_effects: tuple[str, ...] | None = None
    is_weighted: bool | None = None
    #: The variable whose values label the level ``group``.
    by: str | None = None
    #: The variable that makes the design a triple difference.
    eligible: str | None = None
    #: The groups whose own levels are taken out, in cross-sections.
    absorb: str | None = None

    # The design and the estimator.
    #: As in ``fit``, or "crossfit". For another package's result, the name of its model.
    method: str
    #: Whether the result is another package's, whose weights, controls and so on are unknown.
    foreign: bool = False
    #: Who the controls are under staggered adoption; None in every other design.
    control_group: Literal["not_yet", "never"] | None = None
    #: The periods of anticipation allowed for; None unless adoption is staggered.
    anticipation: int | None = None
    #: Whether all who adopt are known to do so on one date.
    has_one_cohort: bool = False
    #: The base of the placebos, and the limits of event time; None unless adoption is staggered.
    base_period: Literal["varying", "universal"] | None = None
    window: tuple[float | None, float | None] | None = None
    #: The pre and the post periods of a two-period design.
    compared: tuple[str, str] | None = None
    #: Whether all the mediator's values since the base period count; None unless it is a choice.
    mediator_path: bool | None = None
    scale: Literal["difference", "ratio"] = "difference"
    #: Whether the estimates are percentages of the treated's mean without treatment.
    percent: bool = False
    #: The mediator's reliability, if the estimates are corrected for noise in it.
    reliability: float | None = None
    #: Or else the variance of that noise.
    noise_variance: float | None = None
    #: The event time of a universal base period, which tables and plots mark.
    reference: float | None = None
    narrowing: Narrowing | None = None
    curve: Curve | None = None
    #: Where the treated were too few for a propensity, among the cells behind these estimates.
    outcome_model_alone: Literal["nowhere", "somewhere", "everywhere"] = "nowhere"
    #: The cohort-by-period cells that could not be estimated.
    cells_skipped: int = 0
    #: The share of an average's treated that lie in those, if it is known.
    share_skipped: float = 0.0
    #: In an event study, the treated at each event time and those lacking from skipped cells.
    treated_by_event: Mapping[float, tuple[int, int]] = field(default_factory=dict)
    #: Whether averages count a cell by its own treated rows, and not by its cohort's size.
    sized_by_rows: bool = False
    #: The weights that the user asked for; None if that was left to the default.
    weighting: Literal["likelihood", "balancing"] | None = None
    #: The cells in which the default took balancing weights for the paper's odds. A two-period
    #: fit has one cell for each subgroup or arm.
    cells_rebalanced: int = 0
    #: All the cells behind these estimates.
    cells: int = 1
    trim: float | None = None
    normalize: bool = False
    #: The link of the propensities; None if there are none.
    link: str | None = None

    # Inference.
    #: As in ``fit``. For another package's result, the words for its standard errors.
    cov_type: str
    #: The ``cov_kwds`` of a covariance that has its own.
    cov_options: Mapping[str, str | float] = field(default_factory=dict)
    #: The cluster variables: none, one or two.
    clusters: tuple[str, ...] = ()
    #: The number of clusters in the whole fit, for each of `clusters`.
    clusters_by_way: tuple[int, ...] = ()
    #: The number of clusters with treated units: in each subgroup or arm, or just one number.
    treated_clusters: tuple[int, ...] = ()
    #: The fewest degrees of freedom of any estimate that has a standard error.
    fewest_df: float = math.inf

    # Counts. After `part` they are those of the part.
    nobs: int | None = None
    nobs_label: Literal["Units", "Observations"] = "Units"
    n_treated: int | None = None
    n_clusters: int | None = None
    #: The controls' mean of the left side: a change, or where observations are counted a level.
    control_mean: float = math.nan

    # What takes work is a function, called only when needed. None means that the result has no
    # such thing. Any of them may raise one of the package's errors, which says why not.
    #: Returns the serious findings, after warning of those that the fit has not yet raised.
    findings: Callable[[], Sequence[Finding]] = tuple
    #: Takes a level other than the last and one of its labels. Returns those rows without that
    #: level, with their own outcome, mediators and counts.
    part: Callable[[str, Hashable], Result] | None = None
    #: Takes a label of the last level, or a tuple of a curve's. Returns that estimate in each row.
    one_effect: Callable[[Hashable], Result] | None = None
    #: The overall effects, only of a result that holds a staggered design's cells.
    overall: Callable[[], Result] | None = None
    #: The event study, likewise.
    event_study: Callable[[], Result] | None = None
    #: The effect on each mediator term: the same outer levels, and last ``first_stage``.
    first_stage: Callable[[], Result] | None = None
    #: Takes alpha, and never warns. With outer levels it gives a Series of them.
    proportion_mediated: Callable[[float], "Proportion | pd.Series"] | None = None
    #: The joint placebo tests: a column ``pvalue``, indexed as the overall effects are.
    placebo_test: Callable[[], pd.DataFrame] | None = None

    def __repr__(self) -> str:
        return f"What tables and plots say about the effects on {self.outcome or 'each outcome'}."
