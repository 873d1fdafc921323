"""Worlds in which something varies that is easily taken to be the same for everybody.

Each case draws data, and names the fits whose intervals should cover its truth. The tests fit one
large draw of each.
"""

import numpy as np
import pandas as pd
from scipy import stats

import mediatedid as md
from benchmarks import montecarlo

EFFECTS = ["indirect", "direct", "total"]
TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD


def long(**columns):
    """Lay out arrays of units by periods as a long panel."""
    arrays = np.broadcast_arrays(*columns.values())
    unit, period = np.indices(arrays[0].shape)
    flat = {name: array.ravel() for name, array in zip(columns, arrays)}
    return pd.DataFrame({"id": unit.ravel(), "t": period.ravel() + 1, **flat})


def persistent(rng, shape, memory):
    shocks = rng.standard_normal(shape)
    for period in range(1, shape[1]):
        shocks[:, period] *= np.sqrt(1 - memory**2)
        shocks[:, period] += memory * shocks[:, period - 1]
    return shocks


def cohort_trends(rng, units=1500):
    """Cohorts drift by 0.2, 0.1 and 0 a period. The effects are 0.3, 0.2 and 0.5."""
    first, t = rng.choice([0, 0, 4, 6, 8], (units, 1)), np.arange(1, 10)
    treated = (first > 0) & (t >= first)
    mediator = rng.normal(size=(units, 1)) + persistent(rng, treated.shape, 0.5) + 0.5 * treated
    drift = np.select([first == 4, first == 6], [0.2, 0.1], 0.0) * t
    outcome = 0.6 * mediator + 0.2 * treated + drift + 0.5 * persistent(rng, treated.shape, 0.5)
    return long(G=first, M=mediator, Y=outcome)


def noisy_mediator(rng, units=1500):
    """A persistent mediator has noise of variance 0.15. The effects are 0.3, 0.2 and 0.5."""
    first = rng.choice([0, 3, 4, 5], (units, 1))
    treated = (first > 0) & (np.arange(1, 9) >= first)
    true = np.sqrt(0.85) * persistent(rng, treated.shape, 0.8) + 0.5 * treated
    outcome = rng.normal(size=(units, 1)) + rng.normal(0.6 * true + 0.2 * treated, 0.5)
    return long(G=first, M=rng.normal(true, np.sqrt(0.15)), Y=outcome)


def slope_by_arm(rng, slope=0.0, units=1000):
    """The mediator's slope is 0.2 higher under treatment than the controls' `slope`."""
    treated = rng.integers(2, size=units)
    mediator = rng.normal(0.5 * treated)
    change = rng.normal(0.2 * treated + (slope + 0.2 * treated) * mediator)
    return pd.DataFrame({"G": treated, "M": mediator, "dY": change})


def place_shocks(rng, rows=12_000):
    """Shocks hit whole places, and go with their eligible shares. The effects are 0.5, 1, 1.5."""
    state, t = rng.integers(40, size=rows), rng.integers(2, size=rows)
    share = np.linspace(0.2, 0.8, 20)[state % 20]
    treated, eligible = 1 * (state < 20), 1 * (rng.random(rows) < share)
    reached = treated * t * eligible
    mediator = rng.normal(reached)
    shock = 3 * (share - 0.5) * treated * t + 0.3 * rng.normal(size=(40, 2))[state, t]
    outcome = rng.normal(0.5 * mediator + reached + 0.4 * eligible * t + shock, 0.5)
    columns = {"state": state, "t": t, "G": treated, "eligible": eligible}
    return pd.DataFrame({**columns, "M": mediator, "Y": outcome})


def zero_baselines(rng, units=2000):
    """Most counts start at zero, and the mediator is skewed."""
    treated, size = 1 * (rng.random((units, 1)) < 0.4), rng.gamma(2, 0.25, (units, 1))
    mediator = (np.minimum(rng.lognormal(0, 1, (units, 1)), 40) + treated) * [0, 1]
    growth = np.exp((0.1 + 0.03 * mediator + 0.2 * treated) * [0, 1])
    return long(G=treated, M=mediator, Y=rng.poisson(size * growth))


def uneven_counts(rng, units=400):
    """Sizes are so uneven that one unit mostly holds half of the variance."""
    treated, size = 1 * (rng.random((units, 1)) < 0.4), rng.lognormal(1, 2, (units, 1))
    mediator = rng.normal(0.5 * treated) * [0, 1]
    growth = np.exp((0.1 + 0.3 * mediator + 0.2 * treated) * [0, 1])
    counts = rng.poisson(size * growth * rng.gamma(8, 1 / 8, (units, 2)))
    return long(G=treated, M=mediator, Y=counts)


def state_mediator(rng, rows=20_000, states=200):
    """The mediator is measured by state and year. The effects are 0.3, 0.2 and 0.5."""
    state, t = rng.integers(states, size=rows), rng.integers(2, size=rows)
    treated, level = 1 * (state % 2 == 0), rng.normal(size=states)[state]
    mediator = 0.5 * (level + rng.normal(size=(states, 2))[state, t] + treated * t)
    outcome = rng.normal(level + 0.6 * mediator + 0.2 * treated * t)
    return pd.DataFrame({"state": state, "t": t, "G": treated, "M": mediator, "Y": outcome})


def adopters(rng, first, effect=0.0, singletons=0):
    """States adopt in their `first` period, or never at 0. Some more are seen only once."""
    first = np.append(first, np.zeros(singletons, int))[:, None]
    treated = (first > 0) & (np.arange(1, 13) >= first)
    data = long(first=first, Y=persistent(rng, treated.shape, 0.7) + effect * treated)
    return data[(data["id"] < len(first) - singletons) | (data["t"] == data["id"] % 12 + 1)]


def lasting_gap(rng, gap=1.0, effect=0.0, units=300):
    """The arms' mediators differ by a lasting `gap`, and treatment adds its `effect`."""
    treated = 1 * (rng.random((units, 1)) < 0.5)
    mediator = persistent(rng, (units, 2), 0.0) + treated * (gap + effect * np.arange(2))
    return long(G=treated, M=mediator, Y=rng.normal(size=(units, 2)))


def strong_first_stage(rng, shift=3.0, units=300):
    """Treatment moves the mediator by `shift` times the spread of its change."""
    treated = (rng.random((units, 1)) < 0.5) * np.arange(2)
    mediator = rng.normal(shift * treated, np.sqrt(0.5))
    return long(G=treated, M=mediator, Y=rng.normal(0.1 * mediator + 0.2 * treated, 0.5))


ONE_NEVER_TREATED = [0, *np.resize(np.arange(3, 12), 40)]
_ZERO_MEAN = (
    0.5 * np.exp(0.1) * stats.lognorm(1).expect(lambda m: np.exp(0.03 * min(m, 40)), ub=1e3)
)
ZERO_BASELINES = _ZERO_MEAN * np.array(
    [np.expm1(0.03), np.exp(0.03) * np.expm1(0.2), np.expm1(0.23)]
)
UNEVEN_COUNTS = np.exp(3.145) * np.array(
    [np.expm1(0.15), np.exp(0.15) * np.expm1(0.2), np.expm1(0.35)]
)


def panel(kind, formula, data, **options):
    return kind.from_panel(formula, data, "id", "t", **options)


def two_way(data, **options):
    return panel(STAGGERED, "Y ~ first", data, treatment="first", mediator=None).fit(
        "twfe", **options
    )


def _smoothness(rng):
    res = panel(STAGGERED, "Y ~ G*diff(M)", cohort_trends(rng), control_group="never").fit()
    bounds = res.pretrend_bounds(m=0, restriction="smoothness").bounds.droplevel("m")
    yield "m = 0", bounds, [0.3, 0.2, 0.5], res


def _noise(rng):
    model = panel(STAGGERED, "Y ~ G*diff(M)", noisy_mediator(rng), window=(0, None))
    for method in ("dr", "two_stage", "twfe"):
        res = model.fit(method).with_reliability(noise_variance=0.15)
        yield method, res.aggregate().summary_frame(), [0.3, 0.2, 0.5], res


def _places(rng):
    res = TWO.from_cross_sections(
        "Y ~ G*M", place_shocks(rng), "t", eligible="eligible", absorb="state"
    ).fit()
    yield "dr", res.summary_frame(), [0.5, 1.0, 1.5], res


def _zeros(rng):
    res = panel(TWO, "Y ~ G*diff(M)", zero_baselines(rng), scale="ratio").fit()
    yield "dr", res.summary_frame(), ZERO_BASELINES, res


def _dominated(rng):
    model = panel(TWO, "Y ~ G*diff(M)", uneven_counts(rng), scale="ratio")
    for cov_type in ("wild", "jackknife"):
        res = model.fit(cov_type=cov_type, reps=399, seed=rng)
        yield cov_type, res.summary_frame(), UNEVEN_COUNTS, res


def _by_state(rng):
    data = state_mediator(rng)
    for how, method in (("absorb", "dr"), ("absorb", "two_stage"), ("group", "dr")):
        model = TWO.from_cross_sections("Y ~ G + M", data, "t", **{how: "state"})
        res = model.fit(method, cluster="state")
        yield f"{method}, {how}=", res.summary_frame(), [0.3, 0.2, 0.5], res


def _first_stage(rng):
    for shift in (0.5, 3.0):
        model = panel(TWO, "Y ~ G*diff(M)", strong_first_stage(rng, shift))
        for method in ("dr", "two_stage"):
            res, truth = model.fit(method), [0.1 * shift, 0.2, 0.2 + 0.1 * shift]
            yield f"{method}, shift {shift:g}", res.summary_frame(), truth, res


INTERVALS = {
    "cohorts' trends": _smoothness,
    "noise in the mediator": _noise,
    "shocks to places": _places,
    "counts from zero": _zeros,
    "one unit dominates": _dominated,
    "a mediator by state": _by_state,
    "the first stage": _first_stage,
}


def intervals(rng, case):
    for fit, frame, truth, res in INTERVALS[case](rng):
        for effect, row, true in zip(EFFECTS, frame.itertuples(), truth):
            yield {
                "fit": fit,
                "effect": effect,
                "bias": row.coef - true,
                "rmse": (row.coef - true) ** 2,
                "coverage": float(row.ci_lower <= true <= row.ci_upper),
                "power": float(row.ci_lower > 0 or row.ci_upper < 0),
                "findings": float(bool(res.findings)),
            }


def rejections(rng, effect):
    """Yield whether each test rejects, where there is an `effect` or none."""
    res = TWO.from_formula("dY ~ G + M", slope_by_arm(rng, 0.15 * effect)).fit()
    pvalues = {"test_paths(), slopes by arm": res.test_paths()["pvalue"].iloc[0]}
    worlds = {
        "1 never treated of 41": adopters(rng, ONE_NEVER_TREATED, 0.4 * effect),
        "3 treated of 41": adopters(rng, [4, 6, 8] + [0] * 38, 1.5 * effect),
        "3 controls, 300 singletons": adopters(rng, [6] * 40 + [0] * 3, 1.5 * effect, 300),
    }
    for name, data in worlds.items():
        res = two_way(data)
        pvalues[f"twfe, {name}"] = res.pvalues["total"]
        pvalues[f"twfe, {name}, wild"] = two_way(data, cov_type="wild", reps=399, seed=rng).pvalues[
            "total"
        ]
        usual = two_way(data, cov_type="sandwich", use_t=False).tvalues["total"]
        pvalues[f"twfe, {name}, the usual t"] = 2 * stats.t.sf(abs(usual), res.nobs - 1)
    for test, pvalue in pvalues.items():
        yield {"test": test, "rejects": float(pvalue < 0.05)}


def bare_mediators(rng, gap, effect):
    res = panel(TWO, "Y ~ G + M", lasting_gap(rng, gap, effect)).fit()
    yield {"warned": float(any(finding.code == "mediator_history" for finding in res.findings))}


def study(draws, seed, n_jobs):
    rows = montecarlo.run(intervals, [{"case": case} for case in INTERVALS], draws, seed, n_jobs)
    means = rows.groupby(["case", "fit", "effect"], sort=False).mean()
    montecarlo.show("Intervals", means.assign(rmse=np.sqrt(means["rmse"])))
    rows = montecarlo.run(rejections, [{"effect": 0}, {"effect": 1}], draws, seed, n_jobs)
    shares = rows.pivot_table("rejects", "test", "effect", sort=False)
    montecarlo.show("Tests", shares.set_axis(["size", "power"], axis=1))
    grid = [{"gap": gap, "effect": effect} for gap in (0.0, 0.4) for effect in (0.0, 0.3, 1.0)]
    rows = montecarlo.run(bare_mediators, grid, draws, seed, n_jobs)
    montecarlo.show("Warnings on a bare mediator", rows.groupby(["gap", "effect"]).mean())


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=400)
