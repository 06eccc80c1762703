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
        {"synthesis": "{seed: 1}"},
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
    ],
)
def test_expressions_mean_what_they_do_on_paper(written, meant):
    assert scenario_with(**rate(written)).dynamics[0] == meant


@pytest.mark.parametrize("name", ["on", "no", "y", "null", "E", "I", "S", "N", "gamma", "lambda", "exp", "θ", "速度"])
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
def test_a_band_is_one_product_in_the_target_and_two_halves_elsewhere(band):
    scenario = scenario_with(target=band, avoid=f"['{band}']")
    assert expanded([scenario.target_level]) == expanded([(x + Rational(1, 2)) * (x - Rational(3, 2))])
    assert expanded(scenario.avoid[0]) == {-x - Rational(1, 2), x - Rational(3, 2)}


def test_avoid_is_a_union_of_intersections():
    scenario = scenario_with(avoid="[abs(y) >= 3/4, [1 <= x <= 2, y >= 0]]")
    assert [expanded(parts) for parts in scenario.avoid] == [{Rational(9, 16) - y**2}, {1 - x, x - 2, -y}]


def test_a_sum_of_absolute_values_is_a_diamond():
    scenario = scenario_with(control_constraints="abs(u) + |v|/2 <= 1")
    assert set(scenario.control_constraints) == {a * u + b * v / 2 - 1 for a in (1, -1) for b in (1, -1)}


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
    assert x in scenario_with(target=target).target.free_symbols
