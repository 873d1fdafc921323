"""Every record in a saved file's document, field by field.

The keywords below are the names in the file. Nothing is taken from the classes, so renaming a class
or one of its attributes cannot change what is written: after a renaming, give the record the new
name in `attributes`. A field that a file lacks gets its class's default, so one may be added
without a migration if that default is true of earlier files.
"""

from collections.abc import Callable, Mapping
from typing import Any

from ... import description, errors
from ...designs.base import Average
from ...engine.state import Aggregation, CellRecord, CellTable, PartCounts, RowFacts, State
from ...findings import Finding, Kind
from .encoding import decode_index, encode_index


class Field:
    """How one kind of value is written as JSON, and read back. None stays None in both."""

    def __init__(self, write: Callable[[Any], Any], read: Callable[[Any], Any]) -> None:
        self._write, self._read = write, read

    def write(self, value: Any) -> Any:
        """Return a value as the document holds it."""
        return None if value is None else self._write(value)

    def read(self, saved: Any) -> Any:
        """Rebuild a value from the document."""
        return None if saved is None else self._read(saved)


class Record(Field):
    """A JSON object with the named `fields`, which is read back as an instance of `kind`.

    `attributes` gives the attribute's name for each field that is called otherwise in the file.
    """

    def __init__(
        self, kind: type, attributes: Mapping[str, str] | None = None, /, **fields: Field
    ) -> None:
        super().__init__(self._as_object, lambda saved: kind(**self.arguments(saved)))
        self.kind, self._fields = kind, fields
        self.attributes = {name: (attributes or {}).get(name, name) for name in fields}

    def arguments(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields that a JSON object has, under their attributes' names."""
        return {
            self.attributes[name]: field.read(saved[name])
            for name, field in self._fields.items()
            if name in saved
        }

    def _as_object(self, value: Any) -> dict[str, Any]:
        return {
            name: field.write(getattr(value, self.attributes[name]))
            for name, field in self._fields.items()
        }


def tuple_of(field: Field) -> Field:
    """Return the field for a sequence of like values."""
    return Field(
        lambda values: [field.write(value) for value in values],
        lambda saved: tuple(field.read(value) for value in saved),
    )


def dict_of(field: Field) -> Field:
    """Return the field for like values under names."""
    return Field(
        lambda values: {name: field.write(value) for name, value in values.items()},
        lambda saved: {name: field.read(value) for name, value in saved.items()},
    )


def one_of(*words: str) -> Field:
    """Return the field for one of some words. Reading any other is an error."""

    def checked(word: str) -> str:
        if word not in words:
            raise ValueError(f"{word!r} is not one of {words}")
        return word

    return Field(checked, checked)


def named(values: Mapping[str, Any]) -> Field:
    """Return the field for one of some objects, which the file has by name."""
    names = {value: name for name, value in values.items()}
    return Field(names.__getitem__, values.__getitem__)


#: A number, a text or a truth value.
PLAIN = Field(lambda value: value, lambda saved: saved)
PLAINS = tuple_of(PLAIN)
LINES = tuple_of(PLAINS)
INDEX = Field(encode_index, decode_index)

RESULT_KIND = one_of("estimates", "natural", "crossfit", "controlled")

TIMING = Record(
    description.Timing,
    control_group=one_of("not_yet", "never"),
    anticipation=PLAIN,
    universal_base=PLAIN,
    window=PLAINS,
    mediator_path=PLAIN,
    has_never_treated=PLAIN,
    cohorts=PLAIN,
    uneven_steps=one_of("guessed", "declared"),
)
SETTING = Record(
    description.Setting,
    shape=one_of("wide", "panel", "cross_sections"),
    readings=LINES,
    adoption=LINES,
    unit=PLAIN,
    time=PLAIN,
    compared=PLAINS,
    timing=TIMING,
    reference=PLAIN,
    weights=PLAIN,
    group=PLAIN,
    absorb=PLAIN,
    eligible=PLAIN,
    scale=one_of("difference", "ratio"),
    by=PLAIN,
    subgroups=PLAINS,
    intermediate=PLAIN,
)
MODEL_FORMULA = Record(
    description.ModelFormula,
    side=PLAIN,
    formula=PLAIN,
    fitted_on=one_of("all", "controls", "each arm"),
    link=PLAIN,
    projected=PLAIN,
)
CROSS_FITTING = Record(
    description.CrossFitting,
    regressor=PLAIN,
    classifier=PLAIN,
    folds=PLAIN,
    repeats=PLAIN,
    seed=PLAIN,
    statistics=dict_of(dict_of(PLAIN)),
)
MEDIATOR_WINDOW = Record(
    description.MediatorWindow,
    name=PLAIN,
    kind=PLAIN,
    is_change=PLAIN,
    bandwidths=PLAINS,
    mass_points=PLAINS,
    levels=PLAIN,
)
SHARES = Record(description.Shares, control=PLAINS, treated=PLAINS, edges=PLAINS)
CURVE = Record(
    description.CurveFacts,
    windows=tuple_of(MEDIATOR_WINDOW),
    kernel=PLAIN,
    exact=PLAINS,
    sizes=tuple_of(PLAINS),
    varies=PLAIN,
    histogram=SHARES,
)
CLUSTER_COUNTS = Record(
    description.ClusterCounts,
    name=PLAIN,
    count=PLAIN,
    treated=PLAIN,
    controls=PLAIN,
    effective_treated=PLAIN,
    effective_controls=PLAIN,
)
COUNTS = Record(
    description.Counts,
    treated=PLAIN,
    controls=PLAIN,
    clusters=tuple_of(CLUSTER_COUNTS),
    populations=dict_of(PLAIN),
)
RESAMPLING = Record(description.Resampling, reps=PLAIN, succeeded=PLAIN, seed=PLAIN)
NARROWED = Record(
    description.Narrowed,
    cohorts_used=PLAINS,
    cohorts=PLAIN,
    first_event_time=PLAIN,
    last_event_time=PLAIN,
)
SKIPPED = Record(description.Skipped, cells=PLAIN, share=PLAIN)
DESCRIPTION = Record(
    description.Description,
    title=PLAIN,
    formula=PLAIN,
    outcome=PLAIN,
    treatment=PLAIN,
    mediators=PLAINS,
    method=PLAIN,
    cov_type=PLAIN,
    setting=SETTING,
    counts=COUNTS,
    subject=PLAIN,
    covariates=PLAINS,
    forms=dict_of(PLAIN),
    frozen=PLAINS,
    shared_slopes=PLAIN,
    models=tuple_of(MODEL_FORMULA),
    weighting=one_of("likelihood", "balancing"),
    normalize=PLAIN,
    trim=PLAIN,
    cross_fitting=CROSS_FITTING,
    curve=CURVE,
    cov_options=dict_of(PLAIN),
    resampling=RESAMPLING,
    cells=PLAIN,
    cells_skipped=PLAIN,
    skipped_in_average=SKIPPED,
    narrowed=NARROWED,
    sized_by_rows=PLAIN,
    reliability=PLAIN,
    noise_variance=PLAIN,
    percent=PLAIN,
    trend_test=tuple_of(PLAINS),
    saved_lines=LINES,
)

ROW_FACTS = Record(
    RowFacts,
    control_mean=PLAIN,
    weight=PLAIN,
    cells=PLAIN,
    outcome_only=PLAIN,
    rebalanced=PLAIN,
    treated=PLAIN,
    treated_skipped=PLAIN,
    base_time=PLAIN,
)
AVERAGE = Record(Average, title=PLAIN, level=PLAIN, with_placebos=PLAIN, by_size=PLAIN)
AGGREGATION = Record(Aggregation, average=AVERAGE, placebo_until=PLAIN)
PART_COUNTS = Record(PartCounts, places=dict_of(PLAIN), counts=COUNTS)
CELL = Record(
    CellRecord,
    cohort=PLAIN,
    event_time=PLAIN,
    role=one_of("effect", "placebo", "anticipation"),
    treated=PLAIN,
    controls=PLAIN,
    estimated=PLAIN,
    notes=PLAIN,
    outcome_model_only=PLAIN,
    balancing_weights=PLAIN,
)
CELLS = Record(
    CellTable, labels=INDEX, records=tuple_of(CELL), averages=dict_of(AVERAGE), order=INDEX
)

_WARNINGS = {
    "DataWarning": errors.DataWarning,
    "DiagnosticWarning": errors.DiagnosticWarning,
    "InferenceWarning": errors.InferenceWarning,
    "OverlapWarning": errors.OverlapWarning,
}
KIND = Record(Kind, code=PLAIN, title=PLAIN, category=named(_WARNINGS), serious=PLAIN)
FINDING = Record(
    Finding, kind=KIND, detail=PLAIN, remedy=PLAIN, numbers=dict_of(PLAIN), where=PLAIN
)

#: A state's labels and facts. Its numbers are arrays, which `archive` adds.
STATE = Record(
    State,
    description=DESCRIPTION,
    rows=INDEX,
    columns=dict_of(INDEX),
    row_facts=tuple_of(ROW_FACTS),
    findings=tuple_of(FINDING),
    cells=CELLS,
    aggregation=AGGREGATION,
    branches=dict_of(INDEX),
    parts=tuple_of(PART_COUNTS),
    lacks_replicates=PLAIN,
)
