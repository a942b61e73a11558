"""Formulas on their way to being a rule."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from objectives.errors import InputError, Notice, located
from objectives.expressions.evaluate import Array
from studies.correlations import Formula
from tuner.rules.points import Points
from tuner.rules.result import Curves, Fit, evidence
from tuner.rules.rule import Caution, Rule, rule_from

SHOWN = 8  # failures
_UNCHECKED = "The rule has not been tried on a loop. Check its gains with tuner simulate before using them."


def within_range(rule: Rule, x: Mapping[str, Array]) -> dict[str, Array]:
    """The dimensionless gains, with NaN outside the rule's range."""
    inside = np.all(
        [(low <= x[name]) & (x[name] <= high) for name, (low, high) in rule.range.items()], axis=0
    )
    return {gain: np.where(inside, values, np.nan) for gain, values in rule.dimensionless(x).items()}


def _break_cautions(formulas: Mapping[str, Formula]) -> list[Caution]:
    gaps = {(f.form.uses[0], low, high) for f in formulas.values() for low, high in f.breaks}
    text = "The formulas change somewhere between {} = {:g} and {:g}, and the points do not say where."
    return [
        Caution(within={gap[0]: list(gap[1:])}, code="break", message=text.format(*gap))
        for gap in sorted(gaps)
    ]


@dataclass
class Draft:
    stem: str  # the name of the sweep or the table
    points: Points
    frame: dict[str, Any]  # the rule's other keys
    fitted: Mapping[str, Formula]
    final: Mapping[str, Formula]  # after any refining
    validation: dict[str, Any] | None = None
    failures: list[Caution] = field(default_factory=list)
    published: dict[str, Curves] = field(default_factory=dict)

    def rule(self, formulas: Mapping[str, Formula], **more: Any) -> Rule:
        known = np.isfinite(list(self.points.gains.values()))
        # Each formula reaches only as far as its own cells do.
        spans = {
            k: [max(x[row].min() for row in known), min(x[row].max() for row in known)]
            for k, x in self.points.x.items()
        }
        if any(low > high for low, high in spans.values()):
            raise InputError(
                "the gains' columns are filled over ranges that do not overlap. Fit each with --gain."
            )
        with located("--form"):
            return rule_from(
                {**self.frame, **more, "range": spans, "formulas": {k: f.text for k, f in formulas.items()}}
            )

    def _wrong_signs(self, rule: Rule) -> list[Caution]:
        """Where a formula has a sign that none of its points has, at them or midway between them."""
        order = np.lexsort(list(self.points.x.values()))
        x = {k: np.r_[v, (v[order][1:] + v[order][:-1]) / 2] for k, v in self.points.x.items()}
        found = []
        for gain, values in within_range(rule, x).items():
            known = self.points.gains[gain]
            for sign, word in ((1, "positive"), (-1, "negative")):
                wrong = sign * values > 1e-9 * np.nanmax(abs(known))
                if wrong.any() and not (sign * known > 0).any():
                    place = ", ".join(f"{k} = {v[wrong][0]:g}" for k, v in x.items())
                    message = f"The formula for {gain} is {word} at {place}, and none of its points is."
                    found.append(Caution(within={}, code="sign", message=message))
        return found

    def _doubts(self, rule: Rule, errors: Mapping[str, float]) -> list[Caution]:
        if self.validation and self.validation["points"]:
            return self.failures
        poor = [f"The formula for {gain} misses a point by {e:.0f}%." for gain, e in errors.items() if e > 10]
        return [
            *self.failures,
            Caution(within={}, code="not-validated", message=_UNCHECKED),
            *(Caution(within={}, code="poor-fit", message=message) for message in poor),
            *self._wrong_signs(rule),
        ]

    def _warnings(self, doubts: list[Caution]) -> list[Notice]:
        warnings = [Notice("input", note) for note in self.points.notes]
        for note in dict.fromkeys(note for formula in self.fitted.values() for note in formula.notes):
            about = [gain for gain, formula in self.fitted.items() if note in formula.notes]
            warnings.append(Notice("fit", f"{', '.join(about)}: {note}"))
        warnings += [Notice(one.code, one.message.rstrip(".") + ".") for one in doubts[:SHOWN]]
        return warnings + [Notice("validation", f"And {len(doubts) - SHOWN} more: see --json.")] * bool(
            doubts[SHOWN:]
        )

    def finished(self, name: str) -> Fit:
        bare = self.rule(self.final)
        facts = evidence(bare, self.points, self.fitted, self.final)
        doubts, checks = self._doubts(bare, facts["max_error_percent"]), self.validation
        summary = checks and {
            key: len(value) if isinstance(value, list) else value for key, value in checks.items()
        }
        rule = self.rule(
            self.final,
            name=name,
            command=f"{self.frame['command']} --name {shlex.quote(name)}"
            if "command" in self.frame
            else None,
            evidence=facts | {"validation": summary},
            cautions=[*self.frame["cautions"], *doubts, *_break_cautions(self.final)],
        )
        return Fit(rule, checks, self._warnings(doubts), self.points, self.published)
