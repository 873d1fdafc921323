"""Programs written against a release give that release's numbers."""

import json

import numpy as np
import pytest

from tests.released import corrections, freezing, programs_0_2_1, programs_0_3_0


@pytest.mark.parametrize("name", [*programs_0_2_1.RESULTS, *programs_0_2_1.FRAMES])
def test_programs_keep_the_numbers_of_release_0_2_1(name):
    frozen = json.loads(programs_0_2_1.FROZEN.read_text())[name]
    np.testing.assert_allclose(programs_0_2_1.numbers(name), frozen, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", [*programs_0_3_0.RESULTS, *programs_0_3_0.REPORTS])
def test_programs_keep_the_numbers_of_release_0_3_0(name):
    frozen = json.loads(programs_0_3_0.FROZEN.read_text())[name]
    corrected = json.loads(corrections.CORRECTED.read_text()).get(name, {})
    assert set(corrected) == set(corrections.parts_of(name))
    freezing.assert_matches(programs_0_3_0.numbers(name), frozen | corrected)
