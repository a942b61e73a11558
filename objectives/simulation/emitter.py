"""Write expression graphs as loops over lanes. No text of the user's reaches the source."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from objectives.expressions.graph import Expr, apply, ordered

LANES = 32

_TEMPLATES = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "pow": "np.power({0}, {1})",
    "neg": "-{0}",
    "lt": "1.0 if {0} < {1} else 0.0",
    "le": "1.0 if {0} <= {1} else 0.0",
    "eq": "1.0 if {0} == {1} else 0.0",
    "where": "{1} if {0} != 0.0 else {2}",
    "min": "{1} if {1} < {0} else {0}",
    "max": "{1} if {1} > {0} else {0}",
    "abs": "abs({0})",
    "sign": "np.sign({0})",
    "floor": "np.floor({0})",
    "exp": "exp({0})",
}


def _literal(value: float) -> str:
    return (
        f"({value!r})"
        if math.isfinite(value)
        else f"({str(value).replace('inf', 'np.inf').replace('nan', 'np.nan')})"
    )


class Emitter:
    """Collects a kernel's lines.

    Every per-lane value has a slot at a constant offset in one array W. That lets the compiler prove
    that slots never overlap, without which it would not vectorise the loops.
    """

    def __init__(self, static: frozenset[str]) -> None:
        self.lines: list[str] = []
        self.scalars: dict[str, str] = {}
        self.slots: dict[object, int] = {}
        self.prepared: dict[Expr, None] = {}  # terms of the gains alone, computed before the run
        self._static = static
        self._depth = 1

    def line(self, text: str) -> None:
        self.lines.append("    " * self._depth + text)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.line(header + ":")
        self._depth += 1
        yield
        self._depth -= 1

    def slot(self, key: object) -> str:
        return f"W[{self.slots.setdefault(key, len(self.slots)) * LANES} + l]"

    def copy(self, *pairs: tuple[str, str]) -> None:
        for target, source in pairs:
            self.line(f"for l in range(n): {target} = {source}")

    def _is_static(self, node: Expr) -> bool:
        return node.symbols <= self._static

    def _cheaper(self, roots: list[Expr]) -> list[Expr]:
        """Multiply in place of dividing by a shared or fixed term, or raising to a small power."""
        new: dict[Expr, Expr] = {}
        for node in ordered(roots):
            args = [new[arg] for arg in node.args]
            if not args or self._is_static(node):
                new[node] = node
            elif node.op == "div" and args[1].symbols <= self._static.union(self.scalars):
                new[node] = args[0] * (1 / args[1])
            elif node.op == "pow" and args[1].op == "num" and args[1].value in (2, 3, 4):
                new[node] = math.prod([args[0]] * int(args[1].value - 1), start=args[0])
            else:
                new[node] = apply(node.op, *args)
        return [new[root] for root in roots]

    def assign(self, targets: Mapping[Any, Expr], *, prepare: bool = True) -> None:
        """One loop over the lanes that reads all it needs, then writes each target's slot."""
        if not targets:
            return
        roots = self._cheaper(list(targets.values()))
        nodes, needed = ordered(roots), set(roots)
        ready = set()
        for node in reversed(nodes):
            if node not in needed:
                continue
            if prepare and node.args and self._is_static(node) and not node.symbols <= self.scalars.keys():
                self.prepared[node] = None
                ready.add(node)
            else:
                needed.update(node.args)
        names: dict[Expr, str] = {}
        with self.block("for l in range(n)"):
            for node in (node for node in nodes if node in needed):
                if node.op == "num":
                    names[node] = _literal(node.value)
                elif node.name in self.scalars:
                    names[node] = self.scalars[node.name]
                else:
                    if node in ready or node.op == "sym":
                        text = self.slot(node.name or node)
                    else:
                        args = [names[arg] for arg in node.args]
                        text = _TEMPLATES.get(node.op, f"math.{node.op}({', '.join(args)})").format(*args)
                    names[node] = f"a{len(self.lines)}"
                    self.line(f"{names[node]} = {text}")
            for key, root in zip(targets, roots, strict=True):
                self.line(f"{self.slot(key)} = {names[root]}")
