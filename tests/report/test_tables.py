import csv
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
import statsmodels.formula.api as smf

import mediatedid as md
from tests.helpers import ADDITIVE, fit, refused

NASTY = r"a_b 5% R&D #1 $x {y} ~z ^2 \n <i> |"


@pytest.fixture
def fits(data):
    return [fit(data), fit(data.assign(dY=-25 * data.dY), cluster="state")]


def test_layout(fits):
    table = md.summary_col(
        [*fits, fits[0]],
        model_names=["A", "B", "C"],
        labels={"total": "ATT"},
        keep=["total", "direct"],
        groups={"": 1, "Robustness": 2},
        extra_rows={"Controls": ["Yes", "No", "Yes"], "Treated": lambda res: res.n_treated},
        notes="Source: simulation.",
    )
    latex = table.as_latex(caption="Effects", label="tab:my_effects")
    assert r"\multicolumn{2}{c}{Robustness}" in latex
    assert latex.count(r"\cmidrule") == latex.count(r"\cmidrule(lr){3-4}") == 1
    assert latex.index("ATT") < latex.index("Direct effect") < latex.index("Controls & Yes & No")
    assert "Indirect" not in latex
    assert rf"$-${-fits[1].params['total']:.3f}" in latex
    assert r"Clusters &  & 40 &" in latex
    assert r"\label{tab:my_effects}" in latex
    assert latex.index("Source: simulation.") < latex.index(r"\end{table}")
    bare = table.as_latex(tabular=True)
    assert bare.startswith(r"\begin{tabular}")
    assert bare in latex


def test_files_hold_what_is_returned(fits, tmp_path):
    table = md.summary_col(fits, caption="Salaire – âge")
    for form in ("latex", "text", "html", "markdown", "csv"):
        assert getattr(table, f"as_{form}")(tmp_path / form) == (tmp_path / form).read_text("utf-8")


def test_stars_and_intervals(data):
    res = fit(
        data.assign(
            dY=data.dY - data.G * (fit(data).params["total"] - 2.2 * fit(data).bse["total"])
        )
    )
    assert 0.01 < res.pvalues["total"] < 0.05

    def total(**options):
        return " ".join(
            res.table(keep="total", digits=2, **options).as_text().splitlines()[3:5]
        ).split()[2:]

    estimate, error = f"{res.params['total']:.2f}", f"({res.bse['total']:.2f})"
    assert total() == [estimate + "**", error]
    assert total(stars=False) == [estimate, error]
    assert total(stars=(0.05, 0.01), stars_on="uncertainty") == [estimate, error + "*"]
    assert total(stars={0.1: "+", 0.01: "!"})[0] == estimate + "+"
    lower, upper = res.conf_int(0.1).loc["total"]
    assert total(uncertainty="ci", alpha=0.1)[1:] == [f"[{lower:.2f},", f"{upper:.2f}]"]


def test_decimal_points_line_up_in_text(fits):
    rows = md.summary_col(fits).as_text().splitlines()[3:9]
    assert len({tuple(m.start() for m in re.finditer(r"\.", row)) for row in rows}) == 1


def test_decimal_points_line_up_in_the_pdf(data, pdflatex):
    res = fit(data.assign(dY=40 * (data.dY - 1.1 * data.G)))
    pdf = pdflatex(res.to_latex(stars=False, default_notes=False))
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    words = subprocess.run(["pdftotext", "-bbox", pdf, "-"], capture_output=True, text=True).stdout
    found = re.findall(r'xMax="([\d.]+)"[^>]*>[^<]*\.\d{3}(\)?)<', words)
    assert len(found) == 6
    # With equal decimals, aligned points mean that the last digits end together.
    assert np.ptp([float(x) - 3.875 * bool(bracket) for x, bracket in found]) < 0.1


def test_text_is_escaped_once(fits, pdflatex):
    table = md.summary_col(
        fits,
        model_names=[NASTY, md.Latex(r"$\beta_1$", "beta")],
        labels={"direct": "[a] τ ≤ é", "total": "*starred"},
        groups={NASTY: 2},
        extra_rows={"row": [NASTY, -1.5]},
        stars={0.1: "†", 0.01: "&"},
        notes=[NASTY],
        caption=NASTY,
    )
    latex = table.as_latex()
    escaped = (
        r"a\_b 5\% R\&D \#1 \$x \{y\} \textasciitilde{}z \textasciicircum{}2 \textbackslash{}n "
        r"\textless{}i\textgreater{} \textbar{}"
    )
    assert latex.count(escaped) == 5
    assert r"& $\beta_1$" in latex
    assert pdflatex(latex).exists()
    assert table.as_html().count(r"R&amp;D #1 $x {y} ~z ^2 \n &lt;i&gt; |") == 5
    assert r"\<i\> \|" in table.as_markdown()
    assert NASTY in table.as_text()
    assert "beta" in table.as_text().split()


def test_summaries_escape_variable_names(data, pdflatex):
    res = fit(data.rename(columns={"M": "<b>_%"}), 'dY ~ G + Q("<b>_%")', mediator="<b>_%")
    for report in (res.summary(), res.diagnose()):
        assert "<b>" not in report.as_html()
        assert "&lt;b&gt;_%" in report.as_html()
        assert pdflatex(report.as_latex()).exists()


def test_csv_keeps_numbers_and_defuses_formulas(fits):
    names = ["=1+1", "@x"]
    text = md.summary_col(fits, model_names=names, extra_rows={"-cmd": ["+1", "\t=2"]}).as_csv()
    rows = list(csv.reader(io.StringIO(text)))
    assert rows[0] == ["", "'=1+1", "", "'@x", ""]
    assert float(rows[1][3]) == round(fits[1].params["indirect"], 3) < 0
    assert rows[2][:2] == ["std. err.", f"{fits[0].bse['indirect']:.3f}"]
    assert ["'-cmd", "'+1", "", "'=2", ""] in rows


def test_statsmodels_results_in_our_table(data, fits):
    ols = smf.ols(ADDITIVE, data).fit()
    text = md.summary_col([fits[0], ols], keep=["direct", "G"]).as_markdown()
    assert f"{ols.params['G']:.3f}" in text
    assert "Standard errors in parentheses" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model_names": ["one"]}, "one entry for each of 2"),
        ({"extra_rows": {"FE": "Yes"}}, "extra row 'FE'"),
        ({"groups": {"A": 3}}, "add up to the 2"),
        ({"labels": {"drect": "x"}}, "'drect' in keep= or labels="),
        ({"stars": (5, 1)}, "between 0 and 1"),
        ({"digit": 2}, "Did you mean 'digits'"),
        ({"transpose": True, "model_names": ["A", "A"]}, "both named 'A'"),
    ],
)
def test_bad_options(fits, options, message):
    with refused(message):
        md.summary_col(fits, **options)
