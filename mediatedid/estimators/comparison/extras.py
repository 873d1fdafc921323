"""What some designs add to a sample beyond the formula's own columns."""

from dataclasses import replace

import numpy as np

from ...errors import EstimationError
from ...findings import Kind
from ...formulas.expressions import PRE, Moment
from ...formulas.formula import Specification
from ...working.sample import ARM_NAMES, CONTROL, LEVEL_BEFORE, Sample

SHORT_PATH = Kind("short_path", "a mediator's path that starts at the base period")


def for_growth(sample: Sample, spec: Specification) -> Sample:
    """Add the earlier level, from which both arms must be able to grow."""
    sample = sample.with_piece(LEVEL_BEFORE, sample.read(sample.outcome, PRE))
    for name, arm in zip(ARM_NAMES, sample.arms):
        if not arm.pieces[LEVEL_BEFORE].any():
            raise EstimationError(
                f"{spec.outcome.name!r} is zero for all the {name} in the pre period, so they "
                "have no rate of growth. Choose other periods, or use scale='difference'."
            )
    controls = sample.arms[CONTROL]
    if not (controls.pieces[LEVEL_BEFORE] + controls.outcome > 0).any():
        raise EstimationError(
            f"{spec.outcome.name!r} is zero for all the controls in the post period, so growth "
            "has no model. Choose other periods, or use scale='difference'."
        )
    return sample


def with_lead_in(sample: Sample, spec: Specification) -> Sample:
    """Adjust for each mediator's change into the base period, if it enters as a change.

    A mediator that acts a period late moves the outcome by that change. It counts as a mediator's
    column, and as zero where it is missing, so that the total and its units stay as they are.
    """
    for name, role in spec.roles.items():
        if role.form != "change":
            continue
        before, earlier = (
            sample.read(role.measure.expression, at) for at in (PRE, Moment("pre", 1))
        )
        changes = [now - then for now, then in zip(before, earlier)]
        if changes[CONTROL].ndim > 1 or np.isnan(changes[CONTROL]).all():
            detail = (
                f"The change of {name} into the base period is unknown, so an effect that it has "
                "a period late is missed."
            )
            sample = replace(sample, notes=(*sample.notes, SHORT_PATH(detail)))
            continue
        piece = f"earlier diff({name})"
        sample = sample.with_piece(piece, [np.nan_to_num(change) for change in changes])
        layouts = dict(sample.layouts)
        for side in {"outcome", "arm", "pseudo_propensity"} & set(layouts):
            layouts[side] = (*layouts[side], (piece,))
        if "arm" in layouts:
            layouts["outcome"] = (*layouts["outcome"], (sample.treatment, piece))
        sample = replace(sample, layouts=layouts, uses={**sample.uses, piece: frozenset([name])})
    return sample
