"""Results side by side and in panels: their columns, header, rows and notes."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from ..errors import InputError
from . import adjustment, arrange, footer, notes
from .arrange import Chosen, Column, Line, Rows
from .body import Body, Entry, transposed
from .cells import Content, Digits, Grid, Spans, label_text, level_text, plain_text, runs
from .footer import Columns, Footer
from .options import (
    USUAL_DIGITS,
    Estimate,
    Options,
    column_numbers,
    each_digits,
    fitting_digits,
    group_spans,
    one_each,
    panel_title,
)
from .protocol import Result
from .words import in_a_row, joined

T = TypeVar("T")
REFERENCE = "ref."
#: The levels that, when they go across, make the columns effects and not samples.
_EFFECTS = ("effect", "mediator")


class Layout:
    """Results as the columns of one or more panels.

    Attributes
    ----------
    panels : list of list of Column
        Each panel's columns, of which there are `count`.
    sizes : list of int
        How many of those belong to each result.
    columns, filled : list of Column
        The columns of all panels in one list, and those of them that are not empty.
    """

    def __init__(
        self, panels: Mapping[Hashable, Sequence[Result | None]], options: Options
    ) -> None:
        self.options, self.words, self.keep = options, options.words, options.keep
        self.titles = ["" if n is None else panel_title(i, n) for i, n in enumerate(panels)]
        self.panels, self.sizes = self._columns(list(panels.values()))
        self.count = sum(self.sizes)
        self.columns = [column for panel in self.panels for column in panel]
        self.filled = [column for column in self.columns if column.shown]
        leading = [next((c for c in stack if c.shown), stack[0]) for stack in zip(*self.panels)]
        self.names, self.tiers, self.numbers = self._header(leading)
        called = [
            (*(label for _, label in column.chosen), column.outcome, name, number)
            for column, name, number in zip(leading, self.names, column_numbers(self.count))
        ]
        self._asked_digits = each_digits(options.digits, called, self.sizes, "results")
        self._asked_digits *= len(self.panels)

    def grid(self, explained: bool) -> Grid:
        """Return the table, with the notes that explain it if those are wanted."""
        options = self.options
        rows = Rows(self.filled, self.words, self.keep, options.regressor_order)
        footers = self._footers()
        common = {t: row for t, row in footers[0].items() if all(f.get(t) == row for f in footers)}
        last = self._named(common)
        owners = [n for n, size in enumerate(self.sizes * len(self.panels)) for _ in range(size)]
        stages, shared = _once_for_all_outcomes(self._first_stages(), owners)
        panels = [
            (title, [estimates, first_stages, self._named(below, common)])
            for title, estimates, first_stages, below in zip(
                self.titles, self._entries(self.columns, rows), self._stage_entries(stages), footers
            )
        ]
        explanation = self._notes(shared)
        self.words.check([*rows.known, *(column.outcome for column in self.filled)])
        if options.transpose:
            whole = [(title, [*parts, last]) for title, parts in panels]
            names = self.names
            if options.model_names is None and len(set(names)) < len(names):
                names = [joined(pair, " ") for pair in zip(column_numbers(self.count), names)]
            body = transposed(names, self.tiers, whole, bool(options.numbers))
        else:
            sections: list[list[Entry]] = []
            for title, parts in panels:
                sections += [[(title, None), *chain(*parts)]] if title else parts
            body = Body(rows.corner, self.names, self.tiers, self.numbers, [*sections, last])
        grid = body.grid(options.style.headings if options.beside else ())
        return replace(grid, notes=explanation if explained else ())

    def _by_panel(self, values: Sequence[T]) -> list[Sequence[T]]:
        return [values[at : at + self.count] for at in range(0, len(values), self.count)]

    def _columns(
        self, panels: Sequence[Sequence[Result | None]]
    ) -> tuple[list[Columns], list[int]]:
        """Return each panel's columns, and how many belong to each result."""
        results = [result for result in chain(*panels) if result]
        shown = {id(given): arrange.headline(given, self.options.cells) for given in results}
        self.words.about(shown.values())
        self._adjusted = adjustment.Adjusted({}, None)
        if (method := self.options.style.adjust) is not None:
            self._adjusted = adjustment.adjusted(list(shown.values()), method)
        across = arrange.check_across(self.options.across, list(shown.values()))
        spreads = [
            [self._spread(given, shown[id(given)], across) if given else {} for given in panel]
            for panel in panels
        ]
        # Panels share their header, so each label has one place in all of them.
        labels = [list(dict.fromkeys(chain(*stack))) or [()] for stack in zip(*spreads)]
        if self.keep is not None:
            picked = {label for stack in labels for chosen in stack for _, label in chosen}
            labels = [_picked(stack, self.keep) for stack in labels]
            self.keep = [name for name in self.keep if name not in picked] or None
        columns: list[Columns] = [
            [
                spread.get(chosen, Column(chosen=chosen))
                for spread, stack in zip(panel, labels)
                for chosen in stack
            ]
            for panel in spreads
        ]
        return columns, list(map(len, labels))

    def _spread(
        self, given: Result, shown: Result, across: Sequence[Hashable] | None
    ) -> dict[Chosen, Column[Estimate]]:
        """Return one result's columns. Where effects are columns, so is the first stage."""
        estimates = self.options.style.estimates(shown, self._adjusted.pvalues.get(id(shown)))
        columns = arrange.spread(given, shown, estimates, across)
        columns = arrange.once_for_all_mediators(columns)
        if self.options.first_stage and columns[0].has(*_EFFECTS):
            for stage in filter(None, footer.first_stages(columns[:1])):
                columns += self._stage_columns(given, stage, [*(across or ()), "first_stage"])
        return {column.chosen: column for column in columns}

    def _header(self, leading: Columns) -> tuple[list[str], list[Spans], Sequence[str]]:
        """Return the columns' names, the titles over them and the numbers under them."""
        options, model_names = self.options, self.options.model_names
        names = [column.name(self.words) for column in leading]
        tiers = [group_spans(options.groups, self.sizes)]
        if model_names is not None:
            given = list(map(label_text, one_each("model_names", model_names, self.sizes)))
            if len(model_names) < self.count:  # a result's name spans its columns
                spans = zip(map(label_text, model_names), self.sizes)
                tiers.append([(title if size > 1 else "", size) for title, size in spans])
                spanned = [size > 1 for size in self.sizes for _ in range(size)]
                given = [part if over else name for part, name, over in zip(names, given, spanned)]
            names = given
        if outcomes := self._outcomes():
            if any(names) or len(runs(outcomes)) < self.count:
                tiers.insert(1, runs(outcomes))
            else:
                names = outcomes
        numbers = column_numbers(self.count)
        if not any(names):
            return names if options.numbers is False else numbers, tiers, ()
        numbered = model_names is None if options.numbers is None else options.numbers
        return names, tiers, numbers if numbered else ()

    def _outcomes(self) -> list[str]:
        """Return each column's outcome, if the header is to name them."""
        stacks = [{column.outcome for column in stack} - {""} for stack in zip(*self.panels)]
        shared, wanted = all(len(stack) <= 1 for stack in stacks), self.options.outcomes
        if wanted and not shared:
            raise InputError("outcomes=True needs each column to have one outcome in all panels.")
        if wanted is None and shared:
            names = self.options.model_names
            if any(column.has("outcome") for column in self.filled):
                wanted = names is None or len(names) < self.count
            else:
                wanted = names is None and len(set().union(*stacks)) > 1
        return [self.words(min(stack)) if stack else "" for stack in stacks] if wanted else []

    def _digits(self, columns: Columns) -> list[Digits]:
        """Return each column's digits: the user's, or those that suit its result and outcome."""
        scales = [(id(column.shown), column.outcome) for column in columns]
        estimates: dict[Hashable, list[Estimate]] = {scale: [] for scale in scales}
        for scale, column in zip(scales, columns):
            estimates[scale] += filter(None, column.numbers.values())
        fitting = {scale: fitting_digits(found) for scale, found in estimates.items()}
        return [fitting[s] if d is None else d for s, d in zip(scales, self._asked_digits)]

    def _entries(self, columns: Columns, rows: Rows) -> list[list[Entry]]:
        """Return each panel's rows of estimates, without those that it has nothing in."""

        def cells(
            lines: Mapping[Line, Estimate | None], line: Line, digits: Digits
        ) -> list[Content]:
            if estimate := lines.get(line):
                return self.options.style.cells(estimate, digits)
            return [REFERENCE] if line in lines else []

        panels = []
        for panel in self._by_panel(
            [(c.lines(), d) for c, d in zip(columns, self._digits(columns))]
        ):
            entries: list[Entry] = []
            for block, titles in rows.blocks.items():
                found: list[Entry] = [
                    (title, [cells(lines, line, digits) for lines, digits in panel])
                    for line, title in titles.items()
                    if any(line in lines for lines, _ in panel)
                ]
                entries += [(block, None), *found] if block and found else found
            panels.append(entries)
        return panels

    def _stage_columns(
        self, given: Result | None, stage: Result, across: Sequence[Hashable]
    ) -> Columns:
        stage = arrange.headline(stage, self.options.cells)
        estimates = self.options.style.estimates(stage)
        return arrange.once_for_all_mediators(arrange.spread(given, stage, estimates, across))

    def _first_stages(self) -> Columns:
        """Return the first stage that goes under each column, if it is to have rows."""
        if not self.options.first_stage or any(column.has(*_EFFECTS) for column in self.filled):
            return [Column() for _ in self.columns]
        stages: list[Column[Estimate]] = []
        for column, stage in zip(self.columns, footer.first_stages(self.columns)):
            levels = [level for level, _ in column.chosen]
            parts = self._stage_columns(column.given, stage, levels) if stage else []
            matching = [part for part in parts if set(part.chosen) <= set(column.chosen)]
            stages.append(replace(matching[0], chosen=column.chosen) if matching else Column())
        return stages

    def _stage_entries(self, stages: Columns) -> list[list[Entry]]:
        """Return each panel's first stages: in one row, if each column has one other term."""
        terms = [list(stage.numbers) for stage in stages]
        single = all(len(stage.levels) <= 1 and len(stage.numbers) <= 1 for stage in stages)
        if not single or len(set(chain(*terms))) <= 1:
            return self._entries(stages, Rows([s for s in stages if s.numbers], self.words))
        merged = [
            Column(s.given, s.shown, (None,), dict(zip(["First stage"], s.numbers.values())))
            for s in stages
        ]
        panels = self._entries(merged, Rows([s for s in merged if s.numbers], self.words))
        for entries, named in zip(panels, self._by_panel(terms)):
            entries.append((self.words("Mediator"), [list(map(self.words, n)) for n in named]))
        return panels

    def _named(self, rows: Footer, without: Collection[str] = ()) -> list[Entry]:
        return [(self.words(title), row) for title, row in rows.items() if title not in without]

    def _footers(self) -> list[Footer]:
        """Return each panel's rows under the estimates."""
        options, columns, copies = self.options, self.columns, len(self.panels)
        extra = dict(options.extra_rows)
        for title, row in extra.items():
            if not callable(row):
                extra[title] = one_each(f"The extra row {title!r}", row, self.sizes) * copies
        rows: Footer = {}
        if options.proportion_mediated:
            rows |= footer.proportions(columns, options.style.alpha, self.words)
        if options.control_mean:
            rows |= footer.control_means(columns, self._digits(columns))
        if options.placebo_test:
            rows |= footer.placebos(columns, self.words)
        digits = [USUAL_DIGITS if asked is None else asked for asked in self._asked_digits]
        rows |= footer.extra(columns, extra, digits)
        usual: Footer = {}
        if options.differences:
            usual = footer.differences(columns, self.words, placebos=options.placebo_test)
        usual |= footer.counts(columns) if options.counts else {}
        rows |= {title: row for title, row in usual.items() if title not in rows}
        footers: list[Footer] = [{} for _ in self.panels]
        for title, cells in rows.items():
            for below, part in zip(footers, self._by_panel(cells)):
                if title in extra or any(map(any, part)):
                    below[title] = list(part)
        return footers

    def _notes(self, shared_first_stage: bool) -> list[str]:
        """Return the notes that explain the table and pass on what its results warn of."""
        style = self.options.style
        results = [column.shown.presentation for column in self.columns if column.shown]
        estimates = [estimate for column in self.filled for estimate in column.numbers.values()]
        said = notes.brackets(results, style, self.words)
        if self.options.proportion_mediated:
            level = level_text(style.alpha)
            said.append(f"The proportion mediated has Fieller's {level} interval in brackets.")
        if shared_first_stage:
            said.append("A first stage that is shown once is the same for all outcomes.")
        if any(column.first_total for column in self.columns):
            said.append(
                "The total effect is from the fit with the first mediator; the others are within "
                f"{arrange.TOTALS_AGREE:g} standard errors of it."
            )
        if None in estimates:
            said.append(f"“{REFERENCE}” marks the reference period.")
        if style.marks and any(math.isnan(estimate.error) for estimate in estimates if estimate):
            said.append("An estimate that stands alone has no standard error.")
        said += style.legend()
        if style.adjust is not None:
            shown = {"intervals": "ci" in style.marks, "first_stages": self.options.first_stage}
            said.append(adjustment.note(style.adjust, self._adjusted, **shown))
        return said + notes.few_clusters(results) + self._caveats()

    def _caveats(self) -> list[str]:
        """Return each of the results' caveats once, after the columns that it applies to."""
        results = {id(column.given): column.shown for column in self.columns if column.shown}
        caveats = {
            key: list(notes.caveats(shown.presentation, self.words, first_stage=shows_first_stage))
            for key, shown in results.items()
            for shows_first_stage in [
                self.options.first_stage or "first_stage" in shown.params.index.names
            ]
        }
        said = []
        for note in dict.fromkeys(chain(*caveats.values())):
            applies = [note in caveats.get(id(column.given), ()) for column in self.columns]
            everywhere = sum(applies) == len(self.filled)
            said.append(note if everywhere else joined([self._where(applies), note], ": "))
        return said

    def _where(self, applies: Sequence[bool]) -> str:
        """Name some of the columns, or the others if those are far fewer."""
        names = self.numbers or self.names
        if len(set(names)) < len(names) or not all(names):
            names = column_numbers(len(names))
        places: list[str] = []
        for title, flags in zip(self.titles, self._by_panel(applies)):
            inside = [name for name, flag in zip(names, flags) if flag]
            outside = [name for name in names if name not in inside]
            first = not (title or places)
            noun = ("Column" if first else "column") + "s" * (len(inside) > 1)
            columns = joined([noun, in_a_row(inside)], " ") if outside else ""
            if outside and len(inside) > 2 * len(outside):
                but = "All columns but" if first else "all columns but"
                columns = joined([but, in_a_row(outside)], " ")
            if inside:
                places.append(joined([plain_text(title).partition(":")[0], columns]))
        return joined(places, "; ")


def _picked(stack: Sequence[Chosen], wanted: Sequence[Hashable]) -> list[Chosen]:
    """Return the columns that hold a wanted label, in that order; all, if none does."""
    found = [chosen for name in wanted for chosen in stack if name in dict(chosen).values()]
    return list(dict.fromkeys(found or stack))


def _once_for_all_outcomes(stages: Columns, owners: Sequence[int]) -> tuple[Columns, bool]:
    """Keep only the first of a result's first stages that all its outcomes share.

    `owners` numbers each column's result. Also return whether any first stage was shared.
    """
    siblings: dict[Hashable, list[int]] = {}
    for place, stage in enumerate(stages):
        if stage.has("outcome"):
            others = tuple(pair for pair in stage.chosen if pair[0] != "outcome")
            siblings.setdefault((owners[place], others), []).append(place)
    numbers = [dict(stage.numbers) for stage in stages]
    for first, *rest in siblings.values():
        for key in stages[first].numbers:
            found = [numbers[place].get(key) for place in (first, *rest)]
            if all(found) and arrange.all_same(found):
                for place in rest:
                    del numbers[place][key]
    thinned = [replace(stage, numbers=left) for stage, left in zip(stages, numbers)]
    return thinned, any(len(left) < len(stage.numbers) for stage, left in zip(stages, numbers))
