"""The coverage of the default intervals in the 54 cells of the paper's first table."""

import mediatedid as md

from . import montecarlo, paper


def experiment(rng, scenario, mediator, n):
    model = md.MediatedDiD.from_formula(
        paper.FORMULA, md.datasets.simulate(n, mediator, scenario, rng)
    )
    truth = paper.true_effects(mediator, scenario)
    yield from montecarlo.compare("default", lambda: model.fit().summary_frame(), truth)


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, paper.DESIGNS, draws, seed, n_jobs)
    table = rows.pivot_table("covered", paper.KEYS, "target", sort=False)
    montecarlo.show("Coverage", table)
    montecarlo.show(
        "Over the 54 cells", table.stack().agg(["min", "mean", "max"]).to_frame("coverage")
    )
    montecarlo.show_failures(rows)


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=1500)
