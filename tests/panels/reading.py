"""Shorthands that read data without fitting anything."""

import numpy as np

from mediatedid.columns.frame import Frame
from mediatedid.formulas.formula import specify
from mediatedid.panels.adoption import Adoption
from mediatedid.panels.calendar import Declaration
from mediatedid.panels.panel import Panel
from mediatedid.panels.rows import RowUnits


def read(
    data,
    formula="Y ~ G + M + x",
    shape="panel",
    scope=None,
    weights=None,
    declared=None,
    **overrides,
):
    frame = Frame(data)
    spec = specify(
        formula, frame, scope or {}, treatment="G", mediator="M", overrides=overrides, shape=shape
    )
    if shape == "panel":
        return Panel(frame, spec, "id", "t", weights, "drop", declared)
    return RowUnits(
        frame, spec, weights, "drop", "t" if shape == "cross_sections" else None, declared
    )


def adopt(data, shape="panel", treated=None, anticipation=0, periods=None, freq=None, **options):
    data = read(data, shape=shape, declared=Declaration(periods, freq))
    return Adoption(data, data.spec, treated, anticipation, **options)


def compare(data, span, spec=None):
    """Compare the units with even ids, as controls, with the others."""
    ids = np.arange(len(data.labels))
    return data.sample(spec or data.spec, ids[::2], ids[1::2], span)


def notes(data):
    """Return what reading found, and the words for what it left out."""
    losses = (loss.text(data.noun, len(data.labels)) for loss in data.losses)
    return " ".join([*data.notes, *losses])
