"""Builds Contents from a checked manifest and the flat arrays that it describes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_sos.certificate import limits
from ra_sos.certificate.basin_unpacking import unpack_basin
from ra_sos.certificate.data import Contents, Funnel, Polynomials, Square, Witness
from ra_sos.certificate.manifest import DamageError, Manifest, stored_entries
from ra_sos.certificate.packing import BASINS, VERSION, array_types
from ra_sos.certificate.race import Race
from ra_sos.certificate.tiling import Schedule, Tiling, Window
from ra_sos.scenario.model import Scenario


def unpack(scenario: Scenario, manifest: Manifest, members: Mapping[str, bytes]) -> Contents:
    """Each member must have the length that the manifest's counts give."""
    unpacker = _Unpacker(manifest, members)
    funnels = tuple(unpacker.funnel(funnel) for funnel in manifest.funnels)
    squares = tuple(unpacker.square(*square) for square in manifest.squares)
    tilings = tuple(unpacker.tiling(tiling, len(scenario.controls)) for tiling in manifest.tilings)
    basins = tuple(unpack_basin(unpacker.take(BASINS, size).tobytes(), scenario) for size in manifest.basins)
    race = None if manifest.race is None else unpacker.race(manifest.race, scenario)
    return Contents(scenario, manifest.frame, funnels, squares, manifest.notes, tilings, basins, race)


class _Unpacker:
    def __init__(self, manifest: Manifest, members: Mapping[str, bytes]) -> None:
        self.rest = {name: _from_byte_planes(data, array_types(VERSION)[name]) for name, data in members.items()}
        if not all(np.isfinite(each).all() for each in self.rest.values() if each.dtype.kind == "f"):
            raise DamageError("a coefficient or a command is NaN or infinite")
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

    def tiling(self, data: Mapping[str, Any], controls: int) -> Tiling:
        window = Window(*(tuple(data[key]) for key in ("divisions", "first", "shape")))
        counts = self.take("counts.bin", *window.shape)
        if (np.count_nonzero(counts), counts.sum()) != (data["linked"], data["links"]):
            raise DamageError("a tiling does not have the links that the manifest gives")
        return Tiling(
            keeps=bool(data["keeps"]),
            window=window,
            block=tuple(data["block"]),
            schedule=Schedule(Fraction(data["tick"]), tuple(data["ends"]), data["slack"]),
            roaming=tuple(data["roaming"]),
            commands=self.take("commands.bin", data["commands"], controls),
            counts=counts,
            times=self.take("times.bin", data["linked"]),
            moves=self.take("moves.bin", data["links"]),
            stages=self.take("stages.bin", data["links"]),
        )

    def race(self, data: Mapping[str, Any], scenario: Scenario) -> Race:
        shape = (count for axis, count in enumerate(data["divisions"]) if axis not in scenario.adversary)
        counts = self.take("counts.bin", *shape)
        if counts.sum() != data["links"]:
            raise DamageError("the race does not have the links that the manifest gives")
        return Race(
            divisions=tuple(data["divisions"]),
            block=tuple(data["block"]),
            fineness=tuple(data["fineness"]),
            schedule=Schedule(Fraction(data["tick"]), tuple(data["ends"]), data["slack"]),
            spare=data["spare"],
            roaming=tuple(data["roaming"]),
            commands=self.take("commands.bin", data["commands"], len(scenario.controls)),
            plans=self.take("moves.bin", data["plans"], len(data["ends"])),
            fences=tuple(map(tuple, data["fences"])),
            touches=self.take("commands.bin", len(data["fences"]), len(scenario.states)),
            counts=counts,
            moves=self.take("moves.bin", data["links"]),
            stages=self.take("stages.bin", data["links"]),
        )


def _from_byte_planes(data: bytes, dtype: str) -> NDArray[Any]:
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.stack(list(planes), axis=1).reshape(-1).view(dtype)
