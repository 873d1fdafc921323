"""One simulated world with potential outcomes, in which everything varies unless it is ruled out.

A test rules out only what the stated assumptions of its feature forbid. Some things can never be
ruled out, since no feature assumes them away: serial correlation, skew, covariates that differ
between cohorts and change their bearing over time, uneven places, eligible shares and weights, and
gaps in the rows.

The first mediator M moves the second, N, and both move the outcome Y. The columns whose names begin
with "true" hold each row's own effects.
"""

import numpy as np
import pandas as pd

#: What can be ruled out.
VARIATIONS = {
    "cohort trends": "each cohort's outcome and mediator follow a line of their own",
    "place shocks": "each place has its own path, related to its covariates, shares and cohort",
    "place levels": "a place's lasting level drives both the mediator and the outcome",
    "unit levels": "so does a unit's own",
    "mediator gaps": "the cohorts differ in the mediator's lasting level",
    "mediator memory": "the mediator has a past, which moved the outcome then",
    "varying effects": "effects differ by cohort, arm, place, covariate and time since adoption",
    "treated slopes": "the slope in the mediator differs under treatment, by arm and cohort",
    "covariate slopes": "the slope in the mediator differs by covariate",
    "delay": "the mediator of the period before acts too",
    "anticipation": "units respond a period before they adopt",
    "measurement error": "the mediator is recorded with noise",
    "changing mix": "cross-sections sample the places at rates that change",
}
NOISE_VARIANCE = 0.15


def simulate(
    without,
    *,
    units=24_000,
    places=120,
    periods=6,
    cohorts=(3, 4, 6),
    panel=True,
    triple=False,
    counts=False,
    seed=0,
):
    """Return long data in which all of the `VARIATIONS` are at work but those named.

    If `triple`, treatment reaches only the eligible. With `counts` the outcome grows in proportion
    and is often zero. Unless it is a `panel`, each unit is seen in one period.
    """
    assert set(without) <= set(VARIATIONS), set(without) - set(VARIATIONS)
    has = {name: float(name not in without) for name in VARIATIONS}
    rng, t = np.random.default_rng(seed), np.arange(periods + 1)  # period 0 is never seen

    def by_unit(values):
        return np.asarray(values)[place][:, None]

    def skewed(*shape):
        return (rng.gamma(4, size=shape) - 4) / 2

    def shocks(size, memory=0.6):
        values = size * skewed(units, len(t))
        for period in t[1:]:
            values[:, period] *= np.sqrt(1 - memory**2)
            values[:, period] += memory * values[:, period - 1]
        return values

    # Places, and the units in them.
    sizes = rng.lognormal(0, 0.5, places)
    place = rng.choice(places, units, p=sizes / sizes.sum())
    ranks = np.arange(places) % (len(cohorts) + 2)
    first = by_unit(np.array([*cohorts, np.inf, np.inf])[ranks])
    keenness = by_unit(np.array([*np.linspace(1, 0.4, len(cohorts)), 0, 0])[ranks])
    arm = by_unit(1 + np.arange(places) // (len(cohorts) + 2) % 2)
    wealth, level, response = map(by_unit, rng.standard_normal((3, places)))
    eligible = rng.random((units, 1)) < 0.45 + 0.2 * np.tanh(wealth) + 0.1 * keenness
    x = 0.4 * keenness + 0.3 * wealth - 0.4 * eligible + 0.8 * skewed(units, 1)
    old = rng.random((units, 1)) < 0.4 + 0.2 * keenness
    ability = skewed(units, 1)

    # Treatment and its effects.
    since = t - first
    reached = eligible if triple else np.ones_like(eligible)
    dose = reached * ((since >= 0) + 0.5 * has["anticipation"] * (since == -1))
    varied = has["varying effects"] * (
        0.4 * keenness + 0.3 * (arm - 1) + 0.1 * response + 0.1 * x + 0.2 * old
    ) + has["varying effects"] * 0.15 * np.maximum(since, 0)
    on_m, on_n, on_y = (
        dose * (0.4 + 0.4 * varied),
        dose * (0.3 - 0.2 * varied),
        dose * (0.3 + varied),
    )

    def trends(scale):
        """Return the paths that break parallel trends, which no covariate describes."""
        by_place = (0.3 * wealth + 0.2 * keenness * (1 + wealth)) * t
        by_place = by_place + 0.1 * rng.standard_normal((places, len(t)))[place]
        return scale * (has["cohort trends"] * 0.2 * keenness * t + has["place shocks"] * by_place)

    lasting = has["place levels"] * 0.5 * level + has["unit levels"] * 0.5 * ability
    common = 0.1 * np.sin(t) + 0.1 * t * (x + eligible * triple)
    m_0 = lasting + has["mediator gaps"] * keenness + common + trends(0.3) + shocks(1.0)
    remembered = (since >= 0) | (t >= min(cohorts)) | bool(has["mediator memory"])
    m_0 = m_0 * remembered
    n_0 = (0.3 * m_0 + 0.2 * x + shocks(0.5)) * remembered
    m_1, n_1 = m_0 + on_m, n_0 + 0.3 * on_m + on_n

    slope = 0.5 + has["covariate slopes"] * 0.2 * x
    rest = 2 * lasting + keenness + 0.2 * np.cos(t) * (1 + x) + 0.1 * t * (old + eligible * triple)
    rest = rest + trends(1.0) + shocks(0.3)

    def untreated(m, n):
        index = rest + slope * m + has["delay"] * 0.3 * np.roll(m, 1, axis=1) + 0.4 * n
        return np.exp(0.25 * index - 0.5) if counts else 10 + index

    # Under treatment the slope changes: in the mediator's change since the base, if that is seen.
    base = np.take_along_axis(m_0, np.minimum(first, periods).astype(int) - 1, axis=1) * panel
    extra_slope = has["treated slopes"] * dose * (0.2 * arm - 0.3 * keenness + 0.3)
    y_00, y_01 = untreated(m_0, n_0), untreated(m_1, n_1)
    gain = on_y + extra_slope * (m_1 - base)
    y_11 = y_01 * np.exp(0.25 * gain) if counts else y_01 + gain
    via_m = untreated(m_1, n_0 + 0.3 * on_m) - y_00

    noise = has["measurement error"] * np.sqrt(NOISE_VARIANCE) * rng.standard_normal(m_1.shape)
    weights = np.exp(0.3 * response + 0.2 * np.tanh(x)) * rng.gamma(20, 0.05, m_1.shape)
    columns = {
        "id": np.arange(units)[:, None],
        "place": place[:, None],
        "t": t,
        "first": np.where(np.isinf(first), 0, first).astype(int),
        "arm": arm * (since >= 0),
        "eligible": 1 * eligible,
        "x": x,
        "old": 1 * old,
        "w": weights,
        "M": m_1 + noise,
        "N": n_1,
        "Y": rng.poisson(y_11) if counts else y_11,
        "reached": reached & (since >= 0),
        "true first stage": on_m,
        "true indirect": via_m,
        "true share of N": y_01 - y_00 - via_m,
        "true total": y_11 - y_00,
        "true base": y_00,
        "true slope": slope + 0.4 * 0.3,
        "true effect at 0": on_y + 0.4 * on_n,
        "true slope of effect": extra_slope,
    }
    seen = (t > 0) & (rng.random(m_1.shape) > 0.04)
    if not panel:
        # The mix of covariates always changes, which cross-sections allow for.
        drift = 0.1 * np.tanh(x) * (1 + keenness) + has["changing mix"] * 0.3 * level * keenness
        odds = drift * (t - t.mean()) + rng.gumbel(size=m_1.shape) - 99 * (t == 0)
        seen &= t == odds.argmax(axis=1, keepdims=True)
    data = pd.DataFrame({k: np.broadcast_to(v, seen.shape)[seen] for k, v in columns.items()})
    data["true direct"] = data["true total"] - data["true indirect"]
    return data


def truth(data, columns, by=(), *, weights="cohort"):
    """Average some true effects over the treated, within cells first and then by cohorts' sizes.

    With ``weights="rows"`` every treated row counts by its own weight. `by` may name "event".
    """
    treated = data[data["reached"]].assign(event=lambda d: d["t"] - d["first"], everyone=0)
    groups = ["everyone", *by]
    if weights == "cohort":
        branch = [name for name in by if name in ("old", "arm")]
        in_cell = treated.groupby([*branch, "first", "t"])["w"].transform("sum")
        size = in_cell.groupby([treated[name] for name in (*branch, "first")]).transform("mean")
        treated = treated.assign(w=treated["w"] * size / in_cell)
    totals = treated[[f"true {name}" for name in columns]].mul(treated["w"], axis=0)
    keys = [treated[name] for name in groups]
    return totals.groupby(keys).sum().div(treated["w"].groupby(keys).sum(), axis=0).to_numpy()
