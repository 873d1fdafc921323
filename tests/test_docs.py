"""Every example in the manual runs, and prints what the manual shows."""

import ast
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import mediatedid as md

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
OPTIONAL = ("causaldata", "moderndid", "pyfixest", "linearmodels", "distributed", "lightgbm")
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run_page(page, capsys):
    scope = {"__name__": "__main__"}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), scope)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()


#: The pages with examples, less the worked studies, which test_studies.py runs.
GUIDES = [p for p in PAGES if "```python" in p.read_text("utf-8") and p.parent.name != "studies"]


@pytest.mark.filterwarnings("ignore::mediatedid.DataWarning")
@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_page(page, folder, capsys, request, registries):
    if "md.datasets.load_jobcorps()\n" in page.read_text("utf-8"):
        request.getfixturevalue("jobcorps")
    for package in OPTIONAL:
        if re.search(rf"(import|from) {package}\b", page.read_text("utf-8")):
            pytest.importorskip(package)
    run_page(page, capsys)


def test_stata_page_ends_in_a_table_that_compiles(folder, capsys, pdflatex):
    with pytest.warns(md.DataWarning):
        run_page(DOCS / "panels.md", capsys)
    assert pdflatex((folder / "training.tex").read_text()).exists()


def test_quickstart_is_the_readmes_script(folder, capsys):
    script = DOCS / "examples" / "quickstart.py"
    runpy.run_path(script)
    code, shown = EXAMPLE.search(PAGES[0].read_text("utf-8")).groups()
    assert capsys.readouterr().out.split() == shown.split()
    assert ast.unparse(ast.parse(code)) in ast.unparse(ast.parse(script.read_text()))
    assert r"\caption{Entry" in (folder / "effects.tex").read_text()


def test_job_corps_example_writes_the_papers_table(jobcorps, folder, pdflatex):
    runpy.run_path(DOCS / "examples" / "jobcorps.py")
    table = (folder / "jobcorps.tex").read_text()
    plain = re.sub(r"\\phantom\{.*?\}|\\rlap|[${}^]", "", table)
    published = """
        -0.0447 0.1055 0.0609 0.0295 0.3834 0.4129
        (0.0436) (0.0445)* (0.0623) (0.0143)* (0.0429)*** (0.0452)***
        -0.0704 0.1324 0.0621 0.0270 0.3865 0.4135
        (0.0438) (0.0435)** (0.0623) (0.0139) (0.0430)*** (0.0452)***
    """
    assert re.findall(r"[-(]?0\.\d{4}\)?\**", plain) == published.split()
    assert pdflatex(table).exists()
    assert (folder / "jobcorps.png").exists()


def test_overview_example_draws_the_first_pages_picture(folder):
    runpy.run_path(DOCS / "examples" / "overview.py")
    assert (folder / "overview.png").exists()


def anchors(page):
    text = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)", text)
    return {re.sub(r"[-\s]+", "-", re.sub(r"[^-\w\s]", "", h.lower())) for h in headings}


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


@pytest.mark.parametrize("contents", ["mkdocs.yml", "README.md"])
def test_every_page_is_listed(contents):
    listed = (ROOT / contents).read_text("utf-8")
    names = [page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")]
    assert [name for name in names if name not in listed] == []


def test_api_reference_has_every_public_name():
    reference = (DOCS / "api.md").read_text("utf-8")
    public = [*md.__all__, *md.datasets.__all__]
    for name in md.__all__:
        owner = getattr(md, name)
        if isinstance(owner, type) and not issubclass(owner, Exception | str):
            public += [member for member in vars(owner) if not member.startswith("_")]
    assert [name for name in public if name not in reference] == []


def test_import_loads_nothing_heavy_or_optional():
    script = "import sys, mediatedid; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    unwanted = {"matplotlib", "sklearn", "pooch", "rdata", "statsmodels", "scipy.stats", "joblib"}
    assert "mediatedid" in loaded.split()
    assert unwanted.isdisjoint(loaded.split())


def public_functions():
    owners = [getattr(md, name) for name in md.__all__]
    owners += [getattr(md.datasets, name) for name in md.datasets.__all__]
    for owner in filter(callable, owners):
        if not isinstance(owner, type):
            yield owner
        elif not issubclass(owner, Exception | str):
            members = inspect.getmembers(owner, inspect.isroutine)
            yield from (m for name, m in members if not name.startswith("_") and callable(m))


def test_every_public_function_documents_its_parameters_and_has_an_example():
    lacking = set()
    for function in public_functions():
        text = inspect.getdoc(function) or ""
        listed = " ".join(re.findall(r"(?m)^[\w*][\w, *]*(?= :|$)", text))
        names = [name for name in inspect.signature(function).parameters if name != "self"]
        lacking |= {
            f"{function.__qualname__}: {n}" for n in names if n not in re.findall(r"\w+", listed)
        }
        lacking |= set() if ">>>" in text else {f"{function.__qualname__}: an example"}
    assert sorted(lacking) == []
