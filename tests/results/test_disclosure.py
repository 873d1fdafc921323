"""A file saved with remove_data=True follows from estimates, their covariance and counts alone."""

import io
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.inference.estimates import USUAL_ALPHAS
from mediatedid.inference.factor import CovarianceFactor
from tests import grid
from tests.released.freezing import SAVED

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
ARRAYS = {"values", "lone", "floor", "root", "kinds", "steps", "limits", "pvalues"}
ARRAYS |= {"loadings", "overlaps", "profiles", "excess"}  # of the degrees of freedom


def shared(res):
    """Return the text and the arrays of a result's shared file."""
    with zipfile.ZipFile(saved(res)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    text = members.pop("results.json").decode()
    return text, {name: np.load(io.BytesIO(member)) for name, member in members.items()}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(res):
    res.save("shared.mdid", remove_data=True)
    return "shared.mdid"


def assert_same_file(first, second):
    """Require equal arrays, with no column that is a replicate, and no secret in the text."""
    (text, ours), (_, theirs) = shared(first), shared(second)
    assert [word for word in ("secret", "918273") if word in text] == []
    assert {name.split("/")[-1].removesuffix(".npy") for name in ours} <= ARRAYS
    assert list(ours) == list(theirs)
    for name, array in ours.items():
        np.testing.assert_allclose(theirs[name], array, rtol=1e-5, atol=2e-6, err_msg=name)
        assert not (name.endswith("steps.npy") and array.any())


@pytest.mark.parametrize("design", grid.DESIGNS)
def test_relabelling_and_reordering_the_units_changes_no_array(design):
    compared = 0
    for estimator, covariance in grid.pairs_for(design):
        data = grid.data_for(design, covariance)
        try:
            res = grid.fit(grid.model_of(design, data), estimator, covariance)
        except md.InputError:  # the conformance test says which are refused
            continue
        # Random draws go to the clusters in order, so other labels would act as another seed.
        other = grid.relabelled(data, clusters="seed" not in grid.COVARIANCES[covariance])
        assert_same_file(res, grid.fit(grid.model_of(design, other), estimator, covariance))
        back = md.load(saved(res))
        for view in views(res):
            pd.testing.assert_frame_equal(
                view(back).summary_frame(), view(res).summary_frame(), check_index_type=False
            )
        compared += 1
    assert compared >= len(grid.COVARIANCES)


def views(res):
    yield lambda res: res
    if isinstance(res, md.StaggeredResults):
        yield lambda res: res.aggregate()
        if "time" in res.params.index.names:
            for by in ("event", "cohort", "calendar"):
                yield lambda res, by=by: res.aggregate(by)
                yield lambda res, by=by: res.aggregate(by).average()
            yield lambda res: res.aggregate("event", min_e=0, max_e=0)


DERIVED = {
    "overall": lambda model: model.fit(cluster="state").aggregate(),
    "event study": lambda model: model.fit("two_stage").aggregate("event"),
    "first stage": lambda model: model.fit(cluster="state").first_stage(),
    "percent": lambda model: model.fit(cluster="state").percent(),
    "subgroups": lambda model: model.fit(by="site", cluster="state"),
    "differences": lambda model: model.fit(by="site", cluster="state").differences(),
    "pooled": lambda model: md.pool([model.fit(cluster="state")] * 2),
}


@pytest.mark.parametrize("name", DERIVED)
def test_derived_results_keep_the_rule(name):
    data = grid.data_for("staggered")
    fits = (DERIVED[name](grid.staggered(d)) for d in (data, grid.relabelled(data, clusters=True)))
    assert_same_file(*fits)


def test_degrees_of_freedom_ignore_the_order_of_very_many_uneven_controls():
    rng = np.random.default_rng(0)
    data = md.datasets.simulate(4000, seed=1).assign(w=rng.lognormal(0, 1, 4000))
    data = data[(data.G == 0) | (data.index % 60 == 0)]
    fits = [
        md.MediatedDiD.from_formula("dY ~ G + M", rows, weights="w").fit()
        for rows in (data, data.sample(frac=1, random_state=1))
    ]
    assert fits[0].df_resid < 30
    assert_same_file(*fits)


def test_the_canonical_root_is_a_function_of_the_covariance_and_no_wider_than_its_rank():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((40, 5)) * np.geomspace(1e-6, 1e6, 40)[:, None]
    scale = np.linalg.norm(root, axis=1)
    rotation = np.linalg.qr(rng.standard_normal((12, 5)))[0]
    first, second = (
        CovarianceFactor.of(columns).canonical(scale).root / scale[:, None]
        for columns in (root, root @ rotation.T)
    )
    assert first.shape == (40, 5)
    np.testing.assert_allclose(first, second, atol=1e-12)
    np.testing.assert_allclose(first @ first.T, root @ root.T / np.outer(scale, scale), atol=1e-12)


def test_few_units_and_a_cell_with_no_change_leave_no_units_column():
    rng, first = np.random.default_rng(0), np.repeat([0, 4, 7], [12, 5, 5])
    data = pd.DataFrame({"id": np.repeat(grid.secret(range(22)), 12), "t": np.tile(range(12), 22)})
    data = data.assign(G=first.repeat(12), M=rng.normal(size=264), w=1, state=0, sector=0)
    data["Y"] = rng.poisson(50, 264) * (data.t > 1)
    fits = (
        grid.staggered(rows, "Y ~ G + M", control_group="never").fit()
        for rows in (data, grid.relabelled(data, clusters=False))
    )
    assert_same_file(*fits)


def rare_levels():
    """Yield fits whose findings name a level of a covariate, or a unit."""
    data = md.datasets.simulate(400, seed=1).assign(job=grid.secret(np.arange(400) % 2))
    data.index, control = grid.secret(data.index), np.flatnonzero(data.G == 0)[0]

    def fit(formula, rows, *method, **options):
        return md.MediatedDiD.from_formula(formula, rows, **options).fit(*method)

    lone = data.assign(job=data.job.mask(np.arange(400) == control, "secret lamplighter"))
    yield "separated_controls", fit("dY ~ G + M + C(job)", lone)
    yield "collinear", fit("dY ~ G + M + C(job) + C(trade)", data.assign(trade=data.job))
    yield (
        "dominant_unit",
        fit("dY ~ G + M", data.assign(dY=data.dY.mask(lone.job != data.job, 1e4))),
    )
    for code, share in (("failed_balance", 0.9), ("imbalance", 0.4)):
        big = md.datasets.simulate(3000, seed=1)
        chosen = np.random.default_rng(0).random(3000) < np.where(big.G, share, 0.2)
        big["job"] = grid.secret(1 * chosen)
        if code == "imbalance":
            yield code, fit("dY ~ G + M + C(job)", big, propensity="1", pseudo_propensity="M")
        else:
            model = md.MediatedDiD.from_formula("dY ~ G + M + C(job)", big)
            yield code, model.fit(trim=0.5)


def test_no_text_names_a_level_of_a_covariate_or_a_unit():
    for code, res in rare_levels():
        assert [note for note in res.notes if note.code == code and "secret" in note], code
        assert "secret" not in shared(res)[0]
        assert code in [note.code for note in md.load(saved(res)).notes]


@pytest.mark.parametrize("file", sorted(SAVED.glob("v[123]_*.mdid")), ids=lambda file: file.stem)
def test_saving_an_earlier_file_again_takes_its_replicates_away(file):
    old = md.load(file)
    arrays = shared(old)[1]
    assert not any(array.any() for name, array in arrays.items() if name.endswith("steps.npy"))
    assert {name.split("/")[-1].removesuffix(".npy") for name in arrays} <= ARRAYS
    for view in views(old):
        ours, theirs = view(md.load(saved(old))).summary_frame(), view(old).summary_frame()
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10)


@cache
def small_cohorts(covariance):
    return grid.staggered(grid.data_for("staggered")).fit(
        **grid.COVARIANCES[covariance] | {"reps": 99}
    )


@pytest.mark.parametrize("covariance", ["clustered", "bootstrap", "wild"])
def test_other_averages_give_their_estimates_and_say_that_their_errors_are_rough(covariance):
    res = small_cohorts(covariance)
    back, exact = md.load(saved(res)), res.aggregate(max_e=1)
    with pytest.warns(md.InferenceWarning, match="Take it before saving"):
        rough = back.aggregate(max_e=1)
    np.testing.assert_allclose(rough.params, exact.params)
    np.testing.assert_allclose(rough.bse, exact.bse, rtol=0.2)
    assert "approximate_errors" in [finding.code for finding in rough.findings]
    assert "only approximate" in " ".join(str(rough.table()).split())
    assert "wild bootstrap" not in str(rough.table()).lower()
    assert rough.cov_type == ("sandwich" if covariance == "wild" else res.cov_type)
    assert "approximate_errors" not in [finding.code for finding in back.aggregate().notes]


def test_without_small_cohorts_every_average_stays_exact():
    res = small_cohorts("jackknife")
    back = md.load(saved(res)).aggregate(balance_e=1)
    pd.testing.assert_frame_equal(back.summary_frame(), res.aggregate(balance_e=1).summary_frame())
    assert "approximate_errors" not in [finding.code for finding in back.notes]


def test_a_loaded_bootstrap_keeps_its_percentile_intervals():
    res = small_cohorts("bootstrap")
    back = md.load(saved(res))
    for alpha in USUAL_ALPHAS:
        for whole, public in [(res, back), (res.aggregate("event"), back.aggregate("event"))]:
            pd.testing.assert_frame_equal(
                public.conf_int(alpha, method="percentile"),
                whole.conf_int(alpha, method="percentile"),
            )
    with pytest.raises(md.InputError, match="remove_data"):
        back.conf_int(0.0123, method="percentile")
