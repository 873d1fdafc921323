"""Tables on the page. The `pdflatex` fixture fails on any overfull box or oversized float."""

import re
import runpy
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pylatexenc.latex2text import LatexNodes2Text

import mediatedid as md
from mediatedid.report import letters
from tests.helpers import fit, quietly

PAPER = Path(__file__).parents[2] / "docs" / "examples" / "paper.py"
NAMES = [
    "Log weekly earnings",
    "Hours worked in the reference week",
    "Any health insurance coverage",
    "Household income from all sources",
    "Received public assistance",
    "Months of formal education",
]
PAGES = [
    r"\documentclass{article}",
    r"\documentclass[12pt]{article}",
    r"\documentclass[12pt]{article}\usepackage[margin=1in]{geometry}",
]


def words(pdf):
    return subprocess.run(["pdftotext", "-layout", pdf, "-"], capture_output=True, text=True).stdout


@pytest.fixture
def six(data):
    return [fit(data.assign(dY=scale * data.dY)) for scale in (1, -25, 0.1, 1200, -1, 3)]


@pytest.fixture(scope="module")
def event():
    panel = md.datasets.simulate_staggered(1500, periods=20, seed=1)
    with quietly():
        res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t").fit()
        res.summary()
    return res.aggregate("event")


@pytest.mark.parametrize("preamble", [*PAGES, r"\documentclass[twocolumn]{article}"])
def test_six_long_names_fit_the_line(six, pdflatex, preamble):
    latex = md.summary_col(six, model_names=NAMES, numbers=True, caption="Six").as_latex()
    assert latex.splitlines()[0] == r"% Needs \usepackage{booktabs,graphicx}"
    text = words(pdflatex(latex, preamble=preamble))
    assert all(f"{abs(res.params['total']):.3f}" in text for res in six)


def test_six_long_names_stay_legible_without_scaling(six, pdflatex):
    _, *body = md.summary_col(six, model_names=NAMES).as_latex().splitlines()
    assert pdflatex("\n".join(body), paper=True).exists()  # with booktabs alone


def test_without_fitting_they_stick_out(six, pdflatex):
    with pytest.raises(AssertionError, match="Overfull"):
        pdflatex(md.summary_col(six, model_names=NAMES).as_latex(fit=False), paper=True)


@pytest.mark.parametrize("preamble", PAGES)
def test_a_long_event_table_breaks_across_pages(event, pdflatex, preamble):
    latex = event.to_latex(caption="Events", label="tab:events")
    assert latex.splitlines()[0] == r"% Needs \usepackage{booktabs,longtable}"
    following = md.summary_col(pd.DataFrame([1.0]), caption="Next").as_latex()
    text = words(pdflatex(f"{latex}\n{event.summary().as_latex()}\n{following}", preamble=preamble))
    assert "Table 1 (continued)" in text
    assert "Table 2: Next" in text
    assert all(f"({error:.3f})" in text for error in event.bse)
    for page in text.split("\f"):  # no standard error is parted from its estimate
        assert not re.search(r"Total effect\s+\(\d", page)


@pytest.mark.parametrize("preamble", PAGES[:2])
def test_tables_of_every_shape_fit(pdflatex, preamble):
    rng, tables = np.random.default_rng(0), []
    for rows, columns in [(3, 1), (3, 9), (3, 30), (30, 2), (36, 8), (40, 3), (43, 3), (60, 14)]:
        frame = pd.DataFrame(100 * rng.normal(size=(rows, columns)))
        frame.columns = rng.choice(NAMES, columns)
        frame.index = [" ".join(rng.choice(NAMES, 2 if rows == 3 else 1)) for _ in range(rows)]
        for options in ({}, {"font_size": 9}, {"notes": "A note of some length. " * 20}):
            tables.append(md.summary_col(frame, caption="Shape", **options).as_latex())
    assert pdflatex("\n\\clearpage\n".join(tables), preamble=preamble).exists()


def test_a_table_that_fits_needs_only_booktabs(six):
    assert md.summary_col(six[:3]).as_latex().startswith(r"\begin{table}")


def test_font_size_and_breaks_in_titles(six):
    table = md.summary_col(six[:1], model_names=["Log\nwage"], font_size="small")
    assert r"Log\\ wage" in table.as_latex()
    assert "\n\\small\n" in table.as_latex()
    assert "Log<br>wage" in table.as_html()
    assert "Log wage" in table.as_text()


def test_letters_compile_with_no_extra(six, pdflatex, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylatexenc.latexencode", None)
    letters._letter.cache_clear(), letters._escape.cache_clear()
    names = [
        "Płaca wyjątkowa",
        "Thu nhập đầu người ở",
        "«salaire» „Lohn“",
        "Εισόδημα ϵ ϕ",
        "x₁ ≥ ½",
    ]
    blocks = [(0xA1, 0x126), (0x1EA0, 0x1EFA), (0x391, 0x3A2), (0x3A3, 0x3CF), (0x2010, 0x201B)]
    names += [chr(code) for start, stop in blocks for code in range(start, stop) if code != 0x2017]
    caption = " ".join(names[:5])
    table = md.summary_col(
        pd.DataFrame({"x": 1.0}, names), caption=caption + " and so on" * 3, notes=caption
    )
    latex = table.as_latex()
    assert latex.splitlines()[0] == r"% Needs \usepackage{booktabs,longtable}"
    for _ in range(2):  # the second run reads the caption back
        assert pdflatex("\\raggedright\\listoftables\n" + latex, paper=True).exists()


def test_rarer_symbols_and_other_scripts_are_named(six, pdflatex):
    latex = six[0].to_latex(labels={"direct": "A ⊂ B ≲ C"})
    assert latex.startswith(r"% Needs \usepackage{booktabs,amssymb}")
    assert pdflatex(latex).exists()
    assert six[0].to_latex(labels={"direct": "Мир"}).splitlines()[0].endswith("font that has Мир")


def test_raw_labels_may_start_with_a_bracket(six, pdflatex):
    labels = {"indirect": md.Latex("[a] b"), "direct": md.Latex(" [c]"), "total": md.Latex("*d")}
    text = words(pdflatex(six[0].to_latex(labels=labels)))
    assert all(label in text for label in ("[a] b", "[c]", "*d"))


def test_the_paper_example_compiles(tmp_path, monkeypatch, pdflatex):
    assert len(PAPER.read_text("utf-8").splitlines()) <= 60
    monkeypatch.chdir(tmp_path)
    with quietly():
        runpy.run_path(PAPER)
    preamble, body = re.split(r"\\(?:begin|end)\{document\}", Path("paper.tex").read_text())[:2]
    assert "12pt" in preamble
    assert "margin=1in" in preamble
    text = words(pdflatex(body, preamble=preamble))
    assert re.findall(r"(Table|Figure) \d:", text).count("Table") == 4
    assert re.findall(r"(Table|Figure) \d:", text).count("Figure") == 3
    assert all(estimate in text for estimate in ("0.078", "0.044", "0.122"))
    assert Path("main.docx").exists()


@pytest.mark.peer
def test_pylatexenc_reads_our_letters_back():
    read = LatexNodes2Text().latex_to_text
    for letter in "αβγδεζηθικλμνξπρστυφχψωςϵϕϑϖϱΓΔΘΛΞΠΣΥΦΨΩ≤≥≈≠∞∂∈ǎǐṣẹẓẁỹ&%$#_{}":
        assert unicodedata.normalize("NFKC", read(letters.escape(letter))) == unicodedata.normalize(
            "NFKC", letter
        )
