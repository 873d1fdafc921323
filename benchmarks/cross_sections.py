"""Coverage in repeated cross-sections whose composition changes."""

import mediatedid as md

from . import designs, montecarlo

CASES = {
    "both models right": {},
    "outcome model wrong": {},
    "propensities wrong": {"propensity": "1", "pseudo_propensity": "M"},
    "50 states, survey weights": {"weights": "w"},
}
DESIGNS = [{"periods": periods, "case": case} for periods in (2, 3) for case in CASES]


def experiment(rng, periods, case):
    survey = "weights" in CASES[case]
    states = 50 if survey else None
    data = md.datasets.simulate_cross_sections(2000, periods, rng, states=states, weights=survey)
    if case == "outcome model wrong":
        data["Y"] += 0.2 * data.t * data.x**2
    truth = md.datasets.true_cross_section_effects(periods).query("time >= cohort")
    options = {"formula": "Y ~ G*(M + x)", "time": "t", **CASES[case]}
    cluster = "state" if survey else None

    def fit():
        if periods == 2:
            return md.MediatedDiD.from_cross_sections(data=data, **options).fit(cluster=cluster)
        model = md.StaggeredMediatedDiD.from_cross_sections(
            data=data.assign(G=data["first"]), control_group="never", window=(0, None), **options
        )
        return model.fit(cluster=cluster).aggregate()

    # Cohorts are equally large in the population, so the overall effect is a plain mean.
    yield from montecarlo.compare("dr", lambda: fit().summary_frame(), truth.mean())


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, DESIGNS, draws, seed, n_jobs)
    table = rows.pivot_table("covered", ["periods", "case"], "target", sort=False)
    bias = (
        rows.groupby(["periods", "case", "target"]).error.mean().abs().groupby(level=[0, 1]).max()
    )
    montecarlo.show("Coverage", table[designs.EFFECTS.index].assign(**{"largest bias": bias}))
    montecarlo.show_failures(rows)


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=1000)
