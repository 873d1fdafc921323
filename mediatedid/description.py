"""What is known about a fit beside its numbers, as plain data. ``report`` puts it into words."""

from dataclasses import dataclass, field
from typing import Literal

#: The layout of the data: a row for each unit, for each unit and period, or for each interview.
Shape = Literal["wide", "panel", "cross_sections"]
ControlGroup = Literal["not_yet", "never"]
Scale = Literal["difference", "ratio"]
#: Whether treatment has begun in a cell, cannot have any effect yet, or may be anticipated.
Role = Literal["effect", "placebo", "anticipation"]
#: A heading, and a text that is only ever shown.
Line = tuple[str, str]


@dataclass(frozen=True)
class Timing:
    """The options of staggered adoption. `window` has None for an open end."""

    control_group: ControlGroup
    anticipation: int = 0
    universal_base: bool = False
    window: tuple[float | None, float | None] | None = None
    mediator_path: bool | None = None
    has_never_treated: bool = True
    #: The most dates of adoption in any treatment arm; None in an earlier file.
    cohorts: int | None = None
    #: Whether event times count periods of unequal length, and if so whether the user listed them.
    uneven_steps: Literal["guessed", "declared"] | None = None


@dataclass(frozen=True)
class Setting:
    """The data and the design, by the names that the user gave.

    `readings` and `adoption` say how the columns of time and of treatment were read. `compared`
    has the pre and post periods of a two-period design, and `reference` the event time of a
    universal base.
    """

    shape: Shape
    readings: tuple[Line, ...] = ()
    adoption: tuple[Line, ...] = ()
    unit: str | None = None
    time: str | None = None
    compared: tuple[str, str] | None = None
    timing: Timing | None = None
    reference: float | None = None
    weights: str | None = None
    group: str | None = None
    absorb: str | None = None
    eligible: str | None = None
    scale: Scale = "difference"
    by: str | None = None
    subgroups: tuple[str, ...] = ()
    intermediate: str | None = None


@dataclass(frozen=True)
class ModelFormula:
    """One working model. A `projected` trend follows from the outcome model and this right side."""

    side: str
    formula: str
    fitted_on: Literal["all", "controls", "each arm"] = "all"
    link: str | None = None
    projected: bool = False


@dataclass(frozen=True)
class CrossFitting:
    """The learners and their folds. `statistics` has each model's out-of-fold fit, by name."""

    regressor: str
    classifier: str
    folds: int
    repeats: int
    seed: int
    statistics: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class MediatorWindow:
    """How a curve matches one mediator. `bandwidths` are the controls' and the treated's means."""

    name: str
    kind: str
    is_change: bool
    bandwidths: tuple[float, ...] = ()
    mass_points: tuple[float, ...] = ()
    levels: int = 0


@dataclass(frozen=True)
class Shares:
    """Each arm's weighted shares of a mediator: between `edges`, or else at a curve's points."""

    control: tuple[float, ...]
    treated: tuple[float, ...]
    edges: tuple[float, ...] | None = None


@dataclass(frozen=True)
class CurveFacts:
    """How a curve was smoothed.

    For each point, `exact` says whether it is a level or mass point, and `sizes` has each arm's
    fewest effective units. If `varies`, the comparisons have different bandwidths.
    """

    windows: tuple[MediatorWindow, ...]
    kernel: str
    exact: tuple[bool, ...]
    sizes: tuple[tuple[float, ...], ...]
    varies: bool = False
    histogram: Shares | None = None


@dataclass(frozen=True)
class ClusterCounts:
    """The clusters of one variable, in all and by arm: plain, and effective given their sizes."""

    name: str
    count: int
    treated: int
    controls: int
    effective_treated: float
    effective_controls: float


@dataclass(frozen=True)
class Counts:
    """The units that were treated in some cell, those that were only controls, and the clusters."""

    treated: int
    controls: int
    clusters: tuple[ClusterCounts, ...] = ()
    #: The units in each of a triple difference's four groups.
    populations: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Resampling:
    """The draws that were asked for, and those that succeeded."""

    reps: int
    succeeded: int
    seed: int | None


@dataclass(frozen=True)
class Narrowed:
    """What is left in an average that was limited to some event times."""

    cohorts_used: tuple[str, ...]
    cohorts: int
    first_event_time: float
    last_event_time: float


@dataclass(frozen=True)
class Skipped:
    """The skipped `cells` that an average would have held, and their `share` of its treated."""

    cells: int
    share: float


@dataclass(frozen=True)
class Description:
    """A fit's variables, options and counts.

    `subject` is the title of an analysis other than the natural effects. `forms` says how each
    mediator of a panel enters. `saved_lines` stand in for the details of a fit whose file, in
    an earlier format, has them only as text.
    """

    title: str
    formula: str
    outcome: str
    treatment: str
    mediators: tuple[str, ...]
    method: str
    cov_type: str
    setting: Setting
    counts: Counts
    subject: str | None = None
    covariates: tuple[str, ...] | None = None
    forms: dict[str, str] = field(default_factory=dict)
    #: The covariates that change over time, but that a regression holds at their first values.
    frozen: tuple[str, ...] = ()
    shared_slopes: bool = False
    models: tuple[ModelFormula, ...] = ()
    weighting: Literal["likelihood", "balancing"] | None = None
    normalize: bool = False
    trim: float | None = None
    cross_fitting: CrossFitting | None = None
    curve: CurveFacts | None = None
    #: The covariance's own options, which its words may quote.
    cov_options: dict[str, str | float] = field(default_factory=dict)
    resampling: Resampling | None = None
    cells: int = 0
    cells_skipped: int = 0
    skipped_in_average: Skipped | None = None
    narrowed: Narrowed | None = None
    #: Whether averages count a cell by its own treated rows, and not by its cohort's size.
    sized_by_rows: bool = False
    #: What the estimates are corrected for: the mediator's reliability, or its noise's variance.
    reliability: float | None = None
    noise_variance: float | None = None
    percent: bool = False
    #: In a file of format 3, each effect's t statistic and p-value in the test for a drift.
    trend_test: tuple[tuple[float, float], ...] | None = None
    saved_lines: tuple[Line, ...] | None = None

    @property
    def in_levels(self) -> tuple[str, ...]:
        """The mediators of a panel that enter at their later value, without their baseline."""
        return tuple(name for name, form in self.forms.items() if form == "level")
