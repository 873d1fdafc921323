"""Coverage of two mediators' ordered shares."""

import mediatedid as md

from . import designs, montecarlo


def experiment(rng, n):
    data = designs.two_mediators(rng, n)
    model = md.MediatedDiD.from_formula("dY ~ G + M1 + M2 + x", data, mediator=["M1", "M2"])
    yield from montecarlo.compare("dr", model.fit().by_mediator().summary_frame, designs.SHARES)


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, [{"n": 500}, {"n": 2000}], draws, seed, n_jobs)
    montecarlo.show("Shares", montecarlo.summarise(rows, ["n"]))


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=2000)
