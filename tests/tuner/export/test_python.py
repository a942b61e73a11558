import itertools
import math

import numpy as np
import pytest

from objectives.expressions.graph import OPERATIONS
from tuner.export.python import _HELPERS

EDGES = [
    0.0,
    -0.0,
    0.5,
    -0.5,
    1.0,
    -1.0,
    2.0,
    -3.0,
    801.0,
    -801.0,
    1e308,
    -1e308,
    math.inf,
    -math.inf,
    math.nan,
]


@pytest.mark.parametrize("op", _HELPERS)
def test_helpers_give_what_numpy_gives_and_never_raise(op):
    scope = {"math": math}
    exec(_HELPERS[op], scope)
    helper = scope[f"_{op}"]
    for args in itertools.product(EDGES, repeat=helper.__code__.co_argcount):
        if args == (-math.inf, 0.5):
            continue  # NumPy takes a square root here, and departs from C's pow
        with np.errstate(all="ignore"):
            assert helper(*args) == pytest.approx(OPERATIONS[op](*args), nan_ok=True), args
