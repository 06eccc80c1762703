"""A basin as stored, and its bytes. docs/basins.md gives the meaning and the layout."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_sos.certificate.data import Polynomials, Square
from ra_sos.certificate.manifest import DamageError
from ra_sos.scenario.model import Scenario

BYTES = 2**26
BANDS = 16
DEGREE = 16  # of V, K, a square or a fit
TERMS = 2_000  # of V, K or a square
VERTICES = 3  # each doubles the conditions
WITNESSES = 4_096  # of a band
WEIGHTS = 256  # of a witness
SQUARES = 50_000  # in all
_NAME_BYTES = 64
_SHIFT = 1_024

Floats = NDArray[np.float64]  # each stands for its exact binary value
Squares = tuple[tuple[int, Square], ...]  # (index among a condition's weights, the square that multiplies it)


@dataclass(frozen=True, eq=False)
class Band:
    """The part of a basin from V = level down to the next band's level. Its conditions are in w = z / zoom."""

    level: float
    zoom: float  # |z_i| <= zoom wherever V <= level
    low: Floats  # (states + controls,): there the states and K are within these
    high: Floats
    degree: int  # in w, of the polynomials that enclose the rates
    falls: tuple[float, float]  # V falls at least this fast at the band's top and bottom, and linearly between
    splits: Floats  # (states,): the c of |a| <= a^2 / 4c + c, for what the error in each rate of z adds to V's
    witnesses: Mapping[str, Squares]  # by the name of the condition


@dataclass(frozen=True, eq=False)
class Basin:
    """The set V <= level within the first band's bounds, under the command K. The states are centre + shear @ z."""

    centre: Floats  # (states,)
    shear: Floats  # (states, states), lower triangular
    value: Polynomials  # V: (terms,), in z
    gains: Polynomials  # K: (controls, terms), in z, giving physical units
    vertices: tuple[int, ...]  # the disturbances that are taken at their two ends; the others count as errors
    pieces: tuple[int, ...]  # the piece of the target that holds the core, in each copy of the box that it meets
    bands: tuple[Band, ...]  # from the outside in. The last is the core, where V need not fall


def pack_basin(basin: Basin) -> bytes:
    parts: list[bytes] = []

    def put(kind: str, *values: Any) -> None:
        parts.extend(np.asarray(value, kind).tobytes() for value in values)

    put("<f8", basin.centre, basin.shear)
    for polynomials in (basin.value, basin.gains):
        put("<i4", len(polynomials.exponents))
        put("u1", polynomials.exponents)
        put("<f8", polynomials.coefficients)
    put("<i4", len(basin.vertices), basin.vertices, len(basin.pieces), basin.pieces, len(basin.bands))
    for band in basin.bands:
        put("<f8", band.level, band.zoom, band.falls, band.low, band.high, band.splits)
        put("<i4", band.degree, len(band.witnesses))
        for name, squares in sorted(band.witnesses.items()):
            put("<i4", len(name), len(squares))
            parts.append(name.encode("ascii"))
            for weight, square in squares:
                put("<i4", weight, square.shift, square.factor.shape)
                put("u1", square.exponents)
                put("<i4", square.factor)
    return b"".join(parts)


def unpack_basin(data: bytes, scenario: Scenario) -> Basin:
    """Raises DamageError. Nothing is allocated for a count before its bytes are known to be there."""
    if len(data) > BYTES:
        raise DamageError(f"a basin passes the limit of {BYTES} bytes")
    states, controls = len(scenario.states), len(scenario.controls)
    reader = _Reader(data, states)
    centre, shear = reader.floats(states), reader.floats(states, states)
    value, gains = reader.polynomials(), reader.polynomials(controls)
    vertices = reader.indices("vertex disturbances", VERTICES, len(scenario.disturbances))
    pieces = reader.indices("target pieces", WITNESSES, len(scenario.target))
    bands = tuple(reader.band(controls) for _ in range(reader.integer("the number of bands", 2, BANDS)))
    if reader.place != len(data):
        raise DamageError("a basin has bytes past its end")
    return Basin(centre, shear, value, gains, vertices, pieces, bands)


class _Reader:
    def __init__(self, data: bytes, states: int) -> None:
        self._data, self._states, self._squares, self.place = data, states, 0, 0

    def array(self, kind: str, *shape: int) -> NDArray[Any]:
        start, count = self.place, math.prod(shape)
        self.place += count * np.dtype(kind).itemsize
        if self.place > len(self._data):
            raise DamageError("a basin is cut short")
        return np.frombuffer(self._data, kind, count, start).reshape(shape).astype(np.dtype(kind).type)

    def integer(self, what: str, least: int, most: int) -> int:
        if not least <= (found := int(self.array("<i4"))) <= most:
            raise DamageError(f"in a basin, {what} is {found}, and not from {least} to {most}")
        return found

    def indices(self, what: str, most: int, choices: int) -> tuple[int, ...]:
        count = self.integer(f"the number of {what}", 0, most)
        return tuple(self.integer(f"one of the {what}", 0, choices - 1) for _ in range(count))

    def floats(self, *shape: int) -> Floats:
        if not np.isfinite(found := self.array("<f8", *shape)).all():
            raise DamageError("a number in a basin is NaN or infinite")
        return found

    def exponents(self, terms: int) -> NDArray[np.uint8]:
        if (found := self.array("u1", terms, self._states)).sum(axis=1).max(initial=0) > DEGREE:
            raise DamageError(f"a polynomial of a basin passes the limit of degree {DEGREE}")
        return found

    def polynomials(self, *shape: int) -> Polynomials:
        terms = self.integer("the number of terms", 1, TERMS)
        return Polynomials(self.exponents(terms), self.floats(*shape, terms))

    def band(self, controls: int) -> Band:
        level, zoom, top, bottom = self.floats(4).tolist()
        low, high = self.floats(2, self._states + controls)
        splits, degree = self.floats(self._states), self.integer("the degree of a fit", 1, DEGREE)
        witnesses = dict(self.witness() for _ in range(self.integer("the number of witnesses", 0, WITNESSES)))
        return Band(level, zoom, low, high, degree, (top, bottom), splits, witnesses)

    def witness(self) -> tuple[str, Squares]:
        length = self.integer("the length of a name", 1, _NAME_BYTES)
        count = self.integer("the number of a witness's squares", 0, min(WEIGHTS, SQUARES - self._squares))
        self._squares += count
        name = self.array("u1", length).tobytes().decode("ascii", "replace")
        return name, tuple(self.square() for _ in range(count))

    def square(self) -> tuple[int, Square]:
        weight, shift = self.integer("a weight", 0, WEIGHTS), self.integer("the shift of a square", -_SHIFT, _SHIFT)
        terms = self.integer("the number of terms in a square", 0, TERMS)
        rank = self.integer("the rank of a square", 0, terms)
        return weight, Square(self.exponents(terms), self.array("<i4", terms, rank), shift)
