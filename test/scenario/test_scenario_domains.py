"""An expression that is undefined somewhere in the box is refused with the place, whatever SymPy makes of it."""

import pytest
import sympy
from scenario_texts import rate, scenario_with

from ra_sos.errors import InputError
from ra_sos.scenario.intervals import supported

x = sympy.Symbol("x")


@pytest.mark.parametrize(
    ("written", "place"),
    [
        ("x/x", "x = 0,"),
        ("0/(x - 0.3)", "x = 0.3,"),
        ("(x - 0.3)^-2", "x = 0.3,"),
        ("1/((x - 0.3)^2 + (y + 0.7)^2)", "x = 0.3, y = -0.7,"),
        ("1/(x^2 - 0.6x + 0.09)", "x = 0.3"),
        ("1/(1 - cos(x - 1))", "x = 1,"),
        ("1/(x + 2)", "x = -2,"),
        ("1/abs(u)", "u = 0,"),
        ("1/(1/x)", "x = 0,"),
        ("sqrt(x)^2", "x = -"),
        ("(√x)^0", "x = -"),
        ("sqrt(x + 1.9999)", "x = -1.999"),
        ("exp(log(x + 2))", "x = -2,"),
        ("log(d^2) - log(d^2)", "d = 0,"),
        ("tan(x) cos(x)", "1.5708,"),
        ("atan(tan(pi y/2))", "1,"),
    ],
)
def test_an_undefined_point_is_named(written, place):
    with pytest.raises(InputError, match=f"dynamics.x: undefined at .*{place}"):
        scenario_with(**rate(written))


def test_a_set_or_a_parameter_cannot_hide_an_undefined_point():
    with pytest.raises(InputError, match=r"avoid\[1\]: undefined at y = 0"):
        scenario_with(avoid="[x >= y/y]")
    with pytest.raises(InputError, match="parameters.r: 'x' is one of the states"):
        scenario_with(parameters="{r: x/x}")


@pytest.mark.parametrize(
    "written",
    [
        *("sqrt(x + 2)", "sqrt(d + 0.1)", "sqrt(x^2 + y^2)", "sqrt(1 - y^2)", "sqrt(abs(x))", "sqrt(1 - cos(x)^2)"),
        *("1/(x^2 - x + 0.26)", "1/(x + 2 + 1e-20)", "1/(x - 3)", "log(x + 2.001)", "tan(1.57 y)", "tan(y + pi)"),
    ],
)
def test_an_expression_that_only_comes_close_is_accepted(written):
    assert scenario_with(**rate(written)).warnings == ()


def test_what_the_search_cannot_settle_is_a_warning():
    (warning,) = scenario_with(**rate("sqrt(x^2 - 2 x y + y^2)")).warnings
    assert "could not rule out" in warning


@pytest.mark.parametrize(
    ("written", "at_one"),
    [
        ("tan(x/4 + 1 + pi/2)", -0.332273),
        ("abs(x exp(x))", 2.718282),
        ("abs(exp(sqrt(x + 3)))", 7.389056),
        ("sqrt(sqrt(x + 15))", 2),
        ("exp(0.3 log(x + 3))", 1.515717),
        ("exp(x + log(8)/3)", 5.436564),
        ("exp(x log(2))", 2),
    ],
)
def test_sympy_brings_in_no_other_function(written, at_one):
    ours = scenario_with(**rate(written)).dynamics[0]
    assert supported(ours) and float(ours.subs(x, 1)) == pytest.approx(at_one, abs=1e-6)
