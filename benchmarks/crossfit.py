"""Cross-fitted boosting where linear working models are biased."""

from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

import mediatedid as md

from . import designs, montecarlo


def experiment(rng, n):
    model = md.MediatedDiD.from_formula("dY ~ G + M + x1 + x2", designs.nonlinear(rng, n))
    regressor = HistGradientBoostingRegressor(max_depth=2, max_iter=80, learning_rate=0.2)
    classifier = HistGradientBoostingClassifier(max_depth=2, max_iter=40, min_samples_leaf=50)
    fits = {
        "linear": model.fit,
        "boosting": lambda: model.fit_crossfit(regressor, classifier, seed=rng),
    }
    for name, fit in fits.items():
        yield from montecarlo.compare(name, lambda fit=fit: fit().summary_frame(), designs.EFFECTS)


def study(draws, seed, n_jobs):
    rows = montecarlo.run(experiment, [{"n": 2000}], draws, seed, n_jobs)
    montecarlo.show("Linear models and boosting", montecarlo.summarise(rows, ["n"]))


if __name__ == "__main__":
    montecarlo.main(study, __doc__, draws=1000)
