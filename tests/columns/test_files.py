"""Data as pandas' readers return it: the same result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import assert_same, fit, refused

FORMULA = "dY ~ G + M + âge + income + region"


@pytest.fixture
def survey(data):
    return data.assign(
        âge=(40 + 8 * data.x1).round().astype(int),
        income=(5000 + 900 * data.x2).round(2),
        region=data.region.replace("east", "Île-de-France"),
    )[["dY", "G", "M", "âge", "income", "region"]]


def test_stata(survey, tmp_path):
    labels = {"G": {0: "Control", 1: "Treated"}}
    narrow = survey.astype({"G": "int8", "âge": "int8"})
    narrow.to_stata(tmp_path / "s.dta", version=118, value_labels=labels)
    read = pd.read_stata(tmp_path / "s.dta")
    squared = f"{FORMULA} + I(âge**2)"
    assert_same(fit(read, squared, treated="Treated"), fit(survey, squared))
    with refused("'Control', 'Treated'"):
        fit(read, FORMULA)


def test_excel(survey, tmp_path):
    survey.to_excel(tmp_path / "s.xlsx", index=False)
    assert_same(fit(pd.read_excel(tmp_path / "s.xlsx"), FORMULA), fit(survey, FORMULA))
    dotted = survey.assign(income=survey.income.astype(object).mask(np.arange(600) == 3, "."))
    dotted.to_excel(tmp_path / "s.xlsx", index=False)
    with refused(r"'income' holds numbers stored as text, such as '\.'"):
        fit(pd.read_excel(tmp_path / "s.xlsx"), FORMULA)
    survey.to_excel(tmp_path / "s.xlsx", index=False, startrow=2)
    with refused("skiprows="):
        fit(pd.read_excel(tmp_path / "s.xlsx"), FORMULA)


@pytest.mark.parametrize(
    ("written", "misread", "message"),
    [
        ({"sep": ";"}, {}, "sep="),
        ({"sep": "\t", "encoding": "utf-16"}, {"encoding": "utf-16"}, "sep="),
        ({"sep": ";", "decimal": ","}, {"sep": ";"}, "stored as text.*decimal="),
        ({"encoding": "utf-8"}, {"encoding": "cp1252"}, "encoding="),
    ],
)
def test_csv(survey, tmp_path, written, misread, message):
    survey.to_csv(tmp_path / "s.csv", index=False, **written)
    assert_same(fit(pd.read_csv(tmp_path / "s.csv", **written), FORMULA), fit(survey, FORMULA))
    with refused(message):
        fit(pd.read_csv(tmp_path / "s.csv", **misread), FORMULA)


@pytest.mark.parametrize(
    "spelling", ["{:,.2f}", "${:.0f}", "{:.0f} €", "{:.1f}%", "({:.0f})", "−{:.0f}"]
)
def test_number_spellings(survey, spelling):
    with refused("'income' holds numbers stored as text"):
        fit(survey.assign(income=survey.income.map(spelling.format)), FORMULA)
