"""A start at which the law's first output is the input that the plant already has."""

from __future__ import annotations

import math

import numpy as np

from objectives.expressions.algebra import solve
from objectives.expressions.calculus import derivative, is_affine
from objectives.expressions.evaluate import Program, value_of
from objectives.expressions.graph import ONE, ZERO, Expr, apply, number, substitute, symbol
from tuner.export.controller import Controller
from tuner.export.statements import Break, Fail, If, Let, Remark, Repeat, Require, Set, Statement

TOLERANCE = 1e-9
ITERATIONS = 200
_HUGE = 1e300


def _candidates(controller: Controller, point: dict[str, float]) -> list[str]:
    """Integrators first. A state that starts from a measurement is an estimate, and must stay true."""
    integrators, others = [], []
    for key, update in controller.unlimited.items():
        if update.symbols <= {key, "t", *controller.values}:
            continue  # a clock
        if math.isclose(value_of(derivative(update, key), point), 1, abs_tol=1e-12):
            integrators.append(key)
        elif controller.restarts[key].symbols.isdisjoint(controller.inputs):
            others.append(key)
    if controller.kind in ("pi", "pid"):
        # With no integral, the bias is what an operator calls the manual reset.
        return integrators + [key for key in controller.starts if key.startswith("b.u.")]
    if controller.kind == "equations":
        return integrators + [key for key in others if is_affine(list(controller.raw.values()), [key])]
    return integrators


def unmatched(controller: Controller) -> list[str]:
    """The outputs that a restart alone does not bring to their present values."""
    return [k for k, raw in controller.raw.items() if substitute(raw, controller.restarts) is not symbol(k)]


def absorbers(controller: Controller) -> dict[str, str]:
    """For as many outputs as can have one, a state that takes up the difference."""
    point = controller.values | controller.design
    point |= {key: value_of(start, point) for key, start in controller.starts.items()}
    chosen: dict[str, str] = {}
    for state in _candidates(controller, point):
        for output in unmatched(controller):
            if output in chosen or state in chosen.values():
                continue
            trial = chosen | {output: state}
            slopes = Program([derivative(controller.raw[u], c) for u in trial for c in trial.values()])(point)
            matrix = slopes.reshape(len(trial), -1)
            with np.errstate(all="ignore"):
                # Scaled both ways, so that the signals' units do not decide the rank.
                matrix = matrix / np.abs(matrix).max(axis=0)
                matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
            if np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix, tol=1e-10) == len(trial):
                chosen = trial
    return chosen


def _miss(outputs: dict[str, Expr]) -> Expr:
    return sum((abs(u - symbol(key)) / (1 + abs(symbol(key))) for key, u in outputs.items()), ZERO)


def _newton(raw: dict[str, Expr], moves: dict[str, Expr]) -> list[Statement]:
    """Damped, since a full step from the flat part of a smoothed switch overshoots by far."""
    trial, best, move, full = (
        {key: symbol(f"l.{role}.{key}") for key in moves} for role in ("trial", "best", "move", "newton")
    )
    miss, least, damping = symbol("l.miss"), symbol("l.least"), symbol("l.damping")
    first = {local[key].name: symbol(key) for local in (trial, best) for key in moves}
    first |= {move[key].name: ZERO for key in moves} | {least.name: number(_HUGE), damping.name: ONE}
    tried = {miss.name: _miss(raw)} | {full[key].name: new for key, new in moves.items()}
    kept = {best[key].name: trial[key] for key in moves} | {move[key].name: full[key] for key in moves}
    kept |= {least.name: miss, damping.name: apply("min", 2 * damping, 1)}
    usable = apply("lt", sum(map(abs, full.values()), ZERO), _HUGE)
    body: list[Statement] = [
        Let({key: substitute(new, trial) for key, new in tried.items()}),
        If(apply("lt", miss, least) * usable, [Set(kept)], [Set({damping.name: damping / 2})]),
        If(apply("le", least, TOLERANCE / 1000), [Break()]),
        Set({trial[key].name: best[key] - damping * move[key] for key in moves}),
    ]
    return [
        Remark("Damped Newton steps. If no state gives the present input, the states stay as they are."),
        Let(first, variable=True),
        Repeat(ITERATIONS, body),
        If(apply("le", least, TOLERANCE), [Set(best)]),
    ]


def _stored(role: str, values: dict[str, Expr]) -> list[Statement]:
    local = {key: f"l.{role}.{key}" for key, new in values.items() if new.args}
    return [
        Let({name: values[key] for key, name in local.items()}, list(local.values())),
        Set(values | {key: symbol(name) for key, name in local.items()}),
    ]


def bumpless_start(controller: Controller) -> list[Statement]:
    """It follows a plain start, reads the present inputs `now.u.*`, and fails if a bump remains."""
    present = {key: symbol(f"now.{key}") for key in controller.outputs}
    body: list[Statement] = [
        Require([now.name for now in present.values()]),
        Set({key: substitute(u, present) for key, u in controller.limits.items()}),
        Require(controller.inputs),
        *_stored("start", controller.restarts),
    ]
    if chosen := absorbers(controller):
        raw, states = {key: controller.raw[key] for key in chosen}, list(chosen.values())
        slopes = [[derivative(u, state) for state in states] for u in raw.values()]
        moves = dict(zip(states, solve(slopes, [u - symbol(key) for key, u in raw.items()]), strict=True))
        if is_affine(list(raw.values()), states):
            body += [Remark("The output is linear in these states, so one step finds them.")]
            body += _stored("matched", {key: symbol(key) - move for key, move in moves.items()})
        else:
            body += _newton(raw, moves)
    if left := unmatched(controller):
        body += [
            Let({"l.bump": _miss({key: controller.outputs[key] for key in left})}, ["l.bump"]),
            If(apply("lt", TOLERANCE, symbol("l.bump")), [Fail()]),
        ]
    return body
