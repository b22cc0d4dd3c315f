"""Random formulas, against mpmath's evaluation of the same text."""

import mpmath
import numpy as np
import pytest
from reference import close

from septa import Formula, InputError, Medium, SeptaWarning, SpectralSolver
from septa.model._functions.bounds import bounds_of
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import X
from septa.model._functions.formula import coordinates, parse
from septa.model._functions.printing import Language, text_of
from septa.model._functions.values import values_of

SMOOTH = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt erf erfc"
IN_MPMATH = {name: getattr(mpmath, name) for name in [*SMOOTH.split(), "atan2", "besselj", "sign"]}
PLACES = np.array([0.13, 0.57, 0.94])


def read(text):
    return parse("f", text, coordinates("x"))


def random_text(random, depth, functions):
    if not depth or random.random() < 0.1:
        return random.choice(["x", "x", "(8 - x)", "(x - 1)", "pi", "e", "0.03", "2.5", "3"])
    a, b = (random_text(random, depth - 1, functions) for _ in range(2))
    forms = [f"({a} + {b})", f"({a} - {b})", f"{a}*{b}", f"{a}/{b}", f"(-{a})", f"({a})^({b})"]
    forms += [f"({a})^2", f"({a})^-1.5", f"atan2({a}, {b})", f"besselj(0.5, {a})"]
    return random.choice(forms + [f"{name}({a})" for name in random.choice(functions, 6)])


def by_mpmath(text, x, order=0, digits=60, largest=3000):
    """It is NaN where a part is not real, or is too large to be worth mpmath's time."""

    def checked(function):
        def call(*given):
            if any(isinstance(each, mpmath.mpc) or abs(each) > largest for each in given):
                raise ValueError
            return function(*given)

        return call

    names = {name: checked(each) for name, each in IN_MPMATH.items()}
    names |= {"pi": mpmath.pi, "e": mpmath.e, "abs": checked(abs)}
    function = eval("lambda x: " + text.replace("^", "**"), names)
    try:
        with mpmath.workdps(digits):
            return float(mpmath.diff(function, mpmath.mpf(x), order))
    except (ValueError, TypeError, ArithmeticError):
        return np.nan


def trials(seed, count, functions):
    """Yield formulas with a place at which their value is real, and does not hang on rounding."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        text, x = random_text(random, 3, functions), random.choice(PLACES)
        try:
            formula = read(text)
        except InputError:
            continue
        right, rough = (by_mpmath(text, x, digits=digits) for digits in (60, 11))
        if formula.has(X) and 1e-99 < abs(right) < 1e99 and abs(rough / right - 1) < 1e-8:
            yield text, formula, x, right


def test_random_formulas_have_their_values_and_bounds_and_are_printed_as_written():
    count = 0
    for text, formula, x, right in trials(0, 350, [*SMOOTH.split(), "abs", "sign"]):
        low, high = bounds_of(formula, {X: np.array([[x - 0.1], [x + 0.05]])})[:, 0]
        assert values_of(formula, {X: x}) == pytest.approx(right, rel=1e-9, abs=0), text
        assert not right < low - 1e-9 * abs(low), text
        assert not right > high + 1e-9 * abs(high), text
        assert by_mpmath(text_of(formula, Language()), x) == pytest.approx(right, rel=1e-9), text
        count += 1
    assert count > 140


def test_random_formulas_have_their_derivatives():
    for text, formula, x, value in trials(1, 180, SMOOTH.split()):
        for order in (1, 2):
            formula = derivative(formula, X)
            right = pytest.approx(by_mpmath(text, x, order), rel=1e-7, abs=1e-9 * abs(value))
            assert values_of(formula, {X: x}) == right, text


@pytest.mark.parametrize(
    "text",
    [
        "exp((8 - x)^2)*erfc(8 - x)",
        "exp((40 - x)^2)*erfc(40 - x)",
        "exp((x - 1)/0.002)",
        "besselj(0.5, 2 - x)",
        "tan(pi/2 - (x + 1))",
        "exp(-900*x)*exp(450*x)*exp(451*x)",
        "exp(-1000*x)^0.002",
        "(exp(-900*x) - exp(-901*x))*exp(450*x)*exp(450*x)",
        "log(1 + exp(2000*x))*x",
        "1/(1 + exp(-(x - 0.571)/0.0005))",
        "sinh(2000*x)/cosh(2001*x)",
        "sqrt(exp(-1500*x))*exp(749*x)",
        "asinh(exp(1000*x))*x",
        "(x + 9)^400/(x + 9.1)^400",
        "besselj(200, x)*150^200",
        "besselj(-151, -x)/besselj(150, 0.9)",
        "besselj(-160.5, 1 + x)*besselj(160.5, x)",
        "besselj(2, exp(-900*x))*exp(1801*x)",
    ],
)
def test_parts_may_leave_the_range_of_floating_point(text):
    formula = read(text)
    for order in range(3):
        right = np.array([by_mpmath(text, x, order, largest=np.inf) for x in PLACES])
        close(
            values_of(formula, {X: PLACES}),
            right,
            (1e-11 if not order else 1e-6) * abs(right).max(),
        )
        formula = derivative(formula, X)


def test_a_bessel_function_beyond_its_series_has_no_value_where_its_underflow_would_count():
    assert np.isnan(values_of(read("besselj(900, x)*exp(x^1.4)"), {X: 200.0}))
    assert values_of(read("besselj(900, x) + x"), {X: 200.0}) == 200


def test_an_undefined_capital_e_is_not_eulers_number_in_silence():
    with pytest.warns(SeptaWarning, match="E is not defined"):
        close(SpectralSolver(Medium([3], 1)).evolve(2, 0, Formula("E^x")), np.e**2, 1e-14)
    assert values_of(parse("f", "E + 1E1", {"E": X}), {X: 2.0}) == 12
