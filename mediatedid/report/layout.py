"""Results side by side and in panels: their columns, header, rows and notes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from ..errors import InputError
from . import arrange, footer
from .arrange import Column, Rows
from .body import Body, Entry, transposed
from .cells import Cell, Digits, Grid, Spans, label_text, level_text, plain_text, runs
from .notes import choices, few_blocks
from .options import Options, column_numbers, each_digits, group_spans, one_each, panel_title
from .words import joined

REFERENCE = "ref."


class Layout:
    """Results as the columns of one or more panels."""

    def __init__(self, panels: Mapping[Any, Sequence[Any]], options: Options) -> None:
        self.options, self.words, self.keep = options, options.words, options.keep
        self.titles = ["" if n is None else panel_title(i, n) for i, n in enumerate(panels)]
        self.panels, self.sizes = self._columns(list(panels.values()))
        self.count = sum(self.sizes)
        self.columns = [column for panel in self.panels for column in panel]
        self.filled = [column for column in self.columns if column.shown is not None]
        self.leading = [
            next((column for column in stack if column.shown is not None), stack[0])
            for stack in zip(*self.panels)
        ]
        self.names, self.tiers, self.numbers = self._header()
        called = [
            (*(label for _, label in column.chosen), _outcome(column), name, number)
            for column, name, number in zip(self.leading, self.names, column_numbers(self.count))
        ]
        self.digits = each_digits(options.digits, called, self.sizes, "results")

    def _columns(self, panels: Sequence[Sequence[Any]]) -> tuple[list[list[Column]], list[int]]:
        """Return each panel's columns, and how many belong to each result."""
        options = self.options
        shown = [[arrange.headline(given, options.cells) for given in panel] for panel in panels]
        results = [own for panel in shown for own in panel if own is not None]
        self.words.about(results)
        across = arrange.check_across(options.across, results)
        spreads = [
            [[] if own is None else self._spread(given, own, across) for given, own in zip(*pair)]
            for pair in zip(panels, shown)
        ]
        # Panels share their header, so each label has one place in all of them.
        labels = [
            list(dict.fromkeys(column.chosen for own in stack for column in own)) or [()]
            for stack in zip(*spreads)
        ]
        if self.keep is not None:
            picked = {label for stack in labels for chosen in stack for _, label in chosen}
            labels = [_picked(stack, self.keep) for stack in labels]
            self.keep = [name for name in self.keep if name not in picked] or None
        columns = [
            [
                next((column for column in own if column.chosen == chosen), Column(chosen=chosen))
                for own, stack in zip(panel, labels)
                for chosen in stack
            ]
            for panel in spreads
        ]
        return columns, list(map(len, labels))

    def _spread(self, given: Any, shown: Any, across: list[Any] | None) -> list[Column]:
        columns = arrange.spread(given, shown, self.options.style.numbers(shown), across)
        if self.options.requests["first_stage"] and _effects_across(columns):
            (stage,) = footer.first_stages(columns[:1])
            levels = [*(across or ()), "first_stage"]
            stage = arrange.headline(stage, self.options.cells)
            columns += arrange.spread(given, stage, self.options.style.numbers(stage), levels)
        return columns

    def _header(self) -> tuple[list[str], list[Spans], Sequence[str]]:
        """Return the columns' names, the titles over them and the numbers under them."""
        options = self.options
        names = [column.name(self.words) for column in self.leading]
        tiers = [group_spans(options.groups, self.sizes)]
        if options.names is not None:
            given = list(map(label_text, one_each("model_names", options.names, self.sizes)))
            if len(options.names) < self.count:  # a result's name spans its columns
                spans = zip(map(label_text, options.names), self.sizes)
                tiers.append([(title if size > 1 else "", size) for title, size in spans])
                spanned = [size > 1 for size in self.sizes for _ in range(size)]
                given = [own if under else name for own, name, under in zip(names, given, spanned)]
            names = given
        if outcomes := self._outcomes():
            if any(names) or len(runs(outcomes)) < self.count:
                tiers.insert(1, runs(outcomes))
            else:
                names = outcomes
        numbers = column_numbers(self.count)
        if not any(names):
            return names if options.numbers is False else numbers, tiers, ()
        numbered = options.names is None if options.numbers is None else options.numbers
        return names, tiers, numbers if numbered else ()

    def _outcomes(self) -> list[str]:
        """Return each column's outcome, if the header is to name them."""
        stacks = [set(map(_outcome, stack)) - {""} for stack in zip(*self.panels)]
        shared, asked = all(len(stack) <= 1 for stack in stacks), self.options.outcomes
        if asked and not shared:
            raise InputError("outcomes=True needs each column to have one outcome in all panels.")
        if asked is None:
            asked = shared and len(set().union(*stacks)) > 1 and self.options.names is None
        return [self.words(min(stack)) if stack else "" for stack in stacks] if asked else []

    def grid(self, explained: bool) -> Grid:
        """Return the table, with the notes that explain it if those are wanted."""
        options = self.options
        rows = Rows(self.filled, self.words, self.keep, options.first)
        footers = self._footers()
        common = {t: row for t, row in footers[0].items() if all(f.get(t) == row for f in footers)}
        last = self._named(common)
        panels = [
            (title, [self._entries(columns, rows), stages, self._named(own, common)])
            for title, columns, stages, own in zip(
                self.titles, self.panels, self._first_stages(), footers
            )
        ]
        notes = self._notes()
        self.words.check([*rows.known, *map(_outcome, self.filled)])
        if options.transpose:
            whole = [(title, [*parts, last]) for title, parts in panels]
            names = self.names
            if options.names is None and len(set(names)) < len(names):
                names = [joined(own, " ") for own in zip(column_numbers(self.count), names)]
            body = transposed(names, self.tiers, whole, bool(options.numbers))
        else:
            sections: list[list[Entry]] = []
            for title, parts in panels:
                sections += [[(title, None), *chain(*parts)]] if title else parts
            body = Body(rows.corner, self.names, self.tiers, self.numbers, [*sections, last])
        grid = body.grid(options.style.headings if options.beside else ())
        return replace(grid, notes=notes if explained else ())

    def _named(self, rows: footer.Footer, without: Any = ()) -> list[Entry]:
        return [(self.words(title), row) for title, row in rows.items() if title not in without]

    def _entries(self, columns: Sequence[Column], rows: Rows) -> list[Entry]:
        style, lines = self.options.style, [column.lines() for column in columns]

        def cells(own: Mapping[Any, Any], line: Any, digits: Digits) -> list[Cell]:
            if line not in own:
                return []
            return [REFERENCE] if own[line] is None else style.cells(own[line], digits)

        entries: list[Entry] = []
        for block, titles in rows.blocks.items():
            found: list[Entry] = [
                (title, [cells(own, line, digits) for own, digits in zip(lines, self.digits)])
                for line, title in titles.items()
                if any(line in own for own in lines)
            ]
            entries += [(block, None), *found] if block and found else found
        return entries

    def _by_panel(self, values: Sequence[Any]) -> list[Any]:
        return [values[at : at + self.count] for at in range(0, len(values), self.count)]

    def _first_stages(self) -> list[list[Entry]]:
        options = self.options
        if not options.requests["first_stage"] or _effects_across(self.filled):
            return [[] for _ in self.panels]
        stages = []
        for column, stage in zip(self.columns, footer.first_stages(self.columns)):
            found = []
            if stage is not None:
                stage = arrange.headline(stage, options.cells)
                found = arrange.spread(
                    column.given, stage, options.style.numbers(stage), dict(column.chosen)
                )
            stages.append(next((own for own in found if own.chosen == column.chosen), Column()))
        rows = Rows([own for own in stages if own.numbers], self.words)
        return [self._entries(panel, rows) for panel in self._by_panel(stages)]

    def _footers(self) -> list[footer.Footer]:
        """Return each panel's rows under the estimates."""
        options, columns, copies = self.options, self.columns, len(self.panels)
        extra = {
            title: row
            if callable(row)
            else one_each(f"The extra row {title!r}", row, self.sizes) * copies
            for title, row in options.extra_rows.items()
        }
        rows: footer.Footer = {}
        if options.requests["proportion_mediated"]:
            rows |= footer.proportions(columns, options.style, self.words)
        if options.requests["control_mean"]:
            rows |= footer.control_means(columns, self.digits * copies)
        if options.requests["placebo_test"]:
            rows |= footer.placebos(columns)
        rows |= footer.extra(columns, extra, self.digits * copies)
        usual = footer.differences(columns, self.words) if options.differences else {}
        usual |= footer.counts(columns) if options.counts else {}
        rows |= {title: row for title, row in usual.items() if title not in rows}
        parts = {title: self._by_panel(row) for title, row in rows.items()}
        return [
            {t: own[at] for t, own in parts.items() if t in extra or any(map(any, own[at]))}
            for at in range(copies)
        ]

    def _notes(self) -> list[str]:
        """Return the notes that explain the table and pass on what its results warn of."""
        style, results = self.options.style, [column.shown for column in self.filled]
        kinds = {footer.covariance(result, known_only=True) for result in results}
        clusters = {footer.cluster(result, self.words) for result in results}
        notes = style.explanation(
            *(own.pop() if len(own) == 1 else "" for own in (kinds, clusters))
        )
        if self.options.requests["proportion_mediated"]:
            level = level_text(style.alpha)
            notes.append(f"The proportion mediated has Fieller's {level} interval in brackets.")
        if any(None in column.numbers.values() for column in self.filled):
            notes.append(f"“{REFERENCE}” marks the reference period.")
        estimates = (own for column in self.filled for own in column.numbers.values() if own)
        if style.marks and any(math.isnan(error) for _, error, *_ in estimates):
            notes.append("An estimate that stands alone has no standard error.")
        return [*notes, *style.legend(), *few_blocks(results), *self._warnings()]

    def _warnings(self) -> list[str]:
        """Return each of the results' own notes once, with the columns that it applies to."""
        names = self.numbers or self.names
        if len(set(names)) < len(names) or not all(names):
            names = column_numbers(len(names))
        results = list({id(column.given): column.given for column in self.filled}.values())
        own_notes: dict[int, list[str]] = {
            id(given): [*own * self.options.differences, *getattr(given, "_table_notes", list)()]
            for given, own in zip(results, choices(results, self.words))
        }
        notes = []
        for note in dict.fromkeys(note for own in own_notes.values() for note in own):
            applies = [note in own_notes.get(id(column.given), ()) for column in self.columns]
            places = []
            for title, flags in zip(self.titles, self._by_panel(applies)):
                columns = "" if all(flags) else joined(n for n, own in zip(names, flags) if own)
                places += [joined([plain_text(title).split(":")[0], columns], ", ")] * any(flags)
            everywhere = sum(applies) == len(self.filled)
            notes.append(note if everywhere else joined([joined(places, "; "), note], ": "))
        return notes


def _effects_across(columns: Sequence[Column]) -> bool:
    """Return whether the effects are columns, so that the first stage must be one too."""
    return any(level in ("effect", "mediator") for own in columns for level, _ in own.chosen)


def _picked(stack: Sequence[Any], wanted: Sequence[Any]) -> list[Any]:
    """Return the columns that hold a wanted label, in that order; all, if none does."""
    found = [own for name in wanted for own in stack if any(label == name for _, label in own)]
    return list(dict.fromkeys(found or stack))


def _outcome(column: Column) -> str:
    name = getattr(getattr(column.shown, "model", None), "endog_names", "")
    return name if isinstance(name, str) else ""
