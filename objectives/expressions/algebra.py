"""Small linear systems whose entries are expressions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from objectives.expressions.graph import ONE, ZERO, Expr

Matrix = Sequence[Sequence[Expr]]


def determinant(matrix: Matrix) -> Expr:
    """By minors, which unlike elimination divides by nothing that could be zero."""

    @cache
    def minor(columns: tuple[int, ...]) -> Expr:
        total = ZERO if columns else ONE
        for i, column in enumerate(columns):
            term = matrix[-len(columns)][column] * minor(columns[:i] + columns[i + 1 :])
            total = total - term if i % 2 else total + term
        return total

    return minor(tuple(range(len(matrix))))


def solve(matrix: Matrix, vector: Sequence[Expr]) -> list[Expr]:
    """By Cramer's rule."""
    divisor = determinant(matrix)
    return [
        determinant([[*row[:j], b, *row[j + 1 :]] for row, b in zip(matrix, vector, strict=True)]) / divisor
        for j in range(len(vector))
    ]
