import sys

import numpy as np
import pytest

import mediatedid as md
from tests.helpers import INTERACTED, fit


def test_coefficient_plot_shows_the_intervals(data):
    res = fit(data)
    points, _, (bars,) = res.plot(alpha=0.1).containers[0]
    np.testing.assert_allclose(points.get_xdata().astype(float), res.params)
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 0], res.conf_int(0.1))


def test_curve_marks_significant_stretches_and_mass_points():
    data = md.datasets.simulate(4000, seed=1)
    data = data.assign(M=data.M.clip(lower=-0.5), dY=data.dY + data.G * (data.M - 1.5))
    curve = md.MediatedDiD.from_formula(INTERACTED, data).fit_controlled()
    ax = curve.plot()
    _, whole, marked = ax.lines[:3]
    np.testing.assert_allclose(whole.get_ydata(), curve.params.iloc[1:])
    significant = (curve.pvalues < 0.05).iloc[1:]
    assert 0 < significant.sum() < len(significant)
    np.testing.assert_array_equal(np.isfinite(marked.get_ydata()), significant)
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), [[-0.5, curve.params.iloc[0]]])


def test_event_study_shows_each_effect():
    panel = md.datasets.simulate_staggered(600, 4, seed=1)
    res = md.StaggeredMediatedDiD.from_panel("Y ~ G + M", panel, "id", "t").fit()
    lines = {line.get_label(): line for line in res.plot().lines}
    direct = res.aggregate("event").params.xs("direct", level="effect")
    np.testing.assert_allclose(lines["Direct effect"].get_ydata(), direct)
    assert (
        len({lines[f"{name} effect"].get_marker() for name in ("Indirect", "Direct", "Total")}) == 3
    )


def test_a_missing_extra_is_named(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"mediatedid\[plot\]"):
        fit(data).plot()
