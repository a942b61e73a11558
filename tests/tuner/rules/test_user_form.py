import numpy as np
import pytest
from numpy.testing import assert_allclose

from objectives.errors import InputError
from objectives.expressions.evaluate import Program
from objectives.expressions.graph import symbol
from objectives.expressions.parser import parse
from studies.correlations import FitError, fit_form
from tuner.rules.user_form import user_form

X = np.arange(1, 19) / 10
DATA = {"epsilon": X, "K_D": X**-0.33, "lambda1": 1 / X}


def fit(text, y):
    return fit_form(user_form(text, list(DATA)), DATA, y)


@pytest.mark.parametrize(
    ("text", "y", "printed"),
    [
        ("a + b*K_D*λ₁", 0.68 + 0.12 * X**-1.33, "0.68 + 0.12*K_D*lambda1"),
        ("a + b*ε^c", 9 - 3 * X**-0.2, "9 - 3*epsilon^-0.2"),
        ("a - b*ε²", 1 + 3 * X**2, "1 + 3*epsilon^2"),
        ("a*ε^b*(c - ε)^d", 5e5 * X**-1.2 * (2 - X) ** 0.7, "500000*epsilon^-1.2*(2 - epsilon)^0.7"),
        ("a*(1 - exp(-ε/T))", 4 * (1 - np.exp(-X / 0.3)), "4*(1 - exp(-epsilon/0.3))"),
        ("a/(ε - b)", 2 / (X - 1.9), "2/(epsilon - 1.9)"),
        (
            "a if ε < 1 else b/(ε - 0.55)",
            np.where(X < 1, 1, 2 / (X - 0.55)),
            "1 if epsilon < 1 else 2/(epsilon - 0.55)",
        ),
    ],
)
def test_recovers_the_coefficients(text, y, printed):
    assert fit(text, y).text == printed


def test_uses():
    form = user_form("a + b*K_D*λ₁", list(DATA))
    assert (form.names, form.uses) == (("a", "b"), ("K_D", "lambda1"))


@pytest.mark.parametrize(
    "text", ["a^2 - b*ε", "-a*ε^-b", "ε - a^2/b", "a if ε < 1 else -b", "ε-a+b", "ε*-a - -b"]
)
@pytest.mark.parametrize("coefficients", [(-2.0, -3e-7), (2.0, 3.0)])
def test_text_keeps_the_meaning(text, coefficients):
    form = user_form(text, ["epsilon"])
    read = Program([parse(form.text(coefficients), {"epsilon": symbol("epsilon")})])(DATA, X.shape)
    assert_allclose(read[:, 0], form.evaluate(DATA, coefficients))


def test_redundant_coefficients_have_no_interval():
    intervals = fit("a*b*epsilon + c", 2 * X + 1).intervals
    assert (intervals["a"], intervals["b"], intervals["c"]) == (None, None, pytest.approx((1, 1)))


@pytest.mark.parametrize("text", ["a/(ε - 0.9501)", "a/(ε - 0.9501)^2", "a*(ε - 0.9501)^-2", "a*tan(ε)"])
def test_poles_between_the_points_are_rejected(text):
    with pytest.raises(FitError, match="has a pole"):
        fit(text, X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2*epsilon", "no coefficient"),
        ("a*epsilom^b", 'Did you mean "epsilon"'),
        ("a*eps^b", 'Did you mean "epsilon"'),
        ("a + b*KD", 'Did you mean "K_D"'),
        ("a*x^b", "uses none of epsilon"),
        ("powr", "uses none of epsilon"),
        ("delta = a*epsilon", 'has an "="'),
        ("a(1 + epsilon)", "operator is missing"),
        ("a*expp(epsilon)", 'Did you mean "exp"'),
        ("", "empty"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        user_form(text, list(DATA))
