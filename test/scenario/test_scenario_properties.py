"""The grammar against SymPy's own parser, and sets and functions against Python's, on generated text."""

import itertools
import json
import math
import pickle
import random
import re
from fractions import Fraction

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scenario_texts import rate, scenario_with

from ra_sos.errors import InputError
from ra_sos.scenario.describe import describe
from ra_sos.scenario.intervals import supported

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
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


def random_set(rng, depth):
    """Text that means the same to the reader and to Python."""
    if depth == 0:
        side, (low, high) = rng.choice(["x", "y", "(x - y)", "(x*y)", "(x + 1)*2"]), sorted(rng.sample(range(-1, 3), 2))
        return rng.choice([f"{side} <= {high}", f"{high} >= {side} >= {low}", f"abs({side}) {rng.choice('<>')}= 1"])
    text = rng.choice([" and ", " or "]).join(random_set(rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice([text, f"({text})"])


def holds(written, point, flat):
    if isinstance(written, str):
        return eval(written, dict(point))
    nested = any(isinstance(entry, list) for entry in written)
    return (any if nested else flat)(holds(entry, point, all) for entry in written)


@pytest.mark.parametrize(("key", "flat"), [("target", all), ("avoid", any)])
def test_a_set_holds_exactly_where_python_says(key, flat):
    rng, outcomes = random.Random(1), []
    points = [{"x": Fraction(a, 2), "y": Fraction(b, 2)} for a in range(-4, 5) for b in range(-2, 3)]
    for _ in range(40):
        entries = [[random_set(rng, rng.randrange(3)) for _ in range(rng.randint(1, 2))] for _ in range(2)]
        written = rng.choice([random_set(rng, 3), entries[0], entries, [*entries[0], entries[1]]])
        try:
            region = getattr(scenario_with(**{key: json.dumps(written)}), key)
        except InputError as error:
            assert "no volume" in str(error)
            assert not any(
                holds(written, {n: value + Fraction(1, 7 + ord(n)) for n, value in p.items()}, flat)
                for p in points
                if p["x"] < 2 and p["y"] < 1
            )
            continue
        for point in points:
            at = {sympy.Symbol(name): sympy.Rational(value) for name, value in point.items()}
            outcomes.append(any(all(part.xreplace(at) <= 0 for part in piece) for piece in region))
            assert outcomes[-1] == holds(written, point, flat), (written, point)
    assert 200 < sum(outcomes) < len(outcomes) - 200


def random_function(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "u", "(x + 3)", "(y + 2)", "(x + pi/2)", "2", "0.3"])
    calls = [f"{name}({{}})" for name in ("sin", "cos", "tan", "atan", "exp", "log", "sqrt", "tanh", "abs")]
    form = rng.choice([*calls, "({} + {})", "({} - {})", "({} * {})", "({} / {})", "({})**2", "exp(0.3 * log({}))"])
    return form.format(random_function(rng, depth - 1), random_function(rng, rng.randrange(depth)))


def test_a_function_has_pythons_values_wherever_it_is_accepted():
    rng, accepted = random.Random(2), 0
    points = [dict(zip("xyu", p, strict=True)) for p in itertools.product((-2, -0.7, 0, 2), (-1, 0, 0.6), (-1, 0, 1))]
    for _ in range(150):
        text = random_function(rng, 3)
        try:
            scenario = scenario_with(**rate(text))
        except InputError as error:
            assert re.search("undefined|limit|not positive|by zero|root of a root", str(error)), text
            continue
        accepted += 1
        ours = pickle.loads(pickle.dumps(scenario.dynamics[0]))
        assert ours == scenario.dynamics[0] and supported(ours) and describe(scenario)
        function = sympy.lambdify(sympy.symbols("x y u"), ours, "math")
        for point in points:
            assert function(**point) == pytest.approx(eval(text, vars(math).copy(), point), rel=1e-6, abs=1e-6), text
    assert accepted > 60
