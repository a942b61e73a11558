import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from objectives.expressions.evaluate import Program
from objectives.expressions.graph import symbol
from objectives.expressions.parser import parse
from studies.correlations import FORM_NAMES, FitError, fit_form, named_form
from studies.correlations.library import forms_in
from studies.correlations.piecewise import joined

X = np.arange(1, 19) / 10
NOISE = 1 + 0.01 * np.random.default_rng(1).normal(size=18)
PIECES = [named_form(name, ["x"]) for name in ("power", "constant", "offset-power")]
FORMS = [*forms_in(["x"]), *forms_in(["x", "c"]), joined("x", PIECES, ((0.5, 0.6), (1.2, 1.3)))]
NUMBERS = st.sampled_from([0.0, 1.0, -1.0, 1e-7, -2.5e-5]) | st.floats(-9, 9).map(lambda v: round(v, 3))


def fit(name, y, x=X):
    return fit_form(named_form(name, ["x"]), {"x": x}, y)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.sampled_from(FORMS), st.lists(NUMBERS, min_size=6, max_size=6))
def test_text_reads_back_as_the_same_values(form, numbers):
    data, coefficients = {"x": X + 0.0123, "c": X[::-1]}, numbers[: form.size]
    text = form.text(coefficients)
    read = Program([parse(text, {name: symbol(name) for name in data})])(data, X.shape)[:, 0]
    values = form.evaluate(data, coefficients)
    defined = np.isfinite(values)
    assert_allclose(read[defined], values[defined], rtol=1e-9, atol=1e-12)
    assert "+ -" not in text and "- -" not in text


def test_coefficients_and_intervals_match_scipy():
    y = (2 + 3 * X**-0.7) * NOISE
    best, covariance = optimize.curve_fit(lambda x, a, b, c: a + b * x**c, X, y, [2, 3, -0.7], sigma=y)
    half = stats.t.ppf(0.975, 15) * np.sqrt(np.diag(covariance))
    formula = fit("offset-power", y)
    assert_allclose(formula.coefficients, best, rtol=5e-4)
    assert_allclose(list(formula.intervals.values()), np.c_[best - half, best + half], rtol=1e-4)
    assert formula.max_error == pytest.approx(np.abs(formula({"x": X}) / y - 1).max())


def test_cross_validation_leaves_out_all_copies_together():
    x = np.repeat(X[:6], 3)
    y = (1 + x**2) * NOISE
    errors = [np.polyval(np.polyfit(x[x != v], y[x != v], 1, w=1 / y[x != v]), v) for v in x] / y - 1
    formula = fit("linear", y, x)
    assert formula.cv_error == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-3)
    assert "Repeated points disagree" in formula.notes[0]


def test_nonlinear_cross_validation_is_close_to_refitting():
    y = 2 * X**-0.7 * NOISE
    fits = [
        optimize.curve_fit(lambda x, a, b: a * x**b, X[v != X], y[v != X], [2, -1], sigma=y[v != X])[0]
        for v in X
    ]
    errors = np.array([a * v**b for (a, b), v in zip(fits, X, strict=True)]) / y - 1
    assert fit("power", y).cv_error == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01)


def test_digits_are_added_only_where_the_data_support_them():
    assert fit("power", 1.3889 * X**-0.33).text == "1.3889*x^-0.33"
    assert all(
        value == float(f"{value:.4g}") for value in fit("power", 1.3889 * X**-0.33 * NOISE).coefficients
    )
    assert fit("quadratic", 1 + (X - 1) ** 2, X + 1000).max_error < 1e-4


def test_other_coefficients_are_rounded_and_judged_again():
    formula = fit("power", 2 * X**0.5)
    moved = formula.with_coefficients([2.2000001, 0.5])
    assert (moved.text, moved.intervals) == ("2.2*x^0.5", {"a": None, "b": None})
    assert [moved.max_error, moved.rms_error, moved.cv_error] == pytest.approx([0.1] * 3)
    assert fit("rational", (1 + X) / (1 + 3 * X)).with_coefficients([1, 1, -0.97]).has_pole
    assert fit("power-product", X * (2 - X) ** 0.5).with_coefficients([1, 1, 1.7, 0.5]).has_pole


def test_no_freedom_gives_no_intervals():
    formula = fit("linear", np.array([3.0, 5.0]), np.array([1.0, 2.0]))
    assert (formula.text, formula.cv_error, formula.intervals) == ("1 + 2*x", None, {"a": None, "b": None})


@pytest.mark.parametrize(
    ("name", "x", "y", "message"),
    [
        ("cubic", X[:3], X[:3], "4 coefficients, but there are only 3 distinct"),
        ("power", X - 0.5, X, "needs x above zero"),
        ("inverse-linear", X, 1 / (X - 0.95), "has a pole"),
        ("reciprocal", X - 0.95, X, "has a pole"),
        ("linear", X, X * np.nan, "no row has both"),
        ("linear", X, X[:5], "one number of each"),
        ("linear", np.ones(100_001), np.ones(100_001), "limit is 100,000"),
    ],
)
def test_errors_name_the_cause(name, x, y, message):
    with pytest.raises(FitError, match=message):
        fit(name, y, x)


def test_names():
    assert all(named_form(name, ["x"]).name == name for name in FORM_NAMES)
    assert named_form("a*x", ["x"]) is None
    assert named_form("Offset power", ["a", "b"]).names == ("c", "d", "e", "f")
    with pytest.raises(FitError, match="takes one variable"):
        named_form("rational", ["x", "y"])
