"""What goes into a result's summary."""

from dataclasses import replace
from typing import Any

from ..errors import EstimationError
from ..report.arrange import Rows, spread
from ..report.cells import Grid, Row, heading, number
from ..report.frames import frame_grid
from ..report.layout import REFERENCE
from ..report.notes import span
from ..report.summary import Summary
from ..report.words import Words
from .frames import digits_for


def summarise(result: Any, alpha: float, cells: bool) -> Summary:
    """Return the summary of any result."""
    about = result._state.description
    plural = "s" if len(about.mediators) > 1 else ""
    facts = [
        ("Outcome", about.outcome),
        ("Treatment", about.treatment),
        (f"Mediator{plural}", ", ".join(about.mediators)),
        ("Method", "outcome model" if result._headline()._outcome_alone else about.method),
        (f"No. {result.nobs_label.lower()}", f"{result.nobs:,}"),
        ("Treated", f"{about.n_treated:,}"),
        ("Controls", f"{about.n_control:,}"),
        ("Covariance type", about.cov_type),
    ]
    details = [(name, text) for name, text in (*about.facts, *about.models)]
    if result._headline() is result:
        grids = [replace(_estimates(result, alpha), notes=result._remarks(alpha))]
        details += [("Df of t", _df_text(result))] * result.use_t
    else:
        grids = _staggered(result, alpha, cells)
    return Summary(about.title, facts, details, grids, result.notes)


def _df_text(result: Any) -> str:
    text = span([result.df_resid, *result.degrees_of_freedom.dropna()])
    return text + ", by estimate" * (" to " in text)


def _staggered(result: Any, alpha: float, cells: bool) -> list[Grid]:
    def part(own: Any, caption: str, notes: list[str]) -> Grid:
        df = [f"Degrees of freedom of t: {_df_text(own)}."] * own.use_t
        return replace(_estimates(own, alpha), caption=caption, notes=[*notes, *df])

    grids, overall = [], result._headline()
    grids.append(part(overall, "Overall effects", overall._remarks(alpha)))
    grids.append(part(result.aggregate("event"), "Effects by time since adoption", []))
    try:
        tests = result.placebo_test()
    except EstimationError:  # no period comes early enough
        pass
    else:
        tests = tests[["statistic", "pvalue", "restrictions"]]
        tests = tests.set_axis(["worst |t|", "p-value", "restrictions"], axis=1)
        caption = "Joint placebo tests: all effects before adoption are zero"
        grids.append(frame_grid(tests, [2, 3, 0], caption, Words().about([result])))
    if cells:
        grids.append(part(result, "Effects by cohort and period", []))
    return grids


def _estimates(result: Any, alpha: float) -> Grid:
    """Lay out the estimates with their tests and intervals."""
    frame, letter = result.summary_frame(alpha), "t" if result.use_t else "z"
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    names = ["coef", "std err", letter, f"P>|{letter}|", *limits]
    places = digits_for(frame["std_err"].to_numpy())
    digits = (places, places, 3, 3, places, places)
    if frame.index.nlevels == 1:
        return frame_grid(frame.set_axis(names, axis=1), digits)
    (column,) = spread(result, result, frame.to_numpy().tolist(), [])
    layout, values = Rows([column], Words().about([result])), column.lines()
    rows: list[Row] = []
    for block, titles in layout.blocks.items():
        rows += [heading(block, 1 + len(names))] * bool(block)
        for line, title in titles.items():
            own = values[line]
            written = [REFERENCE, *[""] * 5] if own is None else map(number, own, digits)
            rows.append([title, *written])
    return Grid([layout.corner, *names], [rows])
