"""Files saved by a release open whole. Those of formats 1 and 2 are in results/test_results.py."""

import json

import numpy as np
import pytest

import mediatedid as md
from tests.released import freezing

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
EXPECTED = {
    name: contents
    for file in sorted(freezing.SAVED.glob("v*_expected.json"))
    for name, contents in json.loads(file.read_text()).items()
}


def test_every_file_from_format_3_on_has_its_contents_written_down():
    assert sorted(file.name for file in freezing.SAVED.glob("v[3-9]_*.mdid")) == sorted(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_gives_what_it_gave_the_release_that_wrote_it(name, tmp_path):
    res = md.load(freezing.SAVED / name)
    freezing.assert_matches(freezing.contents_of(res), EXPECTED[name])
    assert r"\toprule" in res.to_latex()
    assert np.ravel(res.plot())[0].has_data()
    res.save(tmp_path / "again.mdid")
    again = md.load(tmp_path / "again.mdid")
    freezing.assert_matches(freezing.contents_of(again), EXPECTED[name])
    assert str(again.summary()) == str(res.summary())
