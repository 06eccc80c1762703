"""A wrong, ambiguous or oversized file is refused with its line, its key and the cause."""

import pytest
from scenario_texts import BASE, rate, text_with

from ra_sos.errors import InputError
from ra_sos.scenario import limits
from ra_sos.scenario.reader import load_scenario, parse_scenario


def many(prefix, count, value="[-1, 1]"):
    return "{" + ", ".join(f"{prefix}{i}: {value}" for i in range(count)) + "}"


def chain(rule, count):
    return "{r: 1, p0: 1 + pi, " + ", ".join(f"p{i + 1}: {rule.replace('p', f'p{i}')}" for i in range(count)) + "}"


WRONG = [
    ({"aviod": "[x >= 1]"}, "unknown key 'aviod'. Did you mean 'avoid'?"),
    ({"Avoid": "[x >= 1]"}, "Did you mean 'avoid'?"),
    ({"synthesis": "{avoid: [x >= 1]}"}, "unknown key 'avoid'"),
    ({"synthesis": "{method: guidd}"}, "Did you mean 'guided'?"),
    ({"synthesis": "{value_degree: 4.5}"}, "a whole number from"),
    ({"states": "{x: [-2, 2], y: [-1, 1], x: [0, 1]}"}, "repeated"),
    ({"states": "{x: [2, -2], y: [-1, 1]}"}, "reversed"),
    ({"states": "{x: [2, 2], y: [-1, 1]}"}, "equal"),
    ({"states": "{x: [-0,5, 0,5], y: [-1, 1]}"}, "decimal comma"),
    ({"states": "{x: [-2, .inf], y: [-1, 1]}"}, "not a finite number"),
    ({"states": "{x: [-2, y], y: [-1, 1]}"}, "'y' is one of the states"),
    ({"states": "{x: 2, y: [-1, 1]}"}, "[low, high]"),
    ({"states": "{x y: [-1, 1]}"}, "not a name"),
    ({"states": "{x: [-2, 2], y: [-1, 1], pi: [-1, 1]}"}, "built in"),
    ({"controls": "{u: [-1, 1], v: [-1, 1], x: [-1, 1]}"}, "already one of the states"),
    ({"parameters": "{r: 0,5}"}, "a comma splits a number"),
    ({"parameters": "{r:0.5}"}, "space after"),
    ({"parameters": "{r: s, s: 2 r}"}, "defined by itself"),
    ({"parameters": "{r: x}"}, "'x' is one of the states"),
    ({"parameters": "{r: }"}, "missing"),
    ({"horizon": "2,5"}, "with a point"),
    ({"horizon": ".nan"}, "not a finite number"),
    ({"horizon": "NaN"}, "not a finite number"),
    ({"horizon": "1:30"}, "unexpected ':'"),
    ({"horizon": ".inf"}, "leave this key out"),
    ({"target": "[(x - y)^2 + y^2 <= 0.2, (x - 1.3)^2 + (y - 0.1)^2 <= 0.4]"}, "join them with `or`"),
    ({"horizon": "0"}, "above 0"),
    ({"horizon": "!!python/object/apply:os.getpid []"}, "tag"),
    ({"steps": "2.5"}, "whole number"),
    ({"dynamics": "{x: u}"}, "'y' has no dynamics"),
    ({"dynamics": "{x: u, y: v, z: 0}"}, "unknown state 'z'"),
    (rate("uu"), "unknown name 'uu'. Did you mean 'u'?"),
    (rate("ln(x + 3)"), "function 'ln' is not supported. Write log"),
    (rate("max(x, 0)"), "(a + b + abs(a - b))/2"),
    (rate("log(r - 1)"), "not positive"),
    (rate("tan(pi/2)"), "right angle"),
    (rate("(x + 3)^0.3"), "exp(b*log(a))"),
    (rate("sin^-1(x)"), "expected a number"),
    (rate("sin⁻¹(x)"), "inverse"),
    (rate("sin x"), "expected '('"),
    (rate("x.real"), "unexpected '.'"),
    (rate("x/(r - 1/2)"), "division by zero"),
    (rate("x/(sin(1)^2 + cos(1)^2 - 1)"), "division by zero"),
    (rate("2^x"), "exponent"),
    (rate("xʸ"), "superscript"),
    (rate("sqrt(-2)"), "not positive"),
    (rate("sqrt(sqrt(2))"), "root of a root"),
    (rate("1/2x"), "ambiguous"),
    (rate("1½"), "a sum or a product"),
    (rate("1 000"), "expected an operator"),
    (rate("(x + 1"), "expected ')'"),
    ({"target": "(x - 5)^2 + y^2 <= 1"}, "misses the box"),
    ({"target": "x^2 - 6x + 9 + y^2 <= 0.5"}, "misses the box"),
    ({"target": "x^2 + y^2 <= 0"}, "no volume"),
    ({"target": "x^2 + y^2"}, "not an inequality"),
    ({"target": "x = 0"}, "<= or >="),
    ({"target": "x + u <= 0"}, "'u' is one of the controls"),
    ({"target": "1 <= x <= 0"}, "empty"),
    ({"target": "0 <= x >= 1"}, "a <= e <= b"),
    ({"avoid": "[x >= 1,5]"}, "not a comma"),
    ({"avoid": "[r <= 0]"}, "depends on none"),
    ({"avoid": "[x >= 1, []]"}, "empty"),
    ({"avoid": "{wall: x >= 1}"}, "expected a list"),
    ({"control_constraints": "u^4 + v^2 <= 1"}, "linear or quadratic"),
    ({"control_constraints": "u^2 + v^2 >= 1"}, "convex"),
    ({"control_constraints": "u v <= 1"}, "convex"),
    ({"control_constraints": "u^2 + 2.001 u v + v^2 <= 1"}, "convex"),
    ({"control_constraints": "sin(u) <= v"}, "polynomial"),
    ({"disturbance_constraints": "d <= 0 or w <= 0"}, "cannot be joined by `or`"),
    ({"target": "[x <= -1, x >= 1]"}, "join them with `or`"),
    ({"target": "x <= -1 and x >= 1"}, "join them with `or`"),
    ({"target": "x <= -3 or x >= 3"}, "misses the box"),
    ({"target": "x <= 0 and y"}, "not an inequality"),
    ({"target": "x <= 0 or"}, "found the end"),
    ({"target": "(x <= 0 or y <= 0"}, "expected"),
    ({"target": "x <= 0 && y <= 0"}, "`and` or `or`"),
    ({"target": "not x <= 0"}, "Turn the comparison round"),
    ({"target": "[[[x <= 0]]]"}, "expected a single value"),
    ({"stay": "maybe"}, "unknown value"),
    ({"open": "[x]"}, "remove `target`"),
    ({"periodic": "[z]"}, "unknown state"),
    ({"sampling": "{period: 0.1, lag: -1}"}, "too low"),
    ({"synthesis": "{cells: 999}"}, "from 1000 to 200000000"),
    ({"control_constraints": "pi u <= 1"}, "rational"),
    ({"control_constraints": "u <= x"}, "'x' is one of the states"),
    ({"control_constraints": "u + v >= 3"}, "no values"),
    ({"disturbance_constraints": "d^2 + w^2 >= 1"}, "no values"),
    ({"adversary_states": "[z]"}, "unknown state"),
    ({"periodic": "[y, y]"}, "repeated"),
    ({"adversary_states": "[y]"}, "a control steers 'y'"),
    ({"roaming": "[y]"}, "only the adversary"),
    ({"model_error": "{x: -1}"}, "too low"),
    ({"sampling": "{latency: 0.1}"}, "`period` is missing"),
    ({"sampling": "{period: 0.1, latancy: 0.1}"}, "Did you mean 'latency'?"),
    ({"ros": "{states: {x: attacker.x}, controls: {u: linear.x, v: linear.y}}"}, "'y' has no field"),
    ({"ros": "{states: {x: attacker.x, y: attacker.x}, controls: {u: linear.x, v: linear.y}}"}, "used twice"),
    ({"ros": "{states: {x: attacker.x, y: attacker.y}, controls: {u: linear.x, v: world.y}}"}, "two frames"),
]

PAST_A_LIMIT = [
    {"name": "n" * (limits.NAME_LENGTH + 1)},
    {"states": many("x", limits.STATES + 1)},
    {"controls": many("u", limits.CONTROLS + 1)},
    {"disturbances": many("d", limits.DISTURBANCES + 1)},
    {"parameters": many("p", limits.PARAMETERS + 1, "1")},
    {"parameters": chain("p * p", 100)},
    {"parameters": chain("p + 2 p", 100)},
    {"parameters": chain("sin(p) + 1", 100)},
    {"parameters": "{r: ((9^64)^64)^64}"},
    {"steps": limits.STEPS + 1},
    {"horizon": "1e999999999"},
    {"horizon": "9" * 5000},
    {"horizon": "1e31"},
    {"avoid": "[" * 5000 + "]" * 5000},
    {"avoid": "[&a x >= 1" + ", *a" * (limits.YAML_ALIASES + 1) + "]"},
    {"avoid": "[&a0 [x, x], " + ", ".join(f"&a{i + 1} [{', '.join([f'*a{i}'] * 20)}]" for i in range(4)) + "]"},
    {"avoid": "[" + ", ".join(["x >= 1"] * (limits.INEQUALITIES + 1)) + "]"},
    {"avoid": " and ".join(["(x >= 1 or y >= 0)"] * 12)},
    {"avoid": "(" * 100 + "x >= 1" + ")" * 100},
    {"control_constraints": " and ".join(["u <= v"] * (limits.CONSTRAINTS + 1))},
    rate("exp(exp(exp(exp(x))))"),
    rate("exp(1000)"),
    rate("log(2/tanh(exp(0.1234567 x)))"),
    rate("sqrt(2/tanh(exp(0.1234567 x)))"),
    rate("abs(2/tanh(9 + (x + y + d + w)^16))"),
    rate("tanh(" * 9 + "x" + ")" * 9),
    rate("9^9^9^9"),
    rate("(" * 3000 + "x" + ")" * 3000),
    rate("x" + "^1" * 3000),
    rate("(x^8)^8"),
    rate("(x + y + d + w + 1)^30"),
    rate("x+" * limits.TOKENS + "x"),
    rate("1e99 * 1e99 * x"),
    rate("sqrt(1e99 + 1)"),
    rate("+".join(["√4"] * (limits.FUNCTION_CALLS + 1))),
]


def refusal(text):
    with pytest.raises(InputError) as error:
        parse_scenario(text, "game.yaml")
    return str(error.value)


def place(changes):
    (key,) = changes
    return f"game.yaml, line {list(BASE | changes).index(key) + 1}, {key}"


@pytest.mark.parametrize(("changes", "cause"), WRONG, ids=lambda value: str(value)[:60])
def test_a_wrong_value_is_refused_with_its_place_and_cause(changes, cause):
    message = refusal(text_with(**changes))
    assert message.startswith(place(changes)) and cause in message
    assert "\n" not in message, "one mistake gives one line"


@pytest.mark.parametrize("changes", PAST_A_LIMIT, ids=lambda value: str(value)[:50])
def test_a_value_past_a_limit_is_refused_with_its_place(changes):
    message = refusal(text_with(**changes))
    assert message.startswith(place(changes)) and "limit" in message and len(message) < 400


@pytest.mark.parametrize(
    ("ending", "line", "cause"),
    [
        ("avoid: [x >= 1]\navoid: [y >= 1]", 11, "repeated from line 10"),
        ("---\navoid: [x >= 1]", 11, "second YAML document"),
        ("avoid:\n\t- x >= 1", 11, "tab"),
        ("avoid:\n  - x <= 1\n    - y <= 2", 11, "runs into"),
        ("avoid:\n  -x^2 + y^2 <= 1", 11, "a dash and a space"),
        ("avoid:\n  - x >= 1\n  -\n", 12, "empty"),
        ("avoid:\n  - |x| >= 1", 11, "quotes"),
        ("avoid: &a [*a]", 10, "no finished anchor"),
        ("<<: {avoid: [x >= 1]}", 10, "unknown key"),
        ("avoid: [x >= 1", 10, "not valid YAML"),
        ("avoid: \x1b[2J", 10, "U+001B"),
    ],
)
def test_a_constraint_is_never_dropped_or_misread_in_silence(ending, line, cause):
    message = refusal(text_with(avoid=None) + ending)
    assert message.startswith(f"game.yaml, line {line}") and cause in message


def test_a_number_that_could_be_a_product_is_refused():
    assert "a number or a product" in refusal(text_with(parameters="{r: 1, e1: 3}", **rate("2e1")))


def test_one_run_reports_every_error_in_the_order_of_the_file():
    text = text_with(
        parameters="{r: 0.5, k: 1/0}",
        controls="{u: [1, -1], v: [-1, 1]}",
        dynamics="{x: k u + d, y: gain v + drag}",
        avoid="[x >= k, x >= , [y <= 1, y = 2]]",
        horizon="-1",
        sampling="{periode: 0.1, latency: -1}",
        colour="red",
    )
    lines = refusal(text + "steps: 5\n").splitlines()
    assert [line.split(": ")[0].removeprefix("game.yaml, line ") for line in lines] == [
        *("2, parameters.k", "4, controls.u", "6, dynamics.y", "6, dynamics.y", "8, avoid[2]", "8, avoid[3][2]"),
        *("9, horizon", "11, sampling.periode", "11, sampling.latency", "12, colour", "13, steps"),
    ]
    assert "'gain'" in lines[2] and "'drag'" in lines[3]


@pytest.mark.parametrize("key", BASE)
def test_a_misspelt_key_is_one_error(key):
    text = text_with(stay="true", model_error="{x: r}", periodic="[y]").replace(f"{key}:", f"{key[:-1]}:")
    assert refusal(text).endswith(f"unknown key '{key[:-1]}'. Did you mean '{key}'?") and "\n" not in refusal(text)


def test_the_errors_shown_are_limited():
    lines = refusal(text_with(avoid="[" + ", ".join(["x"] * (limits.MESSAGES + 7)) + "]")).splitlines()
    assert len(lines) == limits.MESSAGES + 1 and lines[-1] == "... and 7 more errors."


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stay": "true"}, "stay: there is no `target` to stay in"),
        ({"open": "[x]", "periodic": "[x]"}, "open[1]: 'x' is periodic"),
        ({"open": "[x]", "periodic": "[y]", "avoid": None}, "nothing to prove"),
        ({"dynamics": "{x: u, y: w}", "adversary_states": "y", "roaming": "y", "periodic": "y"}, "never leaves"),
    ],
    ids=str,
)
def test_keys_that_make_no_sense_together_are_refused(changes, cause):
    assert cause in refusal(text_with(target=None, **changes))


@pytest.mark.parametrize("bounds", ["[-inf, inf]", "[0, .inf]", "[-∞, ∞]", "", "[]", "unbounded", "[null, 1]"])
def test_an_unbounded_control_gets_a_way_forward(bounds):
    message = refusal(text_with(controls=f"{{u: {bounds}, v: [-1, 1]}}"))
    assert "controls.u" in message and "[-10, 10]" in message and "\n" not in message
    assert parse_scenario(text_with(controls="{u: [-10, 10], v: [-1, 1]}")).controls[0].high == 10


@pytest.mark.parametrize(
    "changes",
    [
        *({"controls": f"{{u: {b}, v: [-1, 1]}}"} for b in ("{0, 1}", "[off, on]", "[-1, 0, 1]", "binary", "0 or 1")),
        *({"control_constraints": c} for c in ("u (1 - u) <= 0", "u <= 0 or u >= 1", "u = 0 or u = 1")),
    ],
    ids=str,
)
def test_an_on_off_control_gets_a_way_forward(changes):
    message = refusal(text_with(**changes))
    assert "duty cycle" in message and "\n" not in message


@pytest.mark.parametrize("changes", [rate("u + sin(t)"), rate("u + t (x + 1)"), {"avoid": "[x >= 2 - t]"}], ids=str)
def test_time_in_an_expression_gets_a_way_forward(changes):
    assert "`t: [0, 10]` under `states`" in refusal(text_with(**changes))
    clocked = BASE | changes | {"states": "{x: [-2, 2], y: [-1, 1], t: [0, 10]}"}
    assert parse_scenario(text_with(**clocked | {"dynamics": clocked["dynamics"][:-1] + ", t: 1}"})).dynamics[2] == 1


def test_a_message_cannot_steer_the_terminal():
    message = refusal(text_with() + '"\\e[2J\\u202e": 1')
    assert message.isprintable() and "\\x1b[2J\\u202e" in message


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"just some words", "`key: value` pairs"),
        (b"#" * (limits.FILE_BYTES + 1), "limit"),
        (b"#" * 10**6, "limit"),
        (b"\xff\xfea", "not valid utf-16"),
        (b"PK\x03\x04", "certificate"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_a_file_that_is_no_scenario_is_named(tmp_path, data, cause):
    (tmp_path / "game.yaml").write_bytes(data)
    with pytest.raises(InputError, match=f"game.yaml.*{cause}"):
        load_scenario(tmp_path / "game.yaml")


def test_a_game_at_the_limits_on_counts_is_read():
    scenario = parse_scenario(
        text_with(
            states=many("x", limits.STATES),
            controls=many("u", limits.CONTROLS),
            disturbances=many("d", limits.DISTURBANCES),
            dynamics=many("x", limits.STATES, "u0 + d0"),
            target=f"x0^{limits.DEGREE} <= r",
            avoid="[" + ", ".join(["x1 >= r"] * limits.INEQUALITIES) + "]",
            steps=limits.STEPS,
        )
    )
    assert (len(scenario.dynamics), len(scenario.avoid)) == (limits.STATES, limits.INEQUALITIES)
