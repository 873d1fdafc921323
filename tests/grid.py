"""Every design, estimator and covariance, on small untidy data, for the tests that cross them all.

The data have weights, gaps, a category with a level that one unit holds, and cohorts small enough
for exact leave-out estimates. All labels of units, clusters and levels begin with "secret".
"""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge

import mediatedid as md
from mediatedid.description import Setting
from mediatedid.designs.base import OVERALL, Cell, Comparison, Design, everyone
from mediatedid.fits import Model
from mediatedid.panels.calendar import Declaration
from mediatedid.study.setup import Setup

TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD
PANEL, ROWS = "Y ~ G + diff(M) + x", "Y ~ G + M + x"
STATES = 24


def secret(numbers):
    return pd.Series(numbers).map("secret{:04d}".format).to_numpy()


@cache
def world(periods, people, *, panel, one_state=False):
    """Return `people` in each state and period. The states adopt in periods 2, 3, ... or never."""
    rng = np.random.default_rng(periods)
    units = STATES * people * (1 if panel else periods)
    unit = np.repeat(np.arange(units), periods if panel else 1)
    time = 1 + (np.arange(len(unit)) % periods if panel else unit // (STATES * people))
    state = unit % STATES
    first = np.array([0, 0, *range(2, periods + 1)])[state % (periods + 1)]
    if one_state:
        first = np.where(state == 0, periods, 0)
    poor, now = unit // STATES % 2, 1 * ((first > 0) & (time >= first))
    x, level, weight = rng.standard_normal((3, units))[:, unit]
    mediator = 0.3 * x + 0.5 * now + rng.standard_normal(len(unit))
    outcome = 9 + level * panel + 0.2 * time * (1 + x) + 0.6 * mediator + 0.7 * now
    data = pd.DataFrame(
        {
            "id": secret(unit),
            "state": secret(state),
            "sector": secret(rng.integers(11, size=units)[unit]),
            "job": secret(np.where(unit == STATES + 1, 2, rng.integers(2, size=units)[unit])),
            "t": time,
            "first": first,
            "G": now,
            "ever": 1 * (first > 0),
            "poor": poor,
            "site": unit // (2 * STATES) % 2,
            "fold": state // (periods + 1) % 2,
            "w": np.exp(0.3 * weight),
            "x": x,
            "M": mediator,
            "M2": 0.3 * now + rng.standard_normal(len(unit)),
            "Y": outcome + 0.5 * rng.standard_normal(len(unit)),
        }
    )
    data["M"] = data["M"].mask(rng.random(len(data)) < 0.02)
    return data[rng.random(len(data)) > 0.02]


def relabelled(data, *, clusters):
    """Put the rows in another order, and give the units, and perhaps the clusters, other labels."""
    rng = np.random.default_rng(1)
    data = data.iloc[rng.permutation(len(data))].reset_index(drop=True)
    for column in ("id", "state", "sector") if clusters else ("id",):
        labels = data[column].unique()
        data[column] = data[column].map(dict(zip(labels, rng.permutation(labels))))
    return data


class WithinSites(Design):
    """The manual's recipe for a design, over the two periods of a panel or on wide data."""

    levels, averages, title = ("site",), {"overall": OVERALL}, "Within-Site"

    def __init__(self, arms, sites, span=None):
        self.arms, self.sites, self.span = arms, sites, span

    def cells(self):
        return [Cell(label=(site,), span=self.span) for site in (0, 1)]

    def comparisons(self, cell, choose=everyone):
        here = self.sites == cell.label[0]
        controls, treated = (np.flatnonzero(here & (self.arms == arm)) for arm in (0, 1))
        return [Comparison(*choose(controls, treated), self.span)]


def recipe(data):
    setup = Setup("wide", ROWS, data, treatment="G", mediator="M")
    rows = setup.rows()

    def design(spec):
        return WithinSites(rows.arms(spec, treated=None), data["site"].to_numpy())

    return Model(setup.study(rows, design, lambda: Setting("wide")))


def panel_recipe(data, kind=WithinSites):
    setup = Setup("panel", PANEL, data, treatment="G", mediator="M")
    panel = setup.panel("id", "t", Declaration(None, None))
    span = panel.calendar.choose(None, None)

    def design(spec):
        return kind(panel.arms(spec, span, None), panel.groups("site", "site"), span)

    return Model(setup.study(panel, design, lambda: Setting("panel")))


def two(data, formula=PANEL, **options):
    return TWO.from_panel(formula, data, "id", "t", weights="w", **options)


def staggered(data, formula=PANEL, **options):
    return STAGGERED.from_panel(formula, data, "id", "t", weights="w", **options)


def waves(data, kind=STAGGERED, **options):
    return kind.from_cross_sections(ROWS, data, "t", group="state", weights="w", **options)


def in_arms(data):
    return data.assign(G=data["G"] * (1 + data["site"]))


def after(data):
    return data.query("t == 2")


#: For each design: its number of periods, whether it is a panel, the rows that it is given, and
#: how its model is built from them.
_DESIGNS = {
    "wide": (2, True, after, lambda d: TWO.from_formula(ROWS, d, weights="w")),
    "panel": (2, True, None, lambda d: two(d, f"{PANEL} + C(job)")),
    "pooled periods": (
        4,
        True,
        lambda d: d.query("first in (0, 3, 4)"),
        lambda d: two(d, "Y ~ ever + diff(M) + x", treatment="ever", pre=[1, 2], post=4),
    ),
    "arms": (2, True, in_arms, lambda d: two(d, treated=[1, 2], control=0)),
    "outcomes": (3, True, None, lambda d: staggered(d, "Y + M2 ~ G + diff(M) + x")),
    "growth": (2, True, None, lambda d: two(d, scale="ratio")),
    "triple": (2, True, None, lambda d: two(d, eligible="poor")),
    "cross-sections": (2, False, None, lambda d: waves(d, TWO)),
    "staggered": (4, True, None, staggered),
    "universal base": (4, True, None, lambda d: staggered(d, base_period="universal")),
    "never treated": (4, True, None, lambda d: staggered(d, control_group="never")),
    "mediator's path": (4, True, None, lambda d: staggered(d, mediator_path=True)),
    "staggered triple": (3, True, None, lambda d: staggered(d, eligible="poor")),
    "staggered cross-sections": (3, False, None, waves),
    "absorbed": (3, False, None, lambda d: waves(d, absorb="state")),
    "recipe": (2, True, after, recipe),
    "recipe on a panel": (2, True, None, panel_recipe),
}
DESIGNS = list(_DESIGNS)
METHODS = ["dr", "ipw", "imputation", "regression", "two_stage", "twfe"]
ESTIMATORS = [*METHODS, "learners", "curve"]
COVARIANCES = {
    "jackknife": {},
    "clustered": {"cluster": "state"},
    "two ways": {"cluster": ["state", "sector"]},
    "sandwich": {"cov_type": "sandwich", "cluster": "state"},
    "eif": {"cov_type": "eif", "cluster": "state"},
    "bootstrap": {"cov_type": "bootstrap", "cluster": "state", "reps": 8, "seed": 918273},
    "wild": {"cov_type": "wild", "cluster": "state", "reps": 39, "seed": 918273},
    "conley-taber": {"cov_type": "conley-taber", "cluster": "state"},
}


def pairs_for(design):
    """Pair the default with every covariance, and the other estimators with two, in rotation.

    Over all designs, each estimator meets each covariance several times.
    """
    names, turn = list(COVARIANCES), DESIGNS.index(design)
    pairs = [("dr", name) for name in names]
    for place, estimator in enumerate(ESTIMATORS[1:]):
        pairs += [(estimator, names[(turn + place + step) % len(names)]) for step in (0, 3)]
    return [pair for pair in pairs if pair != ("learners", "conley-taber")]


def is_panel(design):
    return _DESIGNS[design][1]


def is_staggered(design):
    """Whether a design's adoption is dated, as it is in all that have over two periods but one."""
    return _DESIGNS[design][0] > 2 and design != "pooled periods"


def data_for(design, covariance="jackknife"):
    periods, panel, choose, _ = _DESIGNS[design]
    one_state = covariance == "conley-taber"
    data = world(periods, 16 if one_state else 12, panel=panel, one_state=one_state)
    return data if choose is None else choose(data)


def model_of(design, data):
    return _DESIGNS[design][-1](data)


def fit(model, estimator, covariance):
    """Fit with one of the `COVARIANCES`, or with options like theirs."""
    options = COVARIANCES[covariance] if isinstance(covariance, str) else covariance
    if estimator == "learners":
        learners = Ridge(), LogisticRegression(solver="newton-cholesky", tol=1e-10)
        # They have one covariance, so only the clusters vary.
        return model.fit_crossfit(*learners, folds="fold", cluster=options.get("cluster"))
    if estimator == "curve":
        return model.fit_controlled([0.0, 0.5], bandwidth=1.0, **options)
    return model.fit(estimator, **options)
