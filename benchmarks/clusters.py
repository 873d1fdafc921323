"""Coverage with few, unequal clusters that are treated as wholes."""

import numpy as np

import mediatedid as md

from . import designs, montecarlo

DESIGNS = [
    {"clusters": clusters, "weighted": weighted, "formula": formula}
    for clusters in (20, 50)
    for weighted in (False, True)
    for formula in ("dY ~ G + M + x1 + x2", "dY ~ G*M*(x1 + x2)")
]


def experiment(rng, clusters, weighted, formula):
    data = designs.clustered(rng, clusters)

    def fit(cov_type):
        model = md.MediatedDiD.from_formula(formula, data, weights="w" if weighted else None)
        return model.fit(cov_type=cov_type, cluster="cluster").summary_frame()

    for cov_type in ("jackknife", "sandwich", "eif"):
        yield from montecarlo.compare(cov_type, lambda kind=cov_type: fit(kind), designs.EFFECTS)


def against_refitting(rng, clusters):
    data = designs.clustered(rng, clusters)

    def fit(rows, **options):
        return md.MediatedDiD.from_formula(DESIGNS[0]["formula"], rows).fit(**options)

    try:
        res = fit(data, cluster="cluster")
        moves = [fit(data[data.cluster != c]).params - res.params for c in range(clusters)]
    except md.EstimationError:
        return
    for ratio in res.bse / np.sqrt(np.square(moves).mean(axis=0) * (clusters - 1)):
        yield {"ratio": ratio}


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, DESIGNS, draws, seed, n_jobs)
    keys = ["clusters", "weighted", "formula"]
    summary = montecarlo.summarise(rows, keys)
    table = summary.xs("jackknife", level="estimator")["coverage"].unstack()[designs.EFFECTS.index]
    lowest = summary["coverage"].groupby([*keys, "estimator"]).min().unstack()
    table = table.join(lowest[["sandwich", "eif"]].add_prefix("lowest "))
    table["failed"] = summary["failed"].groupby(keys).max()
    montecarlo.show("Coverage: the jackknife by effect, and the others at their lowest", table)
    montecarlo.show_failures(rows)
    sizes = [{"clusters": 20}, {"clusters": 50}]
    ratios = montecarlo.run(against_refitting, sizes, max(draws // 20, 1), seed, n_jobs)
    quantiles = ratios.groupby("clusters")["ratio"].quantile([0.05, 0.5, 0.95]).unstack()
    montecarlo.show("Closed-form over refitted standard error: quantiles", quantiles)


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=2000)
