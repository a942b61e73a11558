"""The few kinds of statement that every language has to write. Local values are the symbols `l.*`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from objectives.expressions.graph import Expr


@dataclass(frozen=True)
class Let:
    """New local values. The routine fails if one of those `checked` is not finite."""

    values: dict[str, Expr]
    checked: Sequence[str] = ()
    variable: bool = False


@dataclass(frozen=True)
class Set:
    """Assignments, one after the other."""

    values: dict[str, Expr]


@dataclass(frozen=True)
class Require:
    """The routine fails unless these are finite."""

    keys: Sequence[str]


@dataclass(frozen=True)
class If:
    test: Expr
    then: Sequence[Statement]
    otherwise: Sequence[Statement] = ()


@dataclass(frozen=True)
class Repeat:
    times: int
    body: Sequence[Statement]


@dataclass(frozen=True)
class Break:
    pass


@dataclass(frozen=True)
class Fail:
    pass


@dataclass(frozen=True)
class Remark:
    text: str


Statement = Let | Set | Require | If | Repeat | Break | Fail | Remark
