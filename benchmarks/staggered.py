"""Coverage under staggered adoption, and the size of the placebo test."""

import pandas as pd

import mediatedid as md

from . import montecarlo

PERIODS = 5
DESIGNS = [{"control_group": group, "n": 1500} for group in ("not_yet", "never")]
# Cohorts are equally large in the population, so aggregates are plain means of cells.
CELLS = md.datasets.true_staggered_effects(PERIODS).reset_index().eval("event = time - cohort")
EFFECTS = ["indirect", "direct", "total"]


def experiment(rng, control_group, n):
    panel = md.datasets.simulate_staggered(n, PERIODS, rng)
    res = md.StaggeredMediatedDiD.from_panel(
        "Y ~ G + M + x", panel, "id", "t", control_group=control_group
    ).fit()
    overall = CELLS.query("event >= 0")[EFFECTS].mean()
    yield from montecarlo.compare("overall", res.aggregate("overall").summary_frame, overall)
    event, truths = res.aggregate("event"), CELLS.groupby("event")[EFFECTS].mean()
    frame = event.summary_frame()
    for time, truth in truths.iterrows():
        yield from montecarlo.compare(f"event {time}", lambda time=time: frame.loc[time], truth)
    lower, upper = event.conf_int(uniform=True).to_numpy().T
    inside = (lower <= truths.to_numpy().ravel()) & (truths.to_numpy().ravel() <= upper)
    yield {"estimator": "uniform band", "target": "total", "covered": float(inside.all())}
    for effect, pvalue in res.placebo_test()["pvalue"].items():
        yield {"estimator": "placebo rejects", "target": effect, "covered": float(pvalue < 0.05)}


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, DESIGNS, draws, seed, n_jobs)
    rates = pd.pivot_table(rows, "covered", "estimator", ["control_group", "target"], sort=False)
    rates.columns = [" ".join(column) for column in rates.columns]
    montecarlo.show("Coverage, and rejections at 5%; the band covers all three effects", rates)


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=2000)
