"""A basin as stored, and its bytes. docs/basins.md gives the meaning, and docs/certificate-format.md the layout."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_sos.certificate.data import Polynomials, Square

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
