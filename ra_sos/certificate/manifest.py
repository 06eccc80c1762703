"""Checks the types, ranges and shapes in a certificate's manifest, before any array is unpacked."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ra_sos.certificate import limits
from ra_sos.certificate.data import Frame
from ra_sos.certificate.packing import BASINS, TILING_ARRAYS
from ra_sos.scenario.model import Scenario

_FRACTION = re.compile(rf"-?[0-9]{{1,{limits.FRACTION_DIGITS}}}(/[1-9][0-9]{{0,{limits.FRACTION_DIGITS}}})?")


class DamageError(ValueError):
    """What is wrong inside a certificate. The reader adds the file's name."""


@dataclass(frozen=True)
class Manifest:
    """`bases`, `squares`, `funnels`, `tilings` and `race` are as in the file."""

    frame: Frame | None
    bases: list[list[int]]
    squares: list[list[int]]
    funnels: list[dict[str, Any]]
    tilings: list[dict[str, Any]]
    basins: list[int]  # the bytes of each
    race: dict[str, Any] | None
    notes: dict[str, Any]
    counts: dict[str, int]  # the numbers that each flat array must hold


def check_manifest(data: dict[str, Any], scenario: Scenario) -> Manifest:
    newer = ("tilings", *{"basins", "race"} & set(data)) if data["version"] > 1 else ()
    _record(data, "manifest", "format", "version", "frame", "bases", "squares", "funnels", "notes", *newer)
    counts = {"exponents.bin": 0, "coefficients.bin": 0, "factors.bin": 0, "terms.bin": 0}
    bases = _list(data["bases"], "bases")
    for basis in bases:
        terms, variables = _list(basis, "a basis", 2)
        _integer(terms, "the number of terms", 0, limits.TERMS)
        counts["exponents.bin"] += terms * _integer(variables, "the number of variables", 0, limits.VARIABLES)

    dense = 0
    for square in _list(data["squares"], "squares"):
        basis, rank, shift, triangular = _list(square, "a square", 4)
        terms = _integer(_basis(basis, bases)[0], "the number of terms in a square", 0, limits.SQUARE_TERMS)
        dense += terms * _integer(rank, "the rank of a square", 0, limits.SQUARE_TERMS)
        _integer(shift, "the shift of a square", -limits.SHIFT, limits.SHIFT)
        counts["factors.bin"] += stored_entries(terms, rank, _integer(triangular, "the triangle flag", 0, 1))

    _integer(len(_list(data["funnels"], "funnels")), "the number of funnels", 0, limits.FUNNELS)
    for funnel in data["funnels"]:
        _record(funnel, "a funnel", "step", "intervals", "values", "gains", "multipliers", "witnesses")
        counts["coefficients.bin"] += _check_polynomials(funnel, bases, scenario)
        counts["terms.bin"] += 2 * _check_witnesses(funnel["witnesses"])

    size = counts["exponents.bin"] + 8 * counts["coefficients.bin"] + 4 * (dense + counts["terms.bin"])
    _integer(size, "the size of the arrays in bytes", 0, limits.UNPACKED_BYTES)
    if not isinstance(data["notes"], dict):
        raise DamageError("the notes are not a record")
    _check_nesting(data["notes"], limits.NOTES_NESTING)
    frameless = newer and data["frame"] is None and not data["funnels"]
    frame = None if frameless else _frame(data["frame"], len(scenario.states))
    tilings = _list(data.get("tilings", []), "tilings")
    if newer:
        counts |= _check_tilings(tilings, scenario)
    if "race" in data:
        for name, count in _check_race(data["race"], scenario).items():
            counts[f"{name}.bin"] += count
    basins = _list(data.get("basins", []), "basins")
    _integer(len(basins), "the number of basins", 0, limits.BASINS)
    counts[BASINS] = sum(_integer(size, "the size of a basin", 1, limits.BASIN_BYTES) for size in basins)
    links = (data["funnels"], tilings, basins, data.get("race"))
    return Manifest(frame, bases, data["squares"], *links, data["notes"], counts)


def _check_tilings(tilings: list[Any], scenario: Scenario) -> dict[str, int]:
    """Returns the numbers in each of their arrays. Whether they make sense is for the checker to say."""
    _integer(len(tilings), "the number of tilings", 0, limits.TILINGS)
    states, counts = len(scenario.states), Counter[str]()
    for tiling in tilings:
        lists = {"divisions": states, "first": states, "shape": states, "block": states, "ends": None, "roaming": None}
        _record(tiling, "a tiling", *lists, "tick", "slack", "keeps", "commands", "linked", "links")
        _check_numbers(tiling, "a tiling", lists, ("slack", "keeps", "commands", "linked", "links"), states)
        counts.update(commands=tiling["commands"] * len(scenario.controls), counts=math.prod(tiling["shape"]))
        counts.update(times=tiling["linked"], moves=tiling["links"], stages=tiling["links"])
    return {f"{name}.bin": counts[name] for name in TILING_ARRAYS}


def _check_race(race: Any, scenario: Scenario) -> dict[str, int]:
    """Returns the numbers that it adds to the tilings' arrays."""
    states = len(scenario.states)
    own = [axis for axis in range(states) if axis not in scenario.adversary]
    lists = {"divisions": states, "block": len(own), "fineness": len(own), "ends": None, "roaming": None}
    numbers = ("slack", "spare", "commands", "plans", "links")
    _record(race, "the race", *lists, *numbers, "tick", "fences")
    _check_numbers(race, "the race", lists, numbers, states)
    for fence in _list(race["fences"], "the race's fences"):
        for index in _list(fence, "a fence", 2):
            _integer(index, "an index of a fence", 0, 2**30)
    return {
        "commands": race["commands"] * len(scenario.controls) + len(race["fences"]) * states,
        "counts": math.prod(race["divisions"][axis] for axis in own),
        "moves": race["plans"] * len(race["ends"]) + race["links"],
        "stages": race["links"],
    }


def _check_numbers(
    record: dict[str, Any], what: str, lists: Mapping[str, int | None], numbers: Sequence[str], states: int
) -> None:
    """The tick, these whole numbers, and these lists of them with their lengths."""
    for key, length in lists.items():
        for entry in _list(record[key], f"{what}'s {key}", length):
            least, most = (0, states - 1) if key == "roaming" else (int(key != "first"), 2**30)
            _integer(entry, f"an entry of {what}'s {key}", least, most)
    for key in numbers:
        _integer(record[key], f"{what}'s {key}", 0, 1 if key == "keeps" else 2**30)
    if _fraction(record["tick"], "the tick") < 1e-100:
        raise DamageError("the tick is not positive")


def stored_entries(rows: int, columns: int, triangular: int) -> int:
    """How many entries of a factor the file holds."""
    side = min(rows, columns)
    return side * (side + 1) // 2 + (rows - side) * side if triangular else rows * columns


def _check_polynomials(funnel: dict[str, Any], bases: list[list[int]], scenario: Scenario) -> int:
    """Returns the number of coefficients."""
    if _fraction(funnel["step"], "the step") < 1e-100:
        raise DamageError("the step is not positive")
    knots = 1 + _integer(funnel["intervals"], "the number of intervals", 0, limits.INTERVALS)
    gain_basis, gains, controls = _list(funnel["gains"], "the shape of K", 3)
    _equal(gains, "the number of gains", knots if scenario.sampling else knots - 1)
    _equal(controls, "the number of controls", len(scenario.controls))
    count = knots
    for basis, rows in ((funnel["values"], knots), (gain_basis, gains * controls)):
        terms, variables = _basis(basis, bases)
        _equal(variables, "the number of variables of V and K", len(scenario.states))
        count += rows * _integer(terms, "the number of terms of V and K", 1, limits.TERMS)
    return int(count + sum(_basis(basis, bases)[0] for _, basis in _named(funnel["multipliers"], "multipliers", 2)))


def _check_witnesses(witnesses: Any) -> int:
    """Returns the number of terms."""
    count = 0
    for _, terms, mirror in _named(witnesses, "witnesses", 3):
        count += _integer(terms, "the number of terms in a witness", 0, limits.SQUARE_TERMS)
        for entry in _list(mirror, "a mirror"):
            _integer(entry, "an entry of a mirror", -limits.VARIABLES, limits.VARIABLES)
    return _integer(count, "the number of terms in a funnel's witnesses", 0, limits.TERMS)


def _frame(data: Any, states: int) -> Frame:
    _record(data, "the frame", "region", "tangent", "roaming", "drift_degree", "field_degree")
    region = []
    for pair in _list(data["region"], "the region", states):
        low, high = (_fraction(end, "a bound of the region") for end in _list(pair, "a range of the region", 2))
        if not float(low) < float(high):
            raise DamageError("a range of the region is empty")
        region.append((low, high))
    tangent, roaming = (
        tuple(_integer(index, f"an index in {key}", 0, states - 1) for index in _list(data[key], key))
        for key in ("tangent", "roaming")
    )
    degrees = (_integer(data[key], key, 0, limits.FIT_DEGREE) for key in ("drift_degree", "field_degree"))
    return Frame(tuple(region), tangent, roaming, *degrees)


def _check_nesting(value: Any, room: int) -> None:
    if isinstance(value, (dict, list)):
        if room == 0:
            raise DamageError(f"the notes nest deeper than the limit of {limits.NOTES_NESTING}")
        for child in value.values() if isinstance(value, dict) else value:
            _check_nesting(child, room - 1)


def _record(value: Any, what: str, *keys: str) -> None:
    if not isinstance(value, dict) or set(value) != set(keys):
        raise DamageError(f"{what} must hold exactly: {', '.join(keys)}")


def _list(value: Any, what: str, length: int | None = None) -> list[Any]:
    if not isinstance(value, list) or length not in (None, len(value)):
        raise DamageError(f"{what} must be a list" + (f" of {length}" if length else ""))
    return value


def _named(value: Any, what: str, length: int) -> list[list[Any]]:
    names = [_list(entry, f"each of the {what}", length)[0] for entry in _list(value, what)]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise DamageError(f"the {what} must have distinct names")
    return list(value)


def _integer(value: Any, what: str, low: int, high: int) -> int:
    if type(value) is not int:
        raise DamageError(f"{what} is not a whole number")
    if not low <= value <= high:
        raise DamageError(f"{what} is outside the limits of {low} to {high}")
    return value


def _equal(value: Any, what: str, expected: int) -> None:
    if type(value) is not int or value != expected:
        raise DamageError(f"{what} should be {expected} for its scenario")


def _basis(index: Any, bases: list[list[int]]) -> list[int]:
    return bases[_integer(index, "the index of a basis", 0, len(bases) - 1)]


def _fraction(text: Any, what: str) -> Fraction:
    if not isinstance(text, str) or not _FRACTION.fullmatch(text) or abs(Fraction(text)) > 1e100:
        raise DamageError(f"{what} is not a fraction within the limits")
    return Fraction(text)
