"""Files as people write them give the right game."""

import dataclasses
import json

import pytest
import sympy
import yaml
from scenario_texts import BASE, rate, scenario_with, text_with
from sympy import Rational, cos, pi, sin, sqrt

from ra_sos.bundled import config_directory
from ra_sos.scenario.describe import describe
from ra_sos.scenario.model import Sampling
from ra_sos.scenario.reader import load_scenario, parse_scenario
from ra_sos.scenario.settings import Settings

x, y, u, v, d, w = sympy.symbols("x y u v d w")


def expanded(expressions):
    return {sympy.expand(expression) for expression in expressions}


@pytest.mark.smoke
def test_the_cars_are_read_exactly():
    cars = load_scenario("cars")
    xa, ya, heading, xd, yd, _ = (state.symbol for state in cars.states)
    assert [state.name for state in cars.states] == ["xa", "ya", "heading_a", "xd", "yd", "heading_d"]
    assert (cars.states[2].low, cars.states[2].high) == (-pi / 4, pi / 4)
    assert cars.dynamics[0] == cars.controls[0].symbol * cos(heading)
    assert cars.avoid == (((xa - xd) ** 2 + (ya - yd) ** 2 - Rational(1, 16),),)
    assert (cars.adversary, cars.horizon, cars.steps) == ((3, 4, 5), 1, 10)


@pytest.mark.parametrize("path", sorted(config_directory().glob("*.yaml")), ids=lambda path: path.stem)
def test_a_bundled_scenario_is_found_by_name_and_its_text_reads_back(path):
    scenario = load_scenario(path.stem)
    assert scenario == load_scenario(path) == parse_scenario(scenario.text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_make_no_difference(tmp_path, encoding, newline):
    text = "# Größe – in m\n" + text_with(name="Zoë", target="2×x² + 2·y² <= 2 r²\t# ±")
    (tmp_path / "game.yaml").write_bytes(text.replace("\n", newline).encode(encoding))
    scenario = load_scenario(tmp_path / "game.yaml")
    assert describe(scenario) == describe(scenario_with(name="Zoë"))
    assert parse_scenario(scenario.text) == scenario


def test_a_guessed_code_page_is_reported_only_where_it_matters(tmp_path, caplog):
    path = tmp_path / "game.yaml"
    path.write_bytes("# цель\n".encode("cp1251") + text_with(name="Zoë").encode())
    assert load_scenario(path).name == "Zoë" and not caplog.text
    path.write_bytes(text_with(name="цель").encode("cp1251"))
    load_scenario(path)
    assert "line 1: not UTF-8, so read as Windows-1252" in caplog.text


@pytest.mark.parametrize("layout", [{"indent": "\t"}, {"separators": (",", ":")}, {"sort_keys": True}])
def test_json_reads_the_same(layout):
    data = yaml.safe_load(text_with(target="𝑥² + 𝑦² ≤ r²", sampling="null"))
    assert describe(parse_scenario(json.dumps(data, **layout))) == describe(scenario_with())


@pytest.mark.parametrize(
    "changes",
    [
        {"target": "x**2 + y**2 < 1/4"},
        {"target": "2.5e-1 >= y*y + x x"},
        {"target": "4x² + 4y² − 1 ≤ 0"},
        {"target": "\n  - (x + y)^2\n    - 2 x y <= ¼"},
        {"avoid": "3 ⩽ 2 × x"},
        {"avoid": "\n- [-x <= -3/2]"},
        {"dynamics": "\n\xa0\xa0y: w + v\n  x: (d + u)\u200b"},
        {"parameters": "{r: half/1, half: 5e-1, unused: pi}"},
        {"controls": "{u: &unit [-1, +1.], v: *unit}"},
        {"disturbances": "{w: [-.1, 1e-1], d: ['-0.10', 10^-1]}"},
        {"horizon": "'2.0'", "steps": "4.0"},
        {"sampling": "", "synthesis": "{}", "ros": "~", "adversary_states": "[]", "model_error": "null"},
        {"synthesis": "{method: Guided, value_degree: }", "control_constraints": ""},
    ],
    ids=str,
)
def test_the_same_game_prints_the_same_text(changes):
    assert describe(scenario_with(**changes)) == describe(scenario_with())


def test_keys_may_come_in_any_order():
    backwards = "".join(f"{key}: {value}\n" for key, value in reversed(BASE.items()))
    assert dataclasses.replace(parse_scenario(f"---\n{backwards}...\n"), text="") == dataclasses.replace(
        scenario_with(), text=""
    )


def test_every_change_of_the_game_changes_the_text():
    changes = [
        {},
        {"parameters": "{r: 0.50000000000000000001}"},
        {"states": "{y: [-1, 1], x: [-2, 2]}"},
        {"avoid": None},
        {"avoid": "[x <= 1.5]"},
        {"avoid": "[x >= 1.5, y >= 0]"},
        {"avoid": "[[x >= 1.5, y >= 0]]"},
        {"steps": "5"},
        {"model_error": "{x: 0.1}"},
        {"control_constraints": "u + v <= 1"},
        {"disturbance_constraints": "d^2 + w^2 <= 0.01"},
        {"sampling": "{period: 0.1}"},
        {"sampling": "{period: 0.1, latency: 0.1}"},
        {"sampling": "{period: 0.1, state_error: {y: 0.1}}"},
        {"sampling": "{period: 0.1, lag: 0.1}"},
        {"synthesis": "{seed: 1}"},
        {"synthesis": "{method: tiling, cells: 1e6}"},
        {"target": None},
        {"target": None, "open": "[x]"},
        {"target": "[x <= 0, y <= 0]"},
        {"target": "x <= 0 or y <= 0"},
        {"stay": "true"},
        {"periodic": "[y]"},
        {"steps": None},
        {"steps": None, "horizon": None},
    ]
    assert len({describe(scenario_with(**change)) for change in changes}) == len(changes)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("0.1 + 1e-3", Rational(101, 1000)),
        ("010 + 1_000", 1010),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("1/2*x", x / 2),
        ("x/2/4", x / 8),
        ("x - y - 1", x - y - 1),
        ("x * -y", -x * y),
        ("(1 - x^2) y - x + u", (1 - x**2) * y - x + u),
        ("2x²y", 2 * x**2 * y),
        ("x (y + 1)", x * (y + 1)),
        ("10⁻³ x", x / 1000),
        ("u cos(2x - y + 30°)", u * cos(2 * x - y + pi / 6)),
        ("sin²(x) + sin(x)^3", sin(x) ** 2 + sin(x) ** 3),
        ("x / π + √2 + 3^(-1/2)", x / pi + sqrt(2) + 1 / sqrt(3)),
        ("x / (1 + sqrt(2)) + abs(-r)", x / (1 + sqrt(2)) + Rational(1, 2)),
        ("u d^2 x", u * d**2 * x),
        ("u tan(v) / (x + 3)", u * sympy.tan(v) / (x + 3)),
        ("|x| x + (y + 1)^1.5", sympy.Abs(x) * x + (y + 1) ** Rational(3, 2)),
        ("exp(-x) log(2 + y) tanh²(u) atan(d)", sympy.exp(-x) * sympy.log(2 + y) * sympy.tanh(u) ** 2 * sympy.atan(d)),
    ],
)
def test_expressions_mean_what_they_do_on_paper(written, meant):
    assert scenario_with(**rate(written)).dynamics[0] == meant


@pytest.mark.parametrize(
    "name", ["on", "no", "y", "null", "E", "I", "S", "N", "gamma", "lambda", "exp", "or", "t", "θ", "速度"]
)
def test_a_name_is_just_a_name(name):
    scenario = parse_scenario(
        f"states: {{{name}: [-1, 1]}}\ncontrols: {{u: [-1, 1]}}\ndynamics: {{{name}: {name}^2 + u}}\n"
        f"target: {name} <= 1e-3\nhorizon: 1\nsteps: 1"
    )
    assert scenario.states[0].name == name
    assert scenario.dynamics == (sympy.Symbol(name) ** 2 + u,)
    assert scenario.target_level == sympy.Symbol(name) - Rational(1, 1000)


def test_greek_letters_and_subscripts_match_their_plain_spelling():
    scenario = scenario_with(parameters="{r: 1, lambda: 2, µ: 3, k₁: 5, Omega: 7, omega: 11}", **rate("λ mu k1 Ω x"))
    assert scenario.dynamics[0] == 210 * x


@pytest.mark.parametrize("band", ["-1 <= x - 1/2 <= 1", "3/2 > x > -1/2", "abs(x - 1/2) <= 1", "1 ≥ |½ − x|"])
def test_a_band_is_two_halves_and_the_level_of_the_target_is_their_product(band):
    scenario = scenario_with(target=band, avoid=f"['{band}']")
    assert expanded([scenario.target_level]) == expanded([(x + Rational(1, 2)) * (x - Rational(3, 2))])
    assert scenario.target == scenario.avoid
    assert expanded(scenario.avoid[0]) == {-x - Rational(1, 2), x - Rational(3, 2)}


def test_avoid_is_a_union_of_intersections():
    scenario = scenario_with(avoid="[abs(y) >= 3/4, [1 <= x <= 2, y >= 0]]")
    assert [expanded(parts) for parts in scenario.avoid] == [{Rational(9, 16) - y**2}, {1 - x, x - 2, -y}]


def test_a_sum_of_absolute_values_is_a_diamond():
    scenario = scenario_with(control_constraints="abs(u) + |v|/2 <= 1")
    assert set(scenario.control_constraints) == {a * u + b * v / 2 - 1 for a in (1, -1) for b in (1, -1)}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("[x <= 0, y <= 0]", ((x, y),)),
        ("[[x <= 0], [y <= 0]]", ((x,), (y,))),
        ("[x >= 0, [x <= 0, y <= 0]]", ((-x,), (x, y))),
        ("x >= 0 or x <= 0 and y <= 0", ((-x,), (x, y))),
        ("((x) >= 0 OR (x <= 0)) ∧ y <= 0", ((-x, y), (x, y))),
        ("[x >= 0 or x <= 0, y <= 0]", ((-x, y), (x, y))),
    ],
)
def test_a_target_of_several_inequalities(written, meant):
    scenario = scenario_with(target=written)
    assert (scenario.target, scenario.target_level) == (meant, None)


def test_a_declared_name_wins_over_a_new_word():
    scenario = scenario_with(parameters="{r: 1, or: 2, exp: 3}", avoid="x >= 1/2 * or and y <= 0", **rate("exp(x)"))
    assert scenario.avoid == ((1 - x, y),) and scenario.dynamics[0] == 3 * x
    assert scenario.warnings == (
        "line 6, dynamics.x: exp(...) is read as a product, because the file declares that name.",
    )


def test_target_horizon_and_steps_are_optional():
    scenario = scenario_with(target=None, horizon=None, steps=None, open="[y]")
    assert (scenario.target, scenario.target_level, scenario.horizon, scenario.steps) == ((), None, None, None)
    assert scenario.open == (1,) and not scenario.warnings and "stay safe for ever" in describe(scenario)
    assert [scenario_with(stay=word).stay for word in ("true", "Yes", "false", "")] == [True, True, False, False]


@pytest.mark.parametrize("disc", ["u^2 + v^2 <= 1", "sqrt(u^2 + v^2) <= 1", "(u + v)^2 <= 1 + 2 u v"])
def test_a_control_may_be_kept_in_a_disc(disc):
    assert scenario_with(control_constraints=disc).control_constraints == (u**2 + v**2 - 1,)


def test_lists_are_printed_in_words():
    lines = [
        " ".join(line.split())
        for line in describe(scenario_with(target="[x <= 0, y <= 0]", avoid="[x >= 1, y >= 1]")).splitlines()
    ]
    assert lines[lines.index("target all of these at once:") :][1:6] == [
        *("x <= 0", "and y <= 0"),
        *("avoid any of these 2 sets:", "-x + 1 <= 0", "or -y + 1 <= 0"),
    ]


def test_a_map_of_hundreds_of_pieces_is_read():
    pieces = (f"[x >= {i / 500}, x <= 1.25, 0.707*x - 0.707*y <= {i / 400}, y >= -0.5, y <= 0.75]" for i in range(400))
    avoid = scenario_with(avoid="".join(f"\n  - {piece}" for piece in pieces)).avoid
    assert len(avoid) == 400 and avoid[-1][0] == Rational(399, 500) - x


def test_the_optional_sections():
    scenario = scenario_with(
        dynamics="{x: u, y: w}",
        adversary_states="y",
        roaming="[]",
        model_error="{y: 1/8}",
        disturbance_constraints="[d^2 + w^2 <= 0.01]",
        sampling="{period: 1/50, state_error: {x: 1e-3}}",
        synthesis="{value_degree: 6, slack_tolerance: 1e-6, effort: quick}",
        ros="{controls: {v: angular.z, u: linear.x}, states: {x: attacker.x, y: defender.yaw}}",
    )
    assert (scenario.adversary, scenario.roaming, scenario_with().roaming) == ((1,), (), None)
    assert scenario.model_error == (0, Rational(1, 8))
    assert scenario.disturbance_constraints == (d**2 + w**2 - Rational(1, 100),)
    assert scenario.sampling == Sampling(Rational(1, 50), 0, (Rational(1, 1000), 0))
    assert scenario.synthesis == Settings(value_degree=6, slack_tolerance=1e-6, effort="quick")
    assert list(scenario.ros["controls"].items()) == [("u", "linear.x"), ("v", "angular.z")]


@pytest.mark.parametrize("target", ["(x - 1.234)^2 + (y + 0.77)^2 <= 1e-12", "x + y >= 2.999", "cos(x) >= 0.999"])
def test_a_small_target_is_not_taken_for_an_empty_one(target):
    assert x in scenario_with(target=target).target_level.free_symbols
