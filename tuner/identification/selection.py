"""Which of the fits the data support, and whether they support any."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from tuner.identification.models import Candidate, jacobian, known_besides, regress, regressors
from tuner.identification.noise import Noise, noise_of
from tuner.identification.record import Floats, Record

# Chi-squared levels. They are high because dead time and shape were searched, not given.
_BETTER, _PER_PARAMETER, _RESPONDS, _RICHER = 6.0, 3.0, 22.0, 40.0
# As shares of the output's variation: a misfit that would change the tuning, and one that never could.
_MATTERS, _NEGLIGIBLE = 0.02, 0.003


class Judge:
    """Compares fits in the light of the noise that the closest of them leaves."""

    def __init__(self, record: Record, candidates: Sequence[Candidate]) -> None:
        self.record = record
        roomy = [one for one in candidates if 2 * one.size <= len(record.time)]
        self.candidates = [one for one in candidates if one in roomy or one.start == "rest"]
        self.closest = min(self.candidates, key=lambda one: one.error)
        self.noise = self.noise_for(self.closest)

    def noise_for(self, found: Candidate) -> Noise:
        return noise_of(jacobian(self.record, found), found.residual, known_besides(self.record, found))

    def _evidence(self, found: Candidate, other: Floats) -> float:
        """How far `found` improves on a fit with the residual `other`, in variances of the noise."""
        return float(other @ other - found.error) / self.noise.variance_along(other - found.residual)

    def _mimics_a_step(self, found: Candidate) -> bool:
        """Delayed until the input moves, a start that is not at rest can stand in for any response."""
        return bool(found.start in ("shifted", "moving") and found.point[0] > 0.5 * self.record.moves[0] > 0)

    def leaves_a_pattern(self, found: Candidate) -> bool:
        """Whether a richer model could do enough better to be worth fitting."""
        slow = found.residual[1:] @ found.residual[:-1] / self.record.variation
        return bool(slow > (0.7 * _MATTERS) ** 2) or found.start in ("shifted", "moving")

    def beats(self, one: Candidate, other: Candidate) -> bool:
        misfit = np.sqrt(max(other.error - one.error, 0.0) / self.record.variation)
        if one.extras - other.extras:
            if one.start in ("rest", "drifting") and self._mimics_a_step(other):
                return one.error < other.error
            if one.size > other.size or (other.start == "rest" and not other.extras):
                return misfit > _MATTERS and self._evidence(one, other.residual) > _RICHER
        if misfit < _NEGLIGIBLE:
            return False
        if one.error < other.error / 10 and len(self.record.time) > 5 * one.size:
            return True
        second_lag = one.model == "sopdt" != other.model
        if second_lag and misfit < _MATTERS and one.error > other.error / 3:
            return False
        # Missing a resonance costs more than keeping a false one, so it needs less proof.
        if second_lag and one.point[2] < np.log(0.5) and misfit > 0.1 and one.start == other.start:
            return self._evidence(one, other.residual) > _PER_PARAMETER
        return self._evidence(one, other.residual) > _BETTER + _PER_PARAMETER * max(one.size - other.size, 0)

    def simplest(self, model: str = "auto") -> Candidate:
        pool = [one for one in self.candidates if model in ("auto", one.model)]
        pool.sort(key=lambda one: (one.size + 2 * self._mimics_a_step(one), bool(one.extras), one.error))
        return next(one for one in pool if not any(self.beats(other, one) for other in pool))

    def opposite(self, found: Candidate) -> Candidate | None:
        """A fit that the data do not rule out, in which the input clearly acts the other way."""
        return next(
            (
                one
                for one in self.candidates
                if one.weights[0] * found.weights[0] < 0
                and (one.error < found.error or self._evidence(found, one.residual) < _BETTER)
                and not self._mimics_a_step(one)
                and not self.doubt(one)
            ),
            None,
        )

    def _explained_by(self, found: Candidate, rows: Floats) -> bool:
        residual = regress(rows, self.record.output)[1]
        gained = (residual @ residual - found.error) / self.record.variation
        return bool(gained < _NEGLIGIBLE**2 or self._evidence(found, residual) < _RESPONDS)

    def doubt(self, found: Candidate) -> Literal["noise", "drift"] | None:
        """What explains the output as well without the input, if anything does."""
        time = self.record.time
        rows = regressors(self.record, found.start, found.point)[1:]
        if self._explained_by(found, np.array([np.ones(len(time)), time])):
            return "drift" if found.fit_percent(self.record) > 30 else "noise"
        if self._explained_by(found, rows):
            return "drift" if len(rows) > 1 else "noise"
        return None
