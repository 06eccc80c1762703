"""The grammar against SymPy's own parser, and inequalities against Python's, on generated text."""

import itertools

import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scenario_texts import rate, scenario_with

from ra_sos.errors import InputError
from ra_sos.scenario.describe import describe

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=120)
x, y = sympy.symbols("x y")

numbers = st.sampled_from(["1", "2", "7", "0.25", "1.5", ".1", "3e-2", "1E2"])
divisors = numbers | st.sampled_from(["pi", "sqrt(2)", "(1/3)", "2**-2"])
angles = st.sampled_from(["x", "2*y", "x - y/2", "pi/6 - x", "1"])
leaves = (
    numbers
    | st.sampled_from(["x", "y", "d", "pi"])
    | st.builds("{}({})".format, st.sampled_from(["sin", "cos"]), angles)
)
# Operands get no brackets of their own, so precedence is the parser's to find.
expressions = st.recursive(
    leaves | st.builds("{}**{}".format, leaves, st.integers(0, 3)),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{} / {}".format, inner, divisors)
        | st.builds("-{}".format, inner)
        | st.builds("({})".format, inner)
        | st.builds("({})**2".format, inner)
    ),
    max_leaves=6,
)


def read_within_limits(**changes):
    try:
        return scenario_with(**changes)
    except InputError as error:
        assume("limit" not in str(error))
        raise


@SEEDED
@given(expressions, st.booleans())
def test_the_grammar_agrees_with_sympy(text, pasted):
    written = text.replace("**", "^").replace("*", "×").replace("- ", "− ").replace("pi", "π") if pasted else text
    ours = read_within_limits(**rate(written)).dynamics[0]
    assert sympy.expand(ours - sympy.sympify(text, rational=True)) == 0
    assert not ours.atoms(sympy.Float)


@SEEDED
@given(expressions)
def test_the_printed_rate_reads_back_as_the_same_game(text):
    printed = describe(read_within_limits(**rate(text)))
    line = next(line for line in printed.splitlines() if "x' = " in line)
    assert describe(read_within_limits(**rate(line.split(" = ")[1]))) == printed


weights = st.sampled_from(["", "2*", "1/3*", "-"])
parts = st.builds("{}{}".format, weights, st.sampled_from(["x", "y**2", "1", "abs(x)", "abs(y - 1/2)", "abs(x*y)"]))
sides = st.lists(parts, min_size=1, max_size=2).map(" + ".join)


@SEEDED
@given(st.lists(sides, min_size=2, max_size=3), st.sampled_from([" <= ", " >= "]))
def test_an_accepted_inequality_holds_exactly_where_it_is_true(written, sign):
    try:
        (conjunction,) = scenario_with(avoid=f"['{sign.join(written)}']").avoid
    except InputError:
        assume(False)
    exact = [sympy.sympify(side) for side in (written if "<" in sign else written[::-1])]
    grid = [sympy.Rational(k, 2) for k in (-4, -2, -1, 0, 1, 3)]
    for point in ({x: a, y: b} for a, b in itertools.product(grid, grid)):
        truth = all(a <= b for a, b in itertools.pairwise(side.xreplace(point) for side in exact))
        assert all(part.xreplace(point) <= 0 for part in conjunction) == truth
