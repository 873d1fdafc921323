"""Word, Excel, HTML, Markdown and files."""

import os
import re
import stat
import sys

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.report import cells
from tests.helpers import fit, quietly

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes and file modes")


@pytest.fixture
def fits(data):
    return [fit(data), fit(data.assign(dY=-25 * data.dY))]


def test_word_has_a_real_table_with_rules_and_notes(fits, tmp_path):
    table = md.summary_col(
        {"Men": fits, "Women": fits}, groups={"Both": 2}, caption="Âge <b>", notes="Source\x01."
    )
    table.to_docx(tmp_path / "t.docx")
    file = docx.Document(tmp_path / "t.docx")
    (written,) = file.tables
    rows = [[cell.text for cell in row.cells] for row in written.rows]
    assert rows[:3] == [["", "Both", "Both"], ["", "(1)", "(2)"], ["Panel A: Men"] * 3]
    shown = table.to_frame().loc["Panel A: Men"].reset_index().to_numpy().tolist()
    assert rows[3:9] == [[text.replace("-", "−") for text in row] for row in shown]
    assert written.cell(7, 1).paragraphs[0].runs[1].font.superscript
    assert [p.text for p in file.paragraphs] == [
        "Âge <b>",
        "Notes: Jackknife standard errors in parentheses. * p<0.1, ** p<0.05, *** p<0.01. Source.",
    ]
    rules = [len(row._tr.xpath("w:tc[1]//w:tcBorders/*")) for row in written.rows]
    assert [place for place, count in enumerate(rules) if count] == [0, 2, 9, 16]
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in written.rows[:3]] == [1, 1, 0]


@pytest.mark.parametrize(("copies", "sideways"), [(3, False), (6, True)])
def test_word_tables_fit_their_page(fits, tmp_path, copies, sideways):
    md.summary_col(fits * copies).as_docx(tmp_path / "t.docx")
    file = docx.Document(tmp_path / "t.docx")
    page = file.sections[0]
    line = page.page_width - page.left_margin - page.right_margin
    assert sum(column.width for column in file.tables[0].columns) <= 1.001 * line
    assert (page.page_width > page.page_height) == sideways


def test_excel_has_numbers_and_no_formula(fits, tmp_path):
    names = ["=1+1", "@x"]
    table = md.summary_col(
        fits, model_names=names, uncertainty=["se", "ci"], caption="=A1", notes="=HYPERLINK(1)"
    )
    table.to_excel(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    rows = list(sheet.values)
    assert (rows[0][0], rows[1][1], rows[-1][0]) == ("=A1", "=1+1", "=HYPERLINK(1)")
    assert {cell.data_type for row in sheet.rows for cell in row} == {"n", "s"}
    assert rows[2][3] == pytest.approx(fits[1].params["indirect"], rel=1e-12)
    assert rows[3][1] == pytest.approx(fits[0].bse["indirect"], rel=1e-12)
    np.testing.assert_allclose(rows[4][3:5], fits[1].conf_int().loc["indirect"], rtol=1e-12)
    assert r"0.000\*\*\*" in sheet["B9"].number_format
    assert r"\(0.000\)" in sheet["B10"].number_format
    assert rows[11][:2] == ("Units", 600)


def test_html_files_are_pages_and_fragments_are_ascii(fits, tmp_path):
    table = md.summary_col(fits, caption="Âge")
    assert table.as_html(tmp_path / "t.html") == table.as_html(standalone=True)
    page = (tmp_path / "t.html").read_text("utf-8")
    assert page.startswith("<!DOCTYPE html>")
    assert page.index('<meta charset="utf-8">') < page.index("Âge")
    assert table.as_html().startswith("<table")
    assert table.as_html().isascii()
    assert "&#194;ge" in table.as_html()


def test_a_notebook_shows_the_estimates_first(fits):
    html = fits[0]._repr_html_()
    assert html.index(f"{fits[0].params.iloc[0]:.4f}") < html.index("Outcome model")


@pytest.mark.parametrize(
    "start", ["# of firms", "+ p<0.1", "- a", "1. First", "2) x", "=", "[a]: b"]
)
def test_a_markdown_note_stays_a_paragraph(fits, start):
    note = fits[0].table(default_notes=False, notes=start).as_markdown().splitlines()[-1]
    assert re.match(r"\d*\\[-+#=.)\[]", note)
    assert note.replace("\\", "") == start


def test_every_format_of_a_summary_has_all_its_notes(data, tmp_path):
    with quietly():
        res = fit(data.assign(dY=data.dY + 3 * data.M**2), "dY ~ G*M*(x1 + x2)")
        summary = res.summary()
    summary.to_docx(tmp_path / "s.docx"), summary.to_excel(tmp_path / "s.xlsx")
    book = openpyxl.load_workbook(tmp_path / "s.xlsx")
    forms = ("text", "html", "latex", "markdown", "csv")
    texts = [
        *(getattr(summary, f"to_{form}")() for form in forms),
        summary._repr_html_(),
        str(summary.to_frame().attrs),
        str([paragraph.text for paragraph in docx.Document(tmp_path / "s.docx").paragraphs]),
        str([list(sheet.values) for sheet in book]),
    ]
    assert any("Functional form" in finding for finding in res.findings)
    for text in texts:
        assert "Proportion mediated" in text
        assert "Functional form" in text


def test_both_spellings_everywhere(fits):
    res = fits[0]
    forms = ["text", "latex", "html", "markdown", "csv", "docx", "excel", "frame"]
    for owner in (res, res.table(), res.summary(), res.diagnose()):
        for form in forms:
            assert getattr(owner, f"to_{form}") == getattr(owner, f"as_{form}")
    assert res.to_markdown(digits=1) == res.table(digits=1).as_markdown()


@pytest.mark.parametrize("form", ["text", "latex", "html", "docx", "excel"])
def test_work_grows_in_step_with_the_rows(form, tmp_path, monkeypatch):
    calls, halves = [], cells.Number.halves.fget
    monkeypatch.setattr(cells.Number, "halves", property(lambda n: calls.append(1) or halves(n)))

    def work(rows):
        calls.clear()
        table = md.summary_col(pd.DataFrame(np.linspace(-5, 5, 2 * rows).reshape(-1, 2)))
        getattr(table, f"as_{form}")(tmp_path / "table")
        return len(calls)

    assert 0 < work(200) < 4.2 * work(50)


def test_the_office_extra_is_named(fits, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r'pip install "mediatedid\[office\]"'):
        fits[0].to_docx(tmp_path / "t.docx")


@posix
def test_a_pipe_is_written_through(fits, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    latex = fits[0].to_latex(tmp_path / "pipe")
    assert os.read(reader, 1 << 16).decode() == latex
    assert stat.S_ISFIFO((tmp_path / "pipe").stat().st_mode)
    os.close(reader)


@posix
def test_a_private_file_stays_private_throughout(fits, tmp_path, monkeypatch):
    def identity(status):
        return stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid

    path, drafts = tmp_path / "private", []
    path.write_text("old")
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 4321)
    (tmp_path / "link").symlink_to(path)
    before = identity(path.stat())
    monkeypatch.setattr("os.fsync", lambda draft: drafts.append(identity(os.fstat(draft))))
    latex = fits[0].to_latex(tmp_path / "link")
    assert [*drafts, identity(path.stat())] == [before, before]
    assert (tmp_path / "link").is_symlink()
    assert path.read_text() == latex


@posix
def test_a_file_with_two_names_keeps_both_and_survives_a_failure(fits, tmp_path, monkeypatch):
    path, other = tmp_path / "table", tmp_path / "other"
    path.write_text("old" * 1000)
    os.link(path, other)
    latex = fits[0].to_latex(path)
    assert other.read_text() == latex
    synced = []

    def fail_after_the_draft(descriptor):
        synced.append(descriptor)
        if len(synced) == 2:
            raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", fail_after_the_draft)
    with pytest.raises(OSError, match="No space"):
        fits[1].to_latex(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == [latex, latex]
