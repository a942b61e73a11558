import numpy as np
import pytest

from objectives.errors import InputError
from tuner.sweeps.grid import Grid


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:1.8:0.1", [i / 10 for i in range(1, 19)]),
        ("0:1:0.3", [0, 0.3, 0.6, 0.9, 1]),
        ("-0.3:0.3:0.1", [i / 10 for i in range(-3, 4)]),
        ("3:1:-1", [1, 2, 3]),
        ("2:2:1", [2]),
        ("log:0.01:100:5", [0.01, 0.1, 1, 10, 100]),
        ("5, 1,2,1", [1, 2, 5]),
        (np.array([2, 1]), [1, 2]),
    ],
)
def test_values(text, values):
    assert Grid.parse({"ε": text}).axes == {"epsilon": values}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1:2", "not a range"),
        ("1:2:0", "never gets"),
        ("2:1:1", "never gets"),
        ("0:1:1e-300", "limit is 10,000"),
        ("log:0:1:5", "cannot include 0"),
        ("log:1:10:0.5", "number of points"),
        ("1,x", 'unknown name "x"'),
        ([float("nan")], "finite"),
        (3, "list of numbers"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"--over a: .*{cause}"):
        Grid.parse({"a": text})


def test_midpoints_follow_the_spacing():
    grid = Grid.parse({"a": "1:3:1", "b": "log:1:100:3"})
    assert grid.within(grid.cells()[0], 0.5) == pytest.approx({"a": 1.5, "b": 10**0.5})
    assert len(grid.cells()) == 4
