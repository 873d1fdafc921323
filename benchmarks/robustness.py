"""Make each working model wrong in turn, for natural effects, shares and curves.

A model is made wrong by leaving out the confounder x2. Rows marked "no claim" have too many
wrong models, and show that the omission matters.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import mediatedid as md

from . import montecarlo

UNITS = 5000
CURVE = pd.Series({0: 1.0, 1: 1.5})  # the controlled direct effect is 1 + m / 2


def background(rng, n):
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    return pd.DataFrame({"x1": x1, "x2": x2, "G": rng.random(n) < expit(0.4 * x1 + 0.8 * x2 - 0.4)})


def one_mediator(rng, n):
    data, (own, noise) = background(rng, n), rng.standard_normal((2, n))
    data["M"] = 0.3 * data.x1 + 0.6 * data.x2 + 0.5 * data.G + own
    return data.assign(dY=data.x1 + data.x2 + data.M + data.G + noise)


def interacting_mediators(rng, n):
    """M1 causes M2, and their product moves the outcome."""
    data, (first, second, noise) = background(rng, n), rng.standard_normal((3, n))
    data["M1"] = m1 = 0.6 * (data.x2 - 0.5) + 0.4 * data.G + first
    data["M2"] = m2 = 0.8 * m1 + 0.3 * data.G + second
    return data.assign(dY=data.x1 + data.x2 + 0.5 * (m1 + m2 + m1 * m2) + data.G + noise)


def true_shares():
    """Return the ordered shares in `interacting_mediators`, by quadrature over x1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    treated = np.array([weights @ expit(0.4 * nodes + 0.8 * x2 - 0.4) for x2 in (0, 1)])
    before = 0.6 * (treated[1] / treated.sum() - 0.5)  # the treated units' untreated mean of M1
    after = before + 0.4
    shares = {"M1": 0.9 * 0.4 + 0.4 * (after**2 - before**2), "M2": 0.15 * (1 + after)}
    return pd.Series(shares)


def with_curve(rng, n, binary, bent=False):
    """If `bent`, the mediator is a wave in x1, which the model of the mediator cannot follow."""
    data, noise = background(rng, n), rng.standard_normal(n)
    index = (np.sin(3 * data.x1) if bent else 0.3 * data.x1) + 0.6 * data.x2 + 0.5 * data.G - 0.2
    m = 1.0 * (rng.random(n) < expit(index)) if binary else index + rng.standard_normal(n)
    return data.assign(M=m, dY=data.x1 + data.x2 + m + data.G * (1 + m / 2) + noise)


def with_intermediate(rng, n, binary, bent=False):
    """Treatment moves z, which drives mediator and outcome; if `bent`, the outcome by its square.

    Half of the effect at m = 0 runs through z.
    """
    data, (own, noise) = background(rng, n), rng.standard_normal((2, n))
    centre = 0.3 * data.x1 + 0.5 * data.G
    z = centre + own
    index = 0.5 * z + 0.3 * data.x2 + 0.2 * data.G
    m = 1.0 * (rng.random(n) < expit(index)) if binary else index + rng.standard_normal(n)
    change = data.x1 + data.x2 + z + m + data.G * (1 + m) / 2 + 0.4 * bent * own**2
    return data.assign(z=z, M=m, dY=change + noise)


def skewed(rng, n):
    """A lognormal mediator that enters by its logarithm. The effect is 1 at every m."""
    x, own, noise = rng.standard_normal((3, n))
    g = rng.random(n) < expit(0.4 * x)
    m = np.exp(0.3 * x + 0.5 * g + own)
    return pd.DataFrame({"x": x, "G": g, "M": m, "dY": x + np.log(m) + g + 0.5 * noise})


def misspecifications(mediators):
    """Return the formula and overrides that make each set of working models wrong."""
    right, short = (f"dY ~ G*({mediators} + {x})" for x in ("x1 + x2", "x1"))
    additive = mediators.replace("*", " + ")
    full = {"propensity": "x1 + x2", "pseudo_propensity": f"{additive} + x1 + x2"}
    narrow = {"propensity": "x1", "pseudo_propensity": f"{additive} + x1"}
    return {
        "none": (right, {}),
        "propensity": (right, {"propensity": "x1"}),
        "pseudo-propensity": (right, {**narrow, "propensity": None}),
        "both propensities": (right, narrow),
        "trend": (right, {"trend": "x1"}),
        "outcome": (short, {**full, "trend": "x1 + x2"}),
        "outcome and trend": (short, {**full, "trend": "x1"}),
        "all (no claim)": (short, {}),
    }


def natural(rng, n):
    data, truth = one_mediator(rng, n), pd.Series({"indirect": 0.5, "direct": 1.0, "total": 1.5})
    for wrong, (formula, sides) in misspecifications("M").items():
        model = md.MediatedDiD.from_formula(formula, data, **sides)
        yield from montecarlo.compare(wrong, lambda m=model: m.fit().summary_frame(), truth)


def shares(rng, n):
    data, truth = interacting_mediators(rng, n), true_shares()
    for wrong, (formula, sides) in misspecifications("M1*M2").items():
        model = md.MediatedDiD.from_formula(formula, data, mediator=["M1", "M2"], **sides)
        yield from montecarlo.compare(
            wrong, lambda m=model: m.fit().by_mediator().summary_frame(), truth
        )


def curve(name, data, formula, propensity=None, **options):
    model = md.MediatedDiD.from_formula(formula, data, propensity=propensity)
    yield from montecarlo.compare(
        name, lambda: model.fit_controlled([0, 1], **options).summary_frame(), CURVE
    )


def curves(rng, n, mediator):
    data, bent = (with_curve(rng, n, mediator == "binary", bent) for bent in (False, True))
    right, short = "dY ~ G*(M + x1 + x2)", "dY ~ G*(M + x1)"
    yield from curve("none", data, right)
    yield from curve("outcome", data, short, "x1 + x2")
    yield from curve("propensity", data, right, "x1")
    yield from curve("mediator", bent, right)
    yield from curve("all (no claim)", data, short)


def intermediate(rng, n, mediator):
    data, bent = (with_intermediate(rng, n, mediator == "binary", bent) for bent in (False, True))
    right = "dY ~ G*(M + x1 + x2)"
    yield from curve("none", data, right, intermediate="z")
    yield from curve("outcome", bent, right, intermediate="z")
    yield from curve("propensity", data, right, "x1", intermediate="z")
    yield from curve("z left out (no claim)", data, right)


def first_point(rng, n):
    """A coarse grid starts where the default one does."""
    model = md.MediatedDiD.from_formula("dY ~ G*M*x", skewed(rng, n))
    yield from montecarlo.compare(
        "outcome",
        lambda: model.fit_controlled(grid=6).summary_frame().iloc[:1].set_axis(["first"]),
        pd.Series({"first": 1.0}),
    )


def study(draws, seed, n_jobs):
    alone = [{"n": UNITS}]
    kinds = [{"n": UNITS, "mediator": kind} for kind in ("binary", "continuous")]
    for title, experiment, designs in [
        ("Natural effects", natural, alone),
        ("Shares", shares, alone),
        ("Curves", curves, kinds),
        ("Intermediate confounders", intermediate, kinds),
        ("A skewed mediator, at the first default point", first_point, alone),
    ]:
        rows = montecarlo.run(experiment, designs, draws, seed, n_jobs)
        table = montecarlo.summarise(rows, list(designs[0])).rename_axis(
            index={"estimator": "wrong"}
        )
        table.insert(1, "mc_error", table["sd"] / np.sqrt(table["draws"]))
        montecarlo.show(title, table, digits=4)
        montecarlo.show_failures(rows)


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=1000)
