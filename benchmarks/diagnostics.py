"""False alarms of the diagnostic notes, and the sensitivity bound under a known confounder."""

import numpy as np

import mediatedid as md

from . import designs, montecarlo, paper

NOTES = ("Functional form", "Imbalance", "Poor overlap")


def alarms(rng, n):
    data = md.datasets.simulate(n, seed=rng)
    notes = md.MediatedDiD.from_formula(paper.FORMULA, data).fit().notes
    yield {kind: float(any(note.startswith(kind) for note in notes)) for kind in NOTES}


def hidden_strength():
    """Measure the confounder's cf_y and cf_d on a very large sample in which it is seen."""
    data = designs.confounded(np.random.default_rng(0), 2_000_000)
    res = md.MediatedDiD.from_formula("dY ~ G + M + x + U", data).fit()
    gains = res.sensitivity(benchmark="U").benchmarks.loc["U", ["cf_y", "cf_d"]]
    return gains / (1 + gains)  # as shares of what the model without U leaves


def bound(rng, n, cf_y, cf_d):
    res = md.MediatedDiD.from_formula("dY ~ G + M + x", designs.confounded(rng, n)).fit()
    plain, bounds = res.summary_frame(), res.sensitivity(cf_y, cf_d).bounds
    for effect, row in bounds.iterrows():
        truth = designs.EFFECTS[effect]
        yield {
            "effect": effect,
            "bias": row.coef - truth,
            "bias bound": row.upper - row.coef,
            "usual interval covers": float(
                plain.ci_lower[effect] <= truth <= plain.ci_upper[effect]
            ),
            "bounds' interval covers": float(row.ci_lower <= truth <= row.ci_upper),
        }


def study(draws, seed, n_jobs):
    rows = montecarlo.run(alarms, [{"n": 1000}], draws, seed, n_jobs)
    montecarlo.show("Share of draws with each note, in design O", rows.groupby("n").mean())
    strength = hidden_strength()
    design = {
        "n": 5000,
        "cf_y": round(float(strength.cf_y), 4),
        "cf_d": round(float(strength.cf_d), 4),
    }
    rows = montecarlo.run(bound, [design], draws, seed, n_jobs)
    montecarlo.show("A hidden confounder", rows.groupby(["n", "effect"]).mean())


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=2000)
