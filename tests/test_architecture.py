"""The architecture page is true: its layers, its recipes, and the types."""

import ast
import importlib
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import mediatedid as md
from mediatedid import estimators
from mediatedid.inference import covariances
from mediatedid.inference.covariances.base import Spread
from mediatedid.inference.degrees import DegreesOfFreedom
from mediatedid.inference.factor import CovarianceFactor

ROOT = Path(__file__).parents[1]
PACKAGE = Path(md.__file__).parent
#: From the ground up. The files beside the folders that are not named here lie under them all.
LAYERS = [
    "columns",
    "working",
    "formulas",
    "inference",
    "panels",
    "estimands",
    "designs",
    "study",
    "estimators",
    "engine",
    "checks",
    "report",
    "results",
    "fits",
    "model",
    "staggered",
    "datasets",
]
FILES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts): file
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    """Yield what a module imports, also within functions and for type checkers."""
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                options = [*base, alias.name], [*base, alias.name, "__init__"], base
                names = [".".join(parts) for parts in (*options, [*base, "__init__"])]
                yield next(name for name in names if name in FILES)


def layer(module):
    return next((n for n, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), -1)


def test_layers_import_only_earlier_ones():
    folders = {module.split(".")[0] for module in FILES if "." in module}
    assert folders <= set(LAYERS)
    inner = [module for module in FILES if module != "__init__"]
    assert [(m, other) for m in inner for other in imports(m) if layer(other) > layer(m)] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) - {"__init__"} for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_only_formulas_know_patsy():
    pattern = re.compile(r"^\s*(from|import) patsy", re.MULTILINE)
    users = {name for name, file in FILES.items() if pattern.search(file.read_text("utf-8"))}
    assert {name.split(".")[0] for name in users} == {"formulas"}


def test_the_page_names_files_that_exist():
    named = re.findall(r"`([a-z_/]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    known = [str(file.as_posix()) for file in (*FILES.values(), *ROOT.glob("tests/**/*.py"))]
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in known)] == []


def test_nothing_outside_the_estimators_tests_a_methods_name():
    names = {*estimators.ESTIMATORS, *estimators.CURVE_ESTIMATORS, "crossfit"}
    tests = [
        (module, ast.unparse(node))
        for module, file in FILES.items()
        if not module.startswith("estimators.")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Compare | ast.MatchValue)
        if names & {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
    ]
    assert tests == []


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("data.columns.frame", "Frame"),
        ("data.panels.calendar", "Declaration"),
        ("designs.base", "Wrapper"),
        ("engine.setup", "Setup"),
        ("engine.estimation", "Estimation"),
        ("engine.stacks", "score_in_stacks"),
        ("estimands.base", "Analysis"),
        ("fixed_effects", "cells"),
        ("results.storage.archive", "VERSION"),
    ],
)
def test_import_paths_of_earlier_releases_work(path, name):
    assert hasattr(importlib.import_module(f"mediatedid.{path}"), name)


def test_the_manuals_table_of_what_is_lacking_follows_the_declarations():
    methods = defaultdict(list)
    for name, kind in estimators.ESTIMATORS.items():
        for feature, why in kind.lacks.items():
            methods[feature, why].append(f'`"{name}"`')
    features = defaultdict(list)
    for (feature, why), names in methods.items():
        is_code = re.search(r"[=(_]|^\w+$", feature.value)
        asked = f"`{feature.value}`".replace("'", '"') if is_code else feature.value
        features[", ".join(names), why].append(asked)
    rows = [f"| {who} | {', '.join(asked)} | {why} |" for (who, why), asked in features.items()]
    page = (ROOT / "docs/estimators.md").read_text("utf-8")
    assert page.partition("| method | refuses | because |\n|---|---|---|\n")[2].splitlines() == rows


@pytest.fixture
def recipes(registries):
    """Run the page's recipes, and return the names that they define."""
    page, names = (ROOT / "docs/architecture.md").read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    return names


def test_the_recipe_for_an_estimator_gives_its_numbers_words_and_refusals(recipes):
    model = recipes["model"]
    res = model.fit("entropy")
    expected = model.fit("ipw", weighting="balancing")
    np.testing.assert_allclose(res.summary_frame(), expected.summary_frame())
    assert "Entropy balancing" in str(md.summary_col([res, expected]))
    with pytest.raises(md.InputError, match="does not offer cov_type='eif': it has no outcome"):
        model.fit("entropy", cov_type="eif")


def test_the_recipe_for_a_covariance_takes_out_the_strata_and_serves_every_analysis(recipes):
    trial = recipes["trial"].eval("dY = dY + 5 * G * clinic")
    model = md.MediatedDiD.from_formula("dY ~ G + M + x1", trial)
    options = {"cov_type": "stratified", "cov_kwds": {"strata": "clinic"}}
    res, usual = model.fit(**options), model.fit(cov_type="sandwich")
    within = usual.influence - usual.influence.groupby(trial.clinic).transform("mean")
    np.testing.assert_allclose(res.cov_params(), within.T @ within / 900**2, atol=1e-12)
    assert "drawn within each value of clinic" in str(res.table(first_stage=True))
    assert res.sensitivity().bounds.notna().all(axis=None)
    with pytest.raises(md.InputError, match="makes no provision for clusters"):
        model.fit(cluster="clinic", **options)
    with pytest.raises(md.InputError, match="needs strata in cov_kwds"):
        model.fit(cov_type="stratified")


@pytest.mark.parametrize("omitted", ["name", "title", "note", "linearization", "spread", "degrees"])
def test_a_covariance_that_omits_anything_is_refused(recipes, omitted):
    members = {**vars(recipes["Stratified"]), "name": "another"}
    del members[omitted], members["__abstractmethods__"], members["_abc_impl"]
    with pytest.raises(TypeError, match=f"must define {omitted}"):
        covariances.register(type("Incomplete", (covariances.Covariance,), members))


def with_members(recipes, **members):
    """Register the recipe's covariance with some members changed, and fit with it."""
    kept = {k: v for k, v in vars(recipes["Stratified"]).items() if not k.startswith("_")}
    parent = members.pop("parent", covariances.Covariance)
    covariances.register(type("Changed", (parent,), {**kept, "name": "changed", **members}))
    return recipes["model"].fit(cov_type="changed", cov_kwds={"strata": "clinic"})


def spread_of(change, wrap=CovarianceFactor.of):
    return lambda self, fit: Spread(wrap(change(fit.influence()())))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"linearization": "sandwhich"}, "linearization is one of"),
        ({"note": "{typo}"}, "no keywords"),
        ({"parent": covariances.Wild}, "not from another cov_type"),
        ({"assumes_independence": False}, "counts units or clusters as independent"),
        ({"degrees": lambda self, fit: 5}, "must return DegreesOfFreedom"),
        ({"degrees": lambda self, fit: DegreesOfFreedom(np.nan)}, "leaves nan degrees"),
        ({"spread": lambda self, fit: fit.influence()()}, "must return Spread"),
        ({"spread": spread_of(np.transpose)}, "with 3 rows"),
        ({"spread": spread_of(lambda rows: rows @ rows.T)}, "use CovarianceFactor.of_matrix"),
        ({"spread": spread_of(lambda r: -r @ r.T, CovarianceFactor.of_matrix)}, "semidefinite"),
    ],
)
def test_a_mistake_in_a_covariance_is_never_silent(recipes, members, message):
    with pytest.raises((TypeError, md.EstimationError), match=message):
        with_members(recipes, **members)


def test_tables_do_not_call_dependent_units_independent(recipes, tmp_path):
    res = with_members(
        recipes,
        assumes_independence=False,
        degrees=lambda self, fit: DegreesOfFreedom(3),
        spread=spread_of(lambda rows: rows @ rows.T, CovarianceFactor.of_matrix),
    )
    np.testing.assert_allclose(res.bse, recipes["model"].fit(cov_type="sandwich").bse)
    assert "as few as 3 degrees" in " ".join(str(res.table()).split())
    beside = str(md.summary_col([res, recipes["model"].fit(cluster="clinic")]))
    assert re.search(r"Clustered by +clinic", beside)
    res.save(tmp_path / "fit.mdid")
    del covariances.COVARIANCES["changed"]
    assert "strata = clinic" in " ".join(str(md.load(tmp_path / "fit.mdid").table()).split())


def test_the_recipe_for_a_design_gives_right_averages_counts_and_reports(recipes, tmp_path):
    trial, res = recipes["trial"], recipes["res"]
    sites = [
        md.MediatedDiD.from_formula("dY ~ G + M + x1", rows).fit()
        for _, rows in trial.groupby("clinic")
    ]
    treated = [site.n_treated for site in sites]
    overall = res.aggregate()
    np.testing.assert_allclose(
        overall.params, np.average([site.params for site in sites], axis=0, weights=treated)
    )
    np.testing.assert_allclose(res.bse, np.concatenate([site.bse for site in sites]), rtol=5e-3)
    assert (overall.nobs, overall.n_treated) == (900, trial.G.sum())
    means = overall.describe().means.loc["covariate", "x1"]
    assert means["treated"] == pytest.approx(trial.query("G == 1").x1.mean())
    controls = trial.query("G == 0").groupby("clinic").x1.mean()
    assert means["control"] == pytest.approx(np.average(controls, weights=treated))
    assert f"{overall.params['total']:.4f}" in str(res.summary())
    np.testing.assert_allclose(overall.sensitivity().bounds["coef"], overall.params.iloc[:2])
    res.save(tmp_path / "sites.mdid")
    assert md.load(tmp_path / "sites.mdid").aggregate().to_latex() == overall.to_latex()


def test_mypy_rejects_a_misspelt_method_and_option(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    script = """import mediatedid as md
model = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", None, "id", "t")
model.fit().aggregate("event").first_stage().average().summary()
model.fit().aggregate().first_stag()
model.fit().aggregate("evnt")
"""
    monkeypatch.setenv("MYPYPATH", str(PACKAGE.parent))
    options = ["--follow-imports=silent", "--no-site-packages", "--ignore-missing-imports"]
    report = api.run([*options, "--config-file=", f"--cache-dir={tmp_path}", "-c", script])[0]
    assert re.findall(r":(\d): error: .*\[(.*)\]", report) == [
        ("4", "attr-defined"),
        ("5", "arg-type"),
    ]
