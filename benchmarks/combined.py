"""Coverage of subgroup differences, treatment arms, pooled periods and pooled imputations.

Each draw is a panel of 50 states of 30 people, with unit effects and serial correlation.
"""

import numpy as np

import mediatedid as md

from . import designs, montecarlo

FORMULA, IMPUTATIONS = "Y ~ G + diff(M) + x", 5


def model(panel, **options):
    return md.MediatedDiD.from_panel(FORMULA, panel, "id", "t", **options)


def subgroups(rng):
    """The groups share their states; women's direct effect is larger by 0.5."""
    panel = designs.states(rng, 25, size=30).assign(woman=lambda d: d.id % 2)
    panel["Y"] += 0.5 * panel.G * panel.woman
    found = model(panel).fit(by="woman", cluster="state").differences()
    return found.summary_frame().loc["1 - 0"], 0 * designs.EFFECTS + [0, 0.5, 0.5]


def arms(rng):
    """The second arm moves the mediator by 0.5 more."""
    panel = designs.states(rng, 32, size=30)
    second = panel.G * (panel.state % 2)
    panel = panel.assign(G=panel.G + second, M=panel.M + 0.5 * second, Y=panel.Y + 0.5 * second)
    res = model(panel, treated=[1, 2], control=0).fit(cluster="state")
    return res.summary_frame().loc[2], designs.EFFECTS + np.array([0.5, 0, 0.5])


def periods(rng):
    """Two periods on each side of adoption."""
    panel = designs.states(rng, 50, periods=4, size=30, count=100)
    panel = panel[(panel["first"] == 3) | panel.state.between(50, 74)]
    res = model(panel, pre=[1, 2], post=[3, 4]).fit(cluster="state")
    return res.summary_frame(), designs.EFFECTS


def imputations(rng):
    """A third of the covariate is missing, and is drawn from its posterior given the rest."""
    panel = designs.states(rng, 25, size=30)
    before, after = (panel[panel.t == t].set_index("id") for t in (1, 2))
    changes = (after - before)[["Y", "M"]].to_numpy()
    rest = np.column_stack([np.ones(len(after)), changes])
    rest = np.hstack([rest, rest * after[["G"]].to_numpy()])
    seen, x = rng.random(len(rest)) > 1 / 3, before.x.to_numpy()
    slopes, (squares,), *_ = np.linalg.lstsq(rest[seen], x[seen], rcond=None)
    root = np.linalg.cholesky(np.linalg.inv(rest[seen].T @ rest[seen]))
    fits = []
    for _ in range(IMPUTATIONS):
        sd = np.sqrt(squares / rng.chisquare(seen.sum() - len(slopes)))
        drawn = rest @ (slopes + sd * root @ rng.standard_normal(len(slopes)))
        filled = np.where(seen, x, drawn + sd * rng.standard_normal(len(x)))
        fits.append(model(panel.assign(x=filled[panel.id])).fit(cluster="state"))
    return md.pool(fits).summary_frame(), designs.EFFECTS


CASES = {case.__name__: case for case in (subgroups, arms, periods, imputations)}


def experiment(rng, case):
    frame, truth = CASES[case](rng)
    yield from montecarlo.compare(case, lambda: frame, truth)


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, [{"case": case} for case in CASES], draws, seed, n_jobs)
    table = rows.pivot_table("covered", "case", "target", sort=False)
    montecarlo.show("Coverage", table[designs.EFFECTS.index])


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=1000)
