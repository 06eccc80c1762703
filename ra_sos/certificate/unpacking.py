"""Builds Contents from a checked manifest and the flat arrays that it describes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_sos.certificate import limits
from ra_sos.certificate.data import Contents, Funnel, Polynomials, Square, Witness
from ra_sos.certificate.manifest import DamageError, Manifest, stored_entries
from ra_sos.certificate.packing import ARRAYS
from ra_sos.scenario.model import Scenario


def unpack(scenario: Scenario, manifest: Manifest, members: Mapping[str, bytes]) -> Contents:
    """Each member must have the length that the manifest's counts give."""
    unpacker = _Unpacker(manifest, members)
    funnels = tuple(unpacker.funnel(funnel) for funnel in manifest.funnels)
    squares = tuple(unpacker.square(*square) for square in manifest.squares)
    return Contents(scenario, manifest.frame, funnels, squares, manifest.notes)


class _Unpacker:
    def __init__(self, manifest: Manifest, members: Mapping[str, bytes]) -> None:
        self.rest = {name: _from_byte_planes(members[name], dtype) for name, dtype in ARRAYS.items()}
        if not np.isfinite(self.rest["coefficients.bin"]).all():
            raise DamageError("a coefficient is NaN or infinite")
        terms = self.rest["terms.bin"]
        if (terms < 0).any() or (terms[1::2] >= len(manifest.squares)).any():
            raise DamageError("a witness refers to a square that is not there")
        self.bases = [self.take("exponents.bin", *shape) for shape in manifest.bases]
        if any(basis.sum(axis=1).max(initial=0) > limits.DEGREE for basis in self.bases if basis.size):
            raise DamageError(f"a polynomial's degree passes the limit of {limits.DEGREE}")

    def take(self, name: str, *shape: int) -> NDArray[Any]:
        array, count = self.rest[name], math.prod(shape)
        self.rest[name] = array[count:]
        return array[:count].reshape(shape)

    def polynomials(self, basis: int, *shape: int) -> Polynomials:
        return Polynomials(self.bases[basis], self.take("coefficients.bin", *shape, len(self.bases[basis])))

    def square(self, basis: int, rank: int, shift: int, triangular: int) -> Square:
        rows = len(self.bases[basis])
        entries = self.take("factors.bin", stored_entries(rows, rank, triangular))
        factor = np.zeros((rows, rank), np.int32)
        if triangular:
            factor[np.tri(rows, rank, dtype=bool)] = entries
        else:
            factor[:] = entries.reshape(rows, rank)
        return Square(self.bases[basis], factor, shift)

    def funnel(self, data: Mapping[str, Any]) -> Funnel:
        levels = self.take("coefficients.bin", data["intervals"] + 1)
        values = self.polynomials(data["values"], len(levels))
        gains = self.polynomials(*data["gains"])
        multipliers = {name: self.polynomials(basis) for name, basis in data["multipliers"]}
        witnesses = {
            name: Witness(tuple(map(tuple, self.take("terms.bin", count, 2).tolist())), tuple(mirror))
            for name, count, mirror in data["witnesses"]
        }
        return Funnel(Fraction(data["step"]), values, levels, gains, multipliers, witnesses)


def _from_byte_planes(data: bytes, dtype: str) -> NDArray[Any]:
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.stack(list(planes), axis=1).reshape(-1).view(dtype)
