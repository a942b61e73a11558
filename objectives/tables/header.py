"""Finding the names, the units and the first row of data among the rows at the top of a file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from objectives.errors import InputError, shorten
from objectives.tables.kinds import COMMENT, Kind, is_comment, kind_of
from objectives.tables.limits import SAMPLE_ROWS
from objectives.tables.names import is_unit, mentions_time

_VALUES = (Kind.NUMBER, Kind.STAMP)
_RULE = re.compile(r"[-=_+|:*\s]{6,}")
# A unit in brackets or a bare number belongs to the word before it, as in "Heater 1 (%)".
_SPACED_NAME = re.compile(r"(?: ?\([^)]{0,40}\)| ?\[[^\]]{0,40}\]| \d+\b|\S)+")
_LONGEST_NAME = 200
_HEADER_ROWS = 5
_LATEST_NAMES = 20


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    text: str | None = None
    """The line as written, in a text file."""

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def pattern(self) -> tuple[tuple[int, Kind], ...]:
        """Where the values are, and of what kind."""
        if not self.cells or is_comment(self.cells[0]):
            return ()
        return tuple((index, kind) for index, kind in enumerate(self.kinds) if kind in _VALUES)

    @property
    def shown(self) -> str:
        return shorten((self.text or " ".join(self.cells)).strip())

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        return max((index + 1 for index, kind in enumerate(self.kinds) if kind is not Kind.EMPTY), default=0)


@dataclass(frozen=True)
class Header:
    names: Row | None
    units: list[str]
    first_line: int
    """Where the data start."""
    typical: Row
    """A row of data in the commonest form."""
    skipped: list[Row]

    @property
    def value_columns(self) -> list[int]:
        return [index for index, _ in self.typical.pattern]

    def notes(self, word: str) -> list[str]:
        """What was passed over, calling a row by `word`."""
        notes = []
        if self.skipped:
            first, more = self.skipped[0], len(self.skipped) - 1
            others = f" and {more} more" if more else ""
            notes.append(f'Skipped {word} {first.line} ("{first.shown}"){others} above the data.')
        if self.names is None:
            notes.append(f"No {word} gives one name for each column, so the columns go by their numbers.")
        elif self.names.pattern:
            notes.append(f'Took {word} {self.names.line} ("{self.names.shown}") as the header.')
        return notes


def find_header(rows: Sequence[Row], *, aligned: bool = False) -> Header:
    """Work upwards from the data, whose form is known from its repetition, where a header's is not."""
    rows = [row for row in rows if row.filled]
    typical = _typical_row(rows)
    header = _header_above(rows, typical, aligned)
    if header.names is None and (late := _late_names(rows, typical, aligned)):
        header = _header_above(rows[late:], _typical_row(rows[late:]), aligned)
        return replace(header, skipped=[*rows[:late], *header.skipped])
    return header


def _late_names(rows: Sequence[Row], typical: Row, aligned: bool) -> int | None:
    """The index of names that follow a few rows in the form of data, such as the end of an earlier run."""
    for index, row in enumerate(rows[: min(_LATEST_NAMES, len(rows) // 2)]):
        worded = len(row.cells) == typical.filled > 1 and set(row.kinds) == {Kind.TEXT}
        # Any sentence of the right length would pass for names that are set apart by spaces.
        if row.line > typical.line and worded and (not aligned or any(map(mentions_time, row.cells))):
            return index
    return None


def _header_above(rows: Sequence[Row], typical: Row, aligned: bool) -> Header:
    above = [row for row in rows if row.line < typical.line and not _RULE.fullmatch("".join(row.cells))]
    labels = [_as_labels(row, typical, aligned) for row in above if not _is_data(row, typical)]
    names = _names_row(labels, typical, aligned)
    below = [row for row in above if names is None or row.line > names.line]
    first_line = next((row.line for row in below if _is_data(row, typical)), typical.line)
    between = [row for row in labels if names and names.line < row.line < first_line]
    units = next((row for row in between if _is_units(row)), None)
    used = {row.line for row in (names, units) if row}
    return Header(
        names=names,
        units=[cell.strip("()[] ") for cell in units.cells]
        if units and _fits(units, typical, aligned)
        else [],
        first_line=first_line,
        typical=typical,
        skipped=[
            r for r in above if r.line < first_line and r.line not in used and not is_comment(r.cells[0])
        ],
    )


def _typical_row(rows: Sequence[Row]) -> Row:
    if not rows:
        raise InputError("the file is empty. Export the data again.")
    counts = Counter(row.pattern for row in rows if row.pattern)
    if not counts:
        searched = f" in the first {SAMPLE_ROWS:,} rows" if rows[-1].line >= SAMPLE_ROWS else ""
        raise InputError(
            f'no rows of numbers were found{searched}; the last text there is "{rows[-1].shown}". '
            "Export a table with one row for each sample and one number in each cell."
        )
    # Ties go to the later form, since details of the export come before the data.
    pattern = max(reversed(counts), key=lambda pattern: counts[pattern] * len(pattern))
    alike = [row for row in rows if row.pattern == pattern]
    filled = Counter(row.filled for row in alike).most_common(1)[0][0]
    common = next(row for row in alike if row.filled == filled)
    return Row(alike[0].line, common.cells, common.text)


def _is_data(row: Row, typical: Row) -> bool:
    """Whether a row above the first typical one is data with some values lacking."""
    if is_comment(row.cells[0]) or len(row.cells) < min(2, len(typical.cells)):
        return False
    # pandas writes this header for a frame without names.
    if len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]:
        return False
    kinds = [row.kinds[index] if index < len(row.kinds) else Kind.EMPTY for index, _ in typical.pattern]
    if kinds[0] is typical.pattern[0][1]:
        return True
    if Kind.TEXT in kinds:
        return False
    return any(kind in _VALUES for kind in kinds) or (Kind.MISSING in kinds and not _is_units(row))


def _as_labels(row: Row, typical: Row, aligned: bool) -> Row:
    """The row as names. Typed by hand, it may have a comment mark or another separator than the data."""
    cells = list(row.cells)
    bare_mark = COMMENT.fullmatch(cells[0].strip()) and len(cells) == len(typical.cells)
    commented = is_comment(cells[0]) and not bare_mark
    if commented:
        cells[0] = COMMENT.sub("", cells[0], count=1)
        if not cells[0].strip() and len(cells) > len(typical.cells):
            del cells[0]
    if row.text is not None and (aligned or len(cells) == 1):
        text = (COMMENT.sub("", row.text, count=1) if commented else row.text).strip()
        choices = [] if aligned and re.search("[,;]", text) else [cells]
        choices += [re.split(mark, text.strip('"')) for mark in ("\t+", ";", ",", r"\s{2,}")]
        choices += [cells, _SPACED_NAME.findall(text)] if aligned or commented else []
        cells = next((choice for choice in choices if len(choice) == typical.filled), cells)
    cleaned = [" ".join(cell[:_LONGEST_NAME].split()).strip("\"'") for cell in cells]
    return Row(row.line, cleaned, row.text)


def _fits(row: Row, typical: Row, aligned: bool) -> bool:
    # Without separators, one word too many or too few would shift every name after it.
    # Only a closing remark can have more words than its name.
    with_remark = min(typical.filled, typical.pattern[-1][0] + 2)
    return not aligned or len(row.cells) in (typical.filled, with_remark)


def _names_row(labels: Sequence[Row], typical: Row, aligned: bool) -> Row | None:
    """The best row of names in the block just above the data."""
    used = [index for index, kind in enumerate(typical.kinds) if kind is not Kind.EMPTY]

    def named(row: Row) -> set[str]:
        return {
            row.cells[i] for i in used if i < len(row.cells) and row.kinds[i] not in (Kind.EMPTY, *_VALUES)
        }

    def could_name(row: Row) -> bool:
        covered = sum(index < len(row.cells) and bool(row.cells[index]) for index in used)
        # A lone first cell is a title, even where a spreadsheet has padded it with separators.
        return _fits(row, typical, aligned) and covered > 0 and row.filled > min(used[0] + 1, used[-1])

    block: list[Row] = []
    for row in reversed(labels):
        apart = block and block[-1].line - row.line > 1 and not all(map(_is_units, block))
        if apart or len(block) == _HEADER_ROWS:
            break
        if could_name(row):
            block.append(row)
    return max(
        block,
        key=lambda row: (
            not _is_units(row) and 2 * len(named(row)) >= len(used),
            not (row.text and COMMENT.match(row.text)) or len(block) == 1,
            len(named(row)),
            any(map(mentions_time, row.cells)),
            row.line,
        ),
        default=None,
    )


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells if cell.strip() not in ("", "-")]
    known = sum(
        is_unit(cell) or cell[0] + cell[-1] in ("()", "[]") or cell.lower() in ("unit", "units")
        for cell in cells
    )
    return known > 0 and 2 * known >= len(cells)
