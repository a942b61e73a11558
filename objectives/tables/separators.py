"""Splitting lines into cells, and choosing the separator that does it best."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence

from objectives.errors import InputError
from objectives.tables.cells import MISSING_PHRASES
from objectives.tables.kinds import COMMENT, Kind, is_value, kind_of

SPACES = "spaces"
SPACES_OUTSIDE_STAMPS = "spaces, but not between a date and its time"
TAB_RUNS = "runs of tabs"

_DATE = r"(?:\d\d? [a-z]{3,9} \d{4}|[a-z]{3,9} \d\d?, \d{4}|\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4})"
_CLOCK = r"\d\d?:\d\d[\d:.,]*(?: [ap]m\b)?"
_SPACED_DATE = r"\d\d? (?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec) \d{4}"
_WORD = rf'(?:"[^"]*"|{MISSING_PHRASES}|{_CLOCK}|{_SPACED_DATE})(?!\S)|\S+'
_TOKENS = {
    SPACES: re.compile(_WORD, re.IGNORECASE),
    SPACES_OUTSIDE_STAMPS: re.compile(rf"{_DATE} +{_CLOCK}\S*|{_WORD}", re.IGNORECASE),
    TAB_RUNS: re.compile(r"[^\t]+"),
}
_ONLY_NUMBERS = re.compile(r"[-+.,\deE \t]*")


def is_aligned(separator: str) -> bool:
    """Whether cells are set apart by runs of blanks, so that an empty one leaves no trace."""
    return separator in _TOKENS


def split_lines(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row from `lines[start]` on."""
    rest = lines[start:]
    if is_aligned(separator):
        find = _TOKENS[separator].findall
        for number, line in enumerate(rest, start + 1):
            if separator != TAB_RUNS and _ONLY_NUMBERS.fullmatch(line):
                yield number, line.split()
            else:
                yield number, [token.strip('"') for token in find(line)]
        return
    # A quotation mark in a comment must not open a cell.
    ended = (
        line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line + "\n" for line in rest
    )
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            following = start + reader.line_num + 1
            if following > number + 1 and any(_holds_rows(cell, separator) for cell in cells):
                raise _open_quote(number)
            yield number, cells
            number = following
    except csv.Error:
        raise _open_quote(number) from None


def choose_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers or times."""
    sample = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    split = {mark: [_split_alone(line, mark) for line in sample] for mark in "\t;,|"}
    scores = {mark: [_digits(row) if len(row) > 1 else 0 for row in rows] for mark, rows in split.items()}
    best = max(scores, key=lambda mark: sum(scores[mark]))
    spaced = [_digits(row) for _, row in split_lines(sample, SPACES)]
    # Spaces also occur inside dates and remarks, so they must do clearly better to win.
    rare = 2 * sum(map(bool, scores[best])) < sum(map(bool, spaced)) and sum(scores[best]) < sum(spaced)
    glued = sum(_is_glued(line, row, best) for line, row in zip(sample, split[best], strict=True))
    if not any(scores[best]) or rare or 2 * glued > len(sample):
        return SPACES
    return TAB_RUNS if best == "\t" and _tabs_align(lines) else best


def _split_alone(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _digits(cells: list[str]) -> int:
    return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))


def _is_glued(line: str, cells: list[str], separator: str) -> bool:
    """Whether spaces part values that the separator leaves together, as in "0,5 12,25"."""
    if separator == ",":
        words = line.split()
        spans_two = any(re.search(r"\d\s+[-+]?\d", c) and kind_of(c) is not Kind.STAMP for c in cells)
        return spans_two and all(is_value(word) for word in words if "," in word)
    return separator == "\t" and any(
        kind_of(cell) is Kind.TEXT and all(kind_of(word) is Kind.NUMBER for word in cell.split())
        for cell in cells
    )


def _tabs_align(lines: Sequence[str]) -> bool:
    """Whether tabs were repeated to line columns up, and not to leave cells empty."""
    rows = [line.rstrip().split("\t") for line in lines if "\t" in line.strip()]
    filled = {sum(map(bool, row)) for row in rows}
    return len(filled) == 1 and len({len(row) for row in rows}) > 1


def _holds_rows(cell: str, separator: str) -> bool:
    return any(
        separator in line and any(map(is_value, line.split(separator))) for line in cell.split("\n")[1:]
    )


def _open_quote(line: int) -> InputError:
    return InputError(
        f"line {line} opens a quotation mark that swallows the rows below it. Close it or remove it."
    )
