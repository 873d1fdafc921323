"""The paper's 18 simulation designs, and the comparison with its published figures."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import mediatedid as md

from .montecarlo import show, show_failures, summarise

FORMULA = "dY ~ G*M*(x1 + x2)"
KEYS = ["scenario", "mediator", "n"]
DESIGNS = [
    {"scenario": scenario, "mediator": mediator, "n": n}
    for scenario in "OAB"
    for mediator in ("continuous", "binary")
    for n in (200, 1000, 5000)
]
STATISTICS = ["bias", "se", "sd", "coverage"]
THRESHOLD = 3  # Monte Carlo standard errors


@cache
def true_effects(mediator, scenario):
    return md.datasets.true_effects(mediator, scenario)


@cache
def true_controlled_effects(at, mediator, scenario):
    return md.datasets.true_controlled_effects(at, mediator, scenario)


def published(table):
    figures = pd.read_csv(Path(__file__).with_name("paper_tables.csv"), comment="#")
    return figures[figures["table"] == table].set_index([*KEYS, "estimator", "target"])[STATISTICS]


def disagreements(rows, ours, theirs, their_draws):
    """Mark figures further apart than rounding and both studies' Monte Carlo error explain."""
    groups = rows.groupby(ours.index.names, sort=False)
    rate = (ours["coverage"] + theirs["coverage"]) / 2
    noise = pd.DataFrame(
        {
            "bias": ours["sd"],
            "se": groups["se"].std(),
            "sd": ours["sd"] * np.sqrt(groups["error"].apply(pd.Series.kurt) + 2) / 2,
            "coverage": np.sqrt(rate * (1 - rate)),
        }
    ).mul(np.sqrt(1 / ours["draws"] + 1 / their_draws), axis=0)
    gaps = (ours.loc[theirs.index, STATISTICS] - theirs).abs() - 0.0005
    return gaps > THRESHOLD * noise.loc[theirs.index]


def report(rows, table, their_draws):
    """Print the paper's table rebuilt, and return the summary of every estimator."""
    ours, theirs = summarise(rows, KEYS), published(table)
    differs = disagreements(rows, ours, theirs, their_draws)
    mine = ours.loc[theirs.index, STATISTICS].map("{:.3f}".format)
    cells = mine.mask(differs, "**" + mine + "**") + " (" + theirs.map("{:.3f}".format) + ")"
    cells["failed"] = ours["failed"]
    order = ours.xs("proposed", level="estimator").index
    print(f"In parentheses: the paper. Bold: over {THRESHOLD} Monte Carlo errors from it.")
    show("Proposed, as in the paper", cells.xs("proposed", level="estimator").loc[order])
    show("Regression-based", cells.xs("regression", level="estimator").loc[order])
    counts = differs.groupby(["estimator", "scenario"], sort=False).sum()
    show("Disagreements with the paper, of 18 cells each", counts)
    coverage = ours["coverage"].groupby("estimator", sort=False).agg(["min", "mean", "max"])
    show("Coverage over the 54 cells", coverage)
    show_failures(rows)
    return ours
