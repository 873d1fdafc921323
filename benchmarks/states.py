"""Intervals for state policies: few treated states of 50, of equal or lognormal size."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression, LogisticRegression

import mediatedid as md

from . import designs, montecarlo

FORMULA = "Y ~ G + diff(M) + x"
GRID = [
    {"periods": periods, "uneven": uneven, "treated": treated}
    for periods in (2, 5)
    for uneven in (False, True)
    for treated in (2, 3, 5, 10, 25)
]
KEYS = list(GRID[0])
EQUAL = ("one state, equal", "one state, a fifth the size")


def inside(res, truth):
    """Whether the uniform band holds the truth wherever it has limits."""
    lower, upper = res.conf_int(uniform=True, reps=2000).to_numpy().T
    return float((~((truth < lower) | (upper < truth))).all())


def default(rng, periods, uneven, treated):
    panel = designs.states(rng, treated, uneven=uneven, periods=periods)
    cls = md.MediatedDiD if periods == 2 else md.StaggeredMediatedDiD
    res = cls.from_panel(FORMULA, panel, "id", "t").fit(cluster="state")
    overall = res if periods == 2 else res.aggregate()
    yield from montecarlo.compare("default", overall.summary_frame, designs.EFFECTS)
    banded, truth, checks = res, designs.EFFECTS.to_numpy(), {}
    if periods > 2:
        banded = res.aggregate("event")
        truth = np.outer(banded.params.index.unique(0) >= 0, truth).ravel()
        checks["placebo"] = (res.placebo_test(reps=2000)["pvalue"] < 0.05).astype(float)
    rates = {"band": inside(banded, truth), "finding": float(bool(res.findings))}
    yield {**rates, **{f"placebo {k}": v for k, v in checks.get("placebo", {}).items()}}


def others(rng, case):
    """The covariances that the default's small-sample rule must serve too."""
    treated = 1 if case.startswith("one") else 10
    panel = designs.states(rng, treated, uneven=case not in EQUAL)
    if case == "one state, a fifth the size":
        panel = panel[(panel["state"] > 0) | (panel["id"] < 2)]
    model = md.MediatedDiD.from_panel(FORMULA, panel, "id", "t")
    learners = LinearRegression(), LogisticRegression(solver="newton-cholesky")
    fits = {
        "bootstrap": lambda: model.fit(cluster="state", cov_type="bootstrap", reps=99, seed=rng),
        "cross-fitting": lambda: model.fit_crossfit(*learners, cluster="state", seed=rng),
    }
    fit = cache(fits.get(case, lambda: model.fit(cluster="state", cov_type="conley-taber")))
    yield from montecarlo.compare(case, lambda: fit().summary_frame(), designs.EFFECTS)
    if case == "bootstrap":
        yield from montecarlo.compare("percentiles", lambda: percentiles(fit()), designs.EFFECTS)


def percentiles(res):
    lower, upper = res.conf_int(method="percentile").to_numpy().T
    return res.summary_frame().assign(ci_lower=lower, ci_upper=upper)


def lone_curve(rng):
    """One treated state of 20, where the policy takes a binary mediator from a half to 0.9."""
    state = np.repeat(np.arange(20), 100)
    g, (x, own, noise) = 1 * (state == 0), rng.standard_normal((3, len(state)))
    m = 1 * (own + 1.3 * g > 0)
    change = x + m + g + 0.05 * rng.standard_normal(20)[state] + noise
    data = pd.DataFrame({"G": g, "M": m, "x": x, "state": state, "dY": change})
    model = md.MediatedDiD.from_formula("dY ~ G*M + x", data)
    options = {"cluster": "state", "cov_type": "conley-taber"}
    yield from montecarlo.compare(
        "conley-taber",
        lambda: model.fit_controlled([0, 1], **options).summary_frame(),
        pd.Series(1.0, [0, 1]),
    )


def small_cohorts(rng):
    """Six cohorts of ten units beside 400 never treated, without clusters."""
    panel = designs.states(rng, 60, periods=8, size=1, count=460)
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G + diff(M)", panel, "id", "t").fit()
    after = (res.cells["role"] == "effect")[res.cells["estimated"]]
    tests = res.placebo_test(reps=2000)["pvalue"] < 0.05
    yield {
        "band over cells": inside(res, np.outer(after, designs.EFFECTS).ravel()),
        **{f"placebo {effect}": float(rejected) for effect, rejected in tests.items()},
    }


def coverage(rows, keys):
    """Coverage by effect, and the total's median length over 3.92 true standard deviations."""
    rows = rows.dropna(subset="target")
    table = rows.pivot_table("covered", keys, "target", sort=False)[designs.EFFECTS.index]
    total = rows[rows["target"] == "total"].groupby(keys, sort=False)
    table["relative length"] = total["length"].median() / (2 * 1.96 * total["error"].std())
    table["failed"] = total["error"].apply(lambda errors: errors.isna().sum())
    return table


def grid(draws, seed, n_jobs, cells=GRID):
    rows = montecarlo.run(default, cells, draws, seed, n_jobs)
    rates = rows.groupby(KEYS, sort=False)
    table = coverage(rows, KEYS).join(rates[["band", "finding"]].mean())
    if placebos := [column for column in rows if column.startswith("placebo")]:
        table["placebo rejects"] = rates[placebos].mean().max(axis=1)
    montecarlo.show("Default intervals", table)
    return rows


def covariances(draws, seed, n_jobs):
    for case in ("one state, uneven", *EQUAL, "bootstrap", "cross-fitting"):
        rows = montecarlo.run(others, [{"case": case}], draws, seed, n_jobs)
        montecarlo.show(case.capitalize(), coverage(rows, ["estimator"]))


def curves(draws, seed, n_jobs):
    rows = montecarlo.run(lone_curve, [{}], draws, seed, n_jobs)
    montecarlo.show("One state, controlled effects", montecarlo.summarise(rows, []))


def cohorts(draws, seed, n_jobs):
    rates = montecarlo.run(small_cohorts, [{}], draws, seed, n_jobs).mean()
    montecarlo.show("Six cohorts of ten units", rates.rename_axis("check").to_frame("rate"))


def study(draws, seed, n_jobs):
    for part in (grid, covariances, curves, cohorts):
        part(draws, seed, n_jobs)


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=1000)
