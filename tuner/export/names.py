"""Identifiers and comments. A user's text reaches the code only through here."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

from objectives.expressions.names import canonical

LONGEST = 48
_FORMS = {
    "r": "{}_sp",
    "dr": "{}_sp_d1",
    "ddr": "{}_sp_d2",
    "dddr": "{}_sp_d3",
    "d": "{}_load",
    "b.u": "{}_bias",
    "b.y": "{}_bias",
    "now.u": "{}_now",
    "m.u0": "{}_initial",
    "m.y0": "{}_initial",
    "m.x0": "{}_initial",
    "m.low": "{}_min",
    "m.high": "{}_max",
}
# What a clash adds to a name, ahead of a number.
_ROLES = {"g": "gain", "k": "const", "m": "model", "c": "state", "u": "out", "y": "pv", "x": "meas"}


def _ascii(text: str) -> str:
    spelled = unicodedata.normalize("NFKD", canonical(text.replace("°", "deg")))
    return "".join(c if c.isascii() else "?" for c in spelled if not unicodedata.combining(c))


def comment_text(text: str) -> str:
    """One line of ASCII that cannot open, close or continue a comment in any of the languages."""
    indent = " " * (len(text) - len(text.lstrip(" ")))
    line = "".join(c if c.isprintable() else " " for c in _ascii(text))
    line = line.translate(str.maketrans("\\{}", "/[]"))
    return indent + re.sub(r"(?<=[/(])(?=\*)|(?<=\*)(?=[/)])|(?<=\?)(?=\?)", " ", line).rstrip()


def _wish(key: str) -> str:
    kind, _, name = key.rpartition(".")
    if kind.startswith("l."):
        _, role, owner = key.split(".", 2)
        return f"{_wish(owner)}_{role}"
    if name.lstrip("_").isdigit():
        name = f"x{name}"
    return _FORMS.get(kind, "{}").format(name)


class Names:
    """One distinct, legal identifier for each symbol. The first to ask for a name keeps it."""

    def __init__(self, is_reserved: Callable[[str], bool], *, ignore_case: bool) -> None:
        self._is_reserved = is_reserved
        self._fold: Callable[[str], str] = str.lower if ignore_case else str
        self._given: dict[str, str] = {}
        self._taken: set[str] = set()

    def take(self, name: str) -> None:
        self._taken.add(self._fold(name))

    def __getitem__(self, key: str) -> str:
        if key not in self._given:
            role = _ROLES.get(key.partition(".")[0], "value")
            stem = "_".join(re.findall("[A-Za-z0-9]+", _ascii(_wish(key))[:LONGEST]))
            name = stem = stem if stem[:1].isalpha() else f"{role}_{stem}".rstrip("_")
            count = 0
            while self._is_reserved(name) or self._fold(name) in self._taken:
                count += 1
                # In front where need be, since a reserved prefix outlasts any ending.
                name = f"{role}_{stem}" if self._is_reserved(f"{stem}_{role}") else f"{stem}_{role}"
                name += str(count) * (count > 1)
            self.take(name)
            self._given[key] = name
        return self._given[key]
