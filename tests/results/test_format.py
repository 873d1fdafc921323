"""The saved format is spelled out, is strict JSON, and keeps what the manual says it keeps."""

import dataclasses
import errno
import json
import os
import zipfile

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.results.storage import encoding, schema

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
RECORDS = {name: r for name, r in vars(schema).items() if isinstance(r, schema.Record)}
#: A state's arrays and the states within it, which the archive writes, and what is never saved.
NOT_IN_THE_RECORD = {"estimates", "units", "saved_averages", "trend", "outcome_ranges"}
NOT_IN_THE_RECORD |= {"bounds", "vectors", "row_weights"}


@pytest.mark.parametrize("name", RECORDS)
def test_no_attribute_is_left_out_of_a_record_by_accident(name):
    kind = RECORDS[name].kind
    attributes = set(kind.__annotations__) - (NOT_IN_THE_RECORD if name == "STATE" else set())
    assert set(RECORDS[name].attributes.values()) == attributes


def test_renaming_a_class_and_its_attribute_leaves_the_file_as_it_is():
    renamed = dataclasses.make_dataclass("Draws", ["asked", "succeeded", "seed"])
    plain = dict.fromkeys(["reps", "succeeded", "seed"], schema.PLAIN)
    record = schema.Record(renamed, {"reps": "asked"}, **plain)
    saved = {"reps": 9, "succeeded": 8, "seed": None}
    assert record.write(renamed(9, 8, None)) == saved
    assert record.read(saved) == renamed(9, 8, None)
    assert schema.RESAMPLING.write(schema.RESAMPLING.read(saved)) == saved


@pytest.fixture(scope="module")
def model():
    panel = md.datasets.simulate_staggered(300, 5, seed=1)
    panel["band"] = pd.cut(panel.x, [-np.inf, 0, np.inf])
    panel["M2"] = np.sin(7 * panel.Y)
    return lambda formula="Y ~ G + diff(M)", **options: md.StaggeredMediatedDiD.from_panel(
        formula, panel, "id", "t", **options
    )


@pytest.mark.parametrize("remove_data", [False, True])
def test_the_document_is_strict_json(model, remove_data, tmp_path):
    res = model(window=(-np.inf, np.inf)).fit("twfe", by="band")
    res.save(tmp_path / "fit.mdid", remove_data=remove_data)
    text, constants = zipfile.ZipFile(tmp_path / "fit.mdid").read("results.json"), []
    json.loads(text, parse_constant=constants.append)
    assert constants == []
    back = md.load(tmp_path / "fit.mdid")
    assert list(back.params.index) == list(res.params.index)
    assert str(back.summary()) == str(res.summary())


def test_numbers_that_json_lacks_come_back_and_lookalikes_stay():
    document = {"numbers": [np.inf, -np.inf, 1.0, np.int8(2)], "forms": {"float": "change"}}
    assert encoding.loads(encoding.dumps(document)) == document
    assert np.isnan(encoding.loads(encoding.dumps([np.float32("nan")]))[0])


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "two_stage"}, {"cov_type": "wild", "seed": 1}])
def test_a_saved_event_study_keeps_its_trend_test(model, options, remove_data, tmp_path):
    res, path = model().fit(**options), tmp_path / "fit.mdid"
    expected = res.placebo_test(alternative="trend")
    res.aggregate("event").save(path, remove_data=remove_data)
    pd.testing.assert_frame_equal(md.load(path).placebo_test(alternative="trend"), expected)
    res.save(path, remove_data=remove_data)
    md.load(path).aggregate("event").save(path)
    pd.testing.assert_frame_equal(md.load(path).placebo_test(alternative="trend"), expected)


@pytest.mark.parametrize("remove_data", [False, True])
def test_results_derived_after_load_have_their_own_trend_test(model, remove_data, tmp_path):
    one, two = model().fit(), model("Y ~ G + diff(M) + diff(M2)", mediator=["M", "M2"]).fit()
    for res, derive in ((one, lambda r: r.with_reliability(0.7)), (two, lambda r: r.by_mediator())):
        res.save(tmp_path / "fit.mdid", remove_data=remove_data)
        back = derive(md.load(tmp_path / "fit.mdid"))
        pd.testing.assert_frame_equal(
            back.placebo_test(alternative="trend"), derive(res).placebo_test(alternative="trend")
        )
        assert "p, trend" in str(back.summary())


def test_a_write_into_a_read_only_folder_names_the_users_file(model, tmp_path, monkeypatch):
    def refuse(name, *_):
        raise PermissionError(errno.EACCES, "Permission denied", os.fspath(name))

    res = model().fit("twfe")
    monkeypatch.setattr(os, "open", refuse)  # the folder's mode would not stop root
    with pytest.raises(PermissionError) as caught:
        res.save(tmp_path / "effects.mdid")
    assert caught.value.filename == str(tmp_path / "effects.mdid")
