"""A scenario in one canonical spelling, so that the same game always prints the same text."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import sympy

from ra_sos.scenario.model import Scenario, Variable

Term = tuple[sympy.Rational, str]  # a coefficient, and the product that it multiplies


def describe(scenario: Scenario) -> str:
    """The game as understood, multiplied out and exact, and its size."""
    names, equations = [state.name for state in scenario.states], formulas(scenario)
    roaming = "chosen automatically" if scenario.roaming is None else ", ".join(names[i] for i in scenario.roaming)
    sections: list[tuple[str, Iterable[str]]] = [
        ("name", [scenario.name]),
        ("states", map(_range, scenario.states)),
        ("adversary states", [", ".join(names[i] for i in scenario.adversary)] if scenario.adversary else []),
        ("roaming", [roaming or "none"] if scenario.adversary else []),
        ("controls", map(_range, scenario.controls)),
        ("control constraints", equations["control_constraints"]),
        ("disturbances", sorted(map(_range, scenario.disturbances))),
        ("disturbance constraints", _inequalities(scenario.disturbance_constraints)),
        ("dynamics", equations["dynamics"]),
        ("model error", _errors(names, scenario.model_error)),
        ("target", equations["target"]),
        ("avoid", equations["avoid"] or ["nothing"]),
        ("horizon", [f"{_text(scenario.horizon)} s in {_count(scenario.steps, 'step')}"]),
        ("feedback", _feedback(scenario, names)),
        ("synthesis", _settings(scenario)),
        ("ros", [f"{name}: {field}" for part in scenario.ros.values() for name, field in part.items()]),
        ("size", [_size(scenario)]),
    ]
    rows = [("" if index else label, line) for label, lines in sections for index, line in enumerate(lines)]
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(label.ljust(width) + line for label, line in rows)


def formulas(scenario: Scenario) -> dict[str, list[str]]:
    """The lines that state the dynamics and the sets, by their keys in the file."""
    rates = zip(scenario.states, scenario.dynamics, strict=True)
    return {
        "control_constraints": _inequalities(scenario.control_constraints),
        "dynamics": [f"{state.name}' = {_text(rate)}" for state, rate in rates],
        "target": _inequalities([scenario.target_level]),
        "avoid": sorted({" and ".join(_inequalities(parts)) for parts in scenario.avoid}),
    }


def _range(variable: Variable) -> str:
    return f"{variable.name} in [{_text(variable.low)}, {_text(variable.high)}]"


def _errors(names: Sequence[str], bounds: Sequence[sympy.Expr]) -> list[str]:
    return [f"{name} within {_text(bound)}" for name, bound in zip(names, bounds, strict=True) if bound != 0]


def _feedback(scenario: Scenario, names: Sequence[str]) -> list[str]:
    if (sampling := scenario.sampling) is None:
        return ["continuous"]
    timing = f"period {_text(sampling.period)} s, latency {_text(sampling.latency)} s"
    return [timing, *_errors(names, sampling.state_error)]


def _settings(scenario: Scenario) -> list[str]:
    """Those that are not the default."""
    pairs = ((field, getattr(scenario.synthesis, field.name)) for field in dataclasses.fields(scenario.synthesis))
    return [f"{field.name}: {value}" for field, value in pairs if value != field.default]


def _size(scenario: Scenario) -> str:
    counts = (len(scenario.states), len(scenario.controls), len(scenario.disturbances), len(scenario.avoid))
    return ", ".join(map(_count, counts, ("state", "control", "disturbance", "avoid set")))


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _inequalities(expressions: Iterable[sympy.Expr]) -> list[str]:
    """Each is scaled to a first coefficient of 1 or -1, or to whole numbers where that gives no finite decimals."""
    lines = set()
    for expression in expressions:
        terms = _terms(expression)
        terms = [(coefficient / abs(terms[0][0]), product) for coefficient, product in terms]
        denominator = math.lcm(*(coefficient.q for coefficient, _ in terms))
        scale = 1 if _decimal_places(denominator) is not None or denominator > 10**30 else denominator
        lines.add(_sum([(coefficient * scale, product) for coefficient, product in terms]) + " <= 0")
    return sorted(lines)


def _text(expression: sympy.Expr) -> str:
    return _sum(_terms(expression))


def _terms(expression: sympy.Expr) -> list[Term]:
    """Highest degree first, then by name."""
    keyed = []
    for term in sympy.Add.make_args(sympy.expand(expression)):
        coefficient, product = term.as_coeff_Mul()
        powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(product) if factor != 1]
        factors = sorted((not base.is_number, not base.is_Symbol, _base(base), -power) for base, power in powers)
        degree = sum(power for base, power in powers if not base.is_number)
        text = "*".join(base + _exponent(-power) for _, _, base, power in factors)
        if coefficient != 0:
            keyed.append(((-degree, factors), coefficient, text))
    return [(coefficient, text) for _, coefficient, text in sorted(keyed)]


def _base(base: sympy.Expr) -> str:
    if isinstance(base, (sympy.sin, sympy.cos)):
        return f"{base.func}({_text(base.args[0])})"
    return str(base) if base.is_Atom else f"({_text(base)})"


def _exponent(power: sympy.Rational) -> str:
    return "" if power == 1 else f"^{power}" if power.is_Integer else f"^({power})"


def _sum(terms: Sequence[Term]) -> str:
    text = ""
    for coefficient, product in terms:
        size = "" if abs(coefficient) == 1 and product else _number(abs(coefficient))
        text += (" - " if coefficient < 0 else " + ") + "*".join(filter(None, (size, product)))
    return text[3:] if text.startswith(" + ") else "-" + text[3:] if text else "0"


def _number(value: sympy.Rational) -> str:
    places = _decimal_places(value.q)
    if not places:
        return str(value)
    whole, part = divmod(value.p * 10**places // value.q, 10**places)
    return f"{whole}.{part:0{places}}"


def _decimal_places(denominator: int) -> int | None:
    return next((places for places in range(30) if 10**places % denominator == 0), None)
