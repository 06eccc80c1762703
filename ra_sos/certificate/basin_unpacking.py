"""Reads a basin's bytes. Whether they make sense is for the checker to say."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_sos.certificate.basin import Band, Basin, Floats, Squares
from ra_sos.certificate.data import Polynomials, Square
from ra_sos.certificate.limits import BASIN_BANDS, BASIN_BYTES, BASIN_VERTICES, SHIFT
from ra_sos.certificate.manifest import DamageError
from ra_sos.scenario.model import Scenario

DEGREE = 16  # of V, K, a square or a fit
TERMS = 2_000  # of V, K or a square
WITNESSES = 4_096  # of a band
WEIGHTS = 256  # of a witness
SQUARES = 50_000  # in all
_NAME_BYTES = 64


def unpack_basin(data: bytes, scenario: Scenario) -> Basin:
    """Raises DamageError. Nothing is allocated for a count before its bytes are known to be there."""
    if len(data) > BASIN_BYTES:
        raise DamageError(f"a basin passes the limit of {BASIN_BYTES} bytes")
    states, controls = len(scenario.states), len(scenario.controls)
    reader = _Reader(data, states)
    centre, shear = reader.floats(states), reader.floats(states, states)
    value, gains = reader.polynomials(), reader.polynomials(controls)
    vertices = reader.indices("vertex disturbances", BASIN_VERTICES, len(scenario.disturbances))
    pieces = reader.indices("target pieces", WITNESSES, len(scenario.target))
    bands = tuple(reader.band(controls) for _ in range(reader.integer("the number of bands", 2, BASIN_BANDS)))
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
        weight, shift = self.integer("a weight", 0, WEIGHTS), self.integer("the shift of a square", -SHIFT, SHIFT)
        terms = self.integer("the number of terms in a square", 0, TERMS)
        rank = self.integer("the rank of a square", 0, terms)
        return weight, Square(self.exponents(terms), self.array("<i4", terms, rank), shift)
