"""Every estimator, design, covariance and analysis: each pair works, or is declared lacking.

The cases are a few that between them hold every pair of the four. ``MEDIATEDID_EXAMPLES`` set to
any number crosses the first three in full, and gives each fit every analysis.
"""

import os
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid import estimators
from mediatedid.errors import UnavailableError
from mediatedid.features import Feature
from mediatedid.inference.covariances import COVARIANCES
from tests import grid

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")

#: What each design asks of an estimator, written out apart from the package's own reading.
ASKS = {
    "wide": {Feature.CHANGES_ONLY},
    "growth": {Feature.GROWTH},
    "triple": {Feature.TRIPLE_DIFFERENCE},
    "never treated": {Feature.NEVER_TREATED_ONLY},
    "mediator's path": {Feature.MEDIATOR_PATH},
    "staggered triple": {Feature.TRIPLE_DIFFERENCE},
    "recipe": {Feature.CHANGES_ONLY},
    "recipe on a panel": {Feature.NO_SCHEDULE},
}
NEEDS = {
    "jackknife": {Feature.FITTED_MODELS},
    "clustered": {Feature.FITTED_MODELS},
    "two ways": {Feature.FITTED_MODELS, Feature.TWO_WAY_CLUSTERS},
    "sandwich": {Feature.FITTED_MODELS},
    "eif": {Feature.KNOWN_MODELS},
    "bootstrap": {Feature.FITTED_MODELS, Feature.RESAMPLING},
    "wild": {Feature.FITTED_MODELS},
    "conley-taber": {Feature.FITTED_MODELS, Feature.BORROWED_NOISE},
}
WIDE = {"wide", "recipe"}
DATED = {name for name in grid.DESIGNS if grid.is_staggered(name)}
ONE_COMPARISON = {"wide", "panel", "pooled periods"}
#: No value of the mediator can be held fixed in these.
WITHOUT_CURVES = {"growth", "absorbed", "mediator's path"}


def overall(res):
    return res.aggregate() if hasattr(res, "aggregate") else res


def numbers(found):
    values = np.asarray(found, dtype=float)
    assert values.size
    assert np.isfinite(values).all()
    return values


def summary(res, tmp_path):
    printed = np.array(re.findall(r"-?\d+\.\d+", str(res.summary())), dtype=float)
    assert abs(printed - overall(res).params.iloc[-1]).min() < 1e-3
    assert r"\toprule" in res.table().as_latex()


def plot(res, tmp_path):
    assert np.ravel(res.plot())[0].has_data()


def save(res, tmp_path):
    res.save(tmp_path / "fit.mdid")
    back = md.load(tmp_path / "fit.mdid")
    assert type(back) is type(res)
    assert str(back.summary()) == str(res.summary())


def first_stage(res, tmp_path):
    assert (numbers(overall(res.first_stage()).bse) > 0).all()


def shares(res, tmp_path):
    indirect = overall(res).params.iloc[::3]
    np.testing.assert_allclose(overall(res.by_mediator()).params, indirect)


def paths(res, tmp_path):
    assert (numbers(res.test_paths()) <= 1).all()


def percent(res, tmp_path):
    """An outcome's effects are all divided by one mean."""
    ratios = numbers(res.percent().params) / overall(res).params.to_numpy()
    np.testing.assert_allclose(ratios[0], ratios[1])


def reliability(res, tmp_path):
    corrected = overall(res.with_reliability(0.5)).params.to_numpy()
    np.testing.assert_allclose(corrected[::3], 2 * overall(res).params.iloc[::3])


def noise(res, tmp_path):
    corrected, plain = overall(res.with_reliability(noise_variance=1e-3)), overall(res)
    np.testing.assert_allclose(corrected.params.iloc[2::3], plain.params.iloc[2::3])
    np.testing.assert_allclose(corrected.bse, plain.bse, rtol=0.1)
    assert (corrected.params.iloc[::3] != plain.params.iloc[::3]).all()


def sensitivity(res, tmp_path):
    report = res.sensitivity(0.05, 0.05, benchmark="x")
    np.testing.assert_allclose(report.bounds["coef"].iloc[:2], overall(res).params.iloc[:2])
    assert (numbers(report.bounds["upper"] - report.bounds["coef"]) > 0).all()
    assert "Robustness" in str(report)


def diagnose(res, tmp_path):
    report = res.diagnose()
    numbers(report.balance["unweighted"])
    assert "Balance" in str(report)


def describe(res, tmp_path):
    numbers(res.describe().means[["treated", "control"]])


def influence(res, tmp_path):
    np.testing.assert_allclose(len(numbers(overall(res).influence)), res.nobs, rtol=0.1)


def components(res, tmp_path):
    means = numbers(overall(res).components["coef"])
    np.testing.assert_allclose(means[0] - means[2], overall(res).params.iloc[2])


def working_models(res, tmp_path):
    assert len(res.working_models)


def event_study(res, tmp_path):
    assert 0 in res.aggregate("event").params.index.get_level_values("event_time")


def average_over_rows(res, tmp_path):
    by_rows, by_cohort = res.aggregate(weights="rows"), res.aggregate()
    assert (abs(by_rows.params - by_cohort.params) <= by_cohort.bse).all()
    np.testing.assert_allclose(by_rows.bse, by_cohort.bse, rtol=0.3)


def placebo_test(res, tmp_path):
    for alternative in ("any", "trend"):
        assert (numbers(res.placebo_test(alternative=alternative)["pvalue"]) <= 1).all()


def pretrend_bounds(res, tmp_path):
    bounds = res.pretrend_bounds(m=1).bounds
    assert (numbers(bounds["upper"] - bounds["lower"]) >= 0).all()


#: For each analysis: the feature that it asks for, and the designs in which it has a meaning.
EVERY = set(grid.DESIGNS)
ANALYSES = {
    summary: (None, EVERY),
    plot: (None, EVERY),
    save: (None, EVERY),
    diagnose: (None, EVERY),
    describe: (None, EVERY),
    influence: (None, EVERY),
    percent: (None, EVERY - WIDE - {"outcomes"}),  # the second outcome has a mean of zero
    event_study: (Feature.EVENT_STUDY, DATED),
    placebo_test: (Feature.PLACEBO_TEST, DATED),
    pretrend_bounds: (Feature.PRETREND_BOUNDS, DATED),
    average_over_rows: (Feature.EVENT_STUDY, DATED),
    first_stage: (None, EVERY),
    shares: (None, EVERY),
    paths: (Feature.SLOPES, EVERY - {"mediator's path"}),
    reliability: (None, EVERY - {"growth", "mediator's path"}),
    noise: (None, EVERY - {"growth", "mediator's path", "absorbed", "triple", "staggered triple"}),
    sensitivity: (None, EVERY - {"growth"}),
    components: (Feature.COMPONENTS, EVERY),
    working_models: (Feature.WORKING_MODELS, ONE_COMPARISON),
}
OF_CURVES = list(ANALYSES)[:11]


def kind_of(estimator):
    return estimators.named({"learners": "crossfit", "curve": "dr"}.get(estimator, estimator))


def is_lacking(design, estimator, covariance):
    asked = ASKS.get(design, set()) | NEEDS[covariance]
    if estimator == "learners":
        asked -= {Feature.FITTED_MODELS, Feature.RESAMPLING}  # only their clusters can be chosen
    if estimator == "curve" and design in WITHOUT_CURVES:
        # The one treated state adopts in the last period, so its mediator has no path yet.
        return (design, covariance) != ("mediator's path", "conley-taber")
    return not asked.isdisjoint(kind_of(estimator).lacks)


def has_meaning(analysis, design, estimator):
    return design in ANALYSES[analysis][1] and (estimator != "curve" or analysis in OF_CURVES)


def cases():
    """Pick fits until every pair is in one that works or, if none does, in one that is refused."""
    triples = [
        triple
        for triple in product(grid.DESIGNS, grid.ESTIMATORS, grid.COVARIANCES)
        if triple[1:] != ("learners", "conley-taber")  # they have no way to ask for it
    ]
    analyses = {
        triple: [] if is_lacking(*triple) else [a for a in ANALYSES if has_meaning(a, *triple[:2])]
        for triple in triples
    }
    if os.environ.get("MEDIATEDID_EXAMPLES"):
        return analyses

    def pairs(triple):
        return {*combinations(triple, 2), *product(triple, analyses[triple])}

    picked, seen = {}, set()
    for pool in ([t for t in triples if not is_lacking(*t)], triples):
        news = {triple: pairs(triple) - seen for triple in pool}
        while news[triple := max(news, key=lambda triple: len(news[triple]))]:
            picked[triple] = [a for a in analyses[triple] if not {*product(triple, [a])} <= seen]
            seen |= news[triple]
            news = {other: fresh - seen for other, fresh in news.items()}
    return picked


CASES = cases()


@pytest.mark.parametrize(("design", "estimator", "covariance"), CASES)
def test_a_fit_works_or_is_declared_lacking(design, estimator, covariance, tmp_path):
    data = grid.data_for(design, covariance)
    model = grid.model_of(design, data)
    if is_lacking(design, estimator, covariance):
        with pytest.raises(md.InputError) as refusal:
            grid.fit(model, estimator, covariance)
        if estimator != "curve":
            assert refusal.type is UnavailableError
            follow_the_advice(str(refusal.value), model, estimator, covariance)
        return
    res = grid.fit(model, estimator, covariance)
    assert (numbers(overall(res).bse) > 0).all()
    assert_rows_are_accounted_for(res, data, grid.is_panel(design))
    for analysis in CASES[design, estimator, covariance]:
        feature = ANALYSES[analysis][0]
        if feature in {*kind_of(estimator).lacks, *COVARIANCES[res.cov_type].lacks}:
            with pytest.raises(UnavailableError) as refusal:
                analysis(res, tmp_path)
            for other in follow_the_advice(str(refusal.value), model, estimator, covariance):
                analysis(other, tmp_path)
        else:
            analysis(res, tmp_path)


def follow_the_advice(message, model, estimator, covariance):
    """Make every fit that a refusal names, and return them."""
    options, advice = grid.COVARIANCES[covariance], message.rpartition(". ")[2]
    if estimator == "learners":
        options = {"cov_type": "eif", "cluster": options.get("cluster")}
    fits = []
    for keyword, names in re.findall(r"(method|cov_type)=((?:'[\w-]+'(?:, | or )?)+)", advice):
        for name in re.findall(r"'([\w-]+)'", names):
            changed = {**options, "reps": 19, keyword: name}
            fits.append(grid.fit(model, changed.pop("method", estimator), changed))
    fits += [
        model.fit(method, cluster=options.get("cluster"))
        for method in re.findall(r"fit\('(\w+)'\) with its default", advice)
    ]
    assert fits, message
    return fits


def assert_rows_are_accounted_for(res, data, is_panel):
    """The sample, the dropped rows, the counts and the refits all tell of the same units."""
    sample, dropped = res.sample, res.dropped
    pd.testing.assert_index_equal(sample.index, data.index)
    pd.testing.assert_index_equal(dropped.index, data.index[~sample])
    assert dropped.notna().all()
    used = data[sample]
    assert used["M"].notna().all()
    units = used["id"].nunique() if is_panel else len(used)
    assert res.nobs == res.n_treated + res.n_control == units

    usage = res._estimation.usage("The test")
    assert (usage.units.sum(), usage.treated.sum()) == (res.nobs, res.n_treated)
    if res.cluster == "state":
        clusters, with_treated = usage.clusters()
        assert len(clusters) == res.n_clusters == used["state"].nunique()
        assert len(with_treated) == used.loc[used["ever"] == 1, "state"].nunique()


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        pair
        for pair in product(grid.DESIGNS, ["dr", "two_stage", "twfe"])
        if not is_lacking(*pair, "clustered")
    ],
)
def test_leaving_one_out_is_a_new_fit_without_that_cluster(design, estimator):
    data = grid.data_for(design)
    res = grid.fit(grid.model_of(design, data), estimator, "clustered")
    used = data[res.sample]
    ends = [used.loc[used["ever"] == ever, "state"].max() for ever in (1, 0)]
    report = res.leave_one_out(ends)
    assert report.treated[ends].tolist() == [True, False]
    without = grid.fit(
        grid.model_of(design, data[data["state"] != ends[0]]), estimator, "clustered"
    )
    np.testing.assert_allclose(report.estimates.loc[ends[0]], overall(without).params, atol=1e-7)
