"""Designs that a maintainer adds: their schedules, their directions and their defaults."""

from dataclasses import replace

import numpy as np
import pytest

import mediatedid as md
from mediatedid.designs.base import Schedule
from tests import grid

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")


class Scheduled(grid.WithinSites):
    def schedule(self, cell):
        return Schedule.of(self.comparisons(cell)[0], len(self.arms))


class Falling(Scheduled):
    """In the second site, treatment is taken away."""

    def cells(self):
        rises, falls = super().cells()
        return [rises, replace(falls, direction=-1)]


@pytest.fixture
def data():
    rows = grid.data_for("recipe on a panel").dropna()
    rows = rows[rows.groupby("id")["t"].transform("size") == 2]
    return rows.assign(Y=rows.Y + 4 * rows.G * rows.site)


def test_two_stages_fit_each_schedule_by_itself(data):
    res = grid.panel_recipe(data, Scheduled).fit("two_stage")
    for site, rows in data.groupby("site"):
        alone = md.MediatedDiD.from_panel(grid.PANEL, rows, "id", "t").fit("two_stage")
        np.testing.assert_allclose(res.params.loc[site], alone.params)


@pytest.mark.parametrize(
    ("design", "method", "reason"),
    [
        (grid.WithinSites, "two_stage", "schedule"),
        (grid.WithinSites, "twfe", "schedule"),
        (Scheduled, "twfe", "needs one schedule"),
        (Falling, "twfe", "a treatment that falls"),
    ],
)
def test_a_regression_refuses_what_it_cannot_stand_for(data, design, method, reason):
    with pytest.raises(md.InputError, match=reason):
        grid.panel_recipe(data, design).fit(method)


@pytest.mark.parametrize("options", [{}, {"method": "two_stage"}, grid.COVARIANCES["wild"]])
def test_a_falling_treatment_turns_the_effects_alone(data, options):
    plain, turned = (grid.panel_recipe(data, kind).fit(**options) for kind in (Scheduled, Falling))
    signs = np.repeat([1, -1], 3)
    np.testing.assert_allclose(turned.params, signs * plain.params)
    np.testing.assert_allclose(turned.cov_params(), np.outer(signs, signs) * plain.cov_params())
    np.testing.assert_allclose(turned.pvalues, plain.pvalues)
    np.testing.assert_allclose(turned.first_stage().params, [1, -1] * plain.first_stage().params)
    np.testing.assert_allclose(turned.test_paths()["slope"], plain.test_paths()["slope"])
    bounds = turned.sensitivity().bounds
    np.testing.assert_allclose(bounds["coef"], turned.aggregate().params.iloc[:2])
    widths = (found["upper"] - found["lower"] for found in (bounds, plain.sensitivity().bounds))
    if "method" not in options:
        np.testing.assert_allclose(*widths)
        np.testing.assert_allclose(turned.components, plain.components)


def test_plots_of_the_raw_data_refuse_a_design_without_populations(data):
    with pytest.raises(md.InputError, match=r"populations\(\)"):
        grid.panel_recipe(data).plot_trends()
