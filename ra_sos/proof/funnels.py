"""Confirms each condition that a funnel owes from its witness."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ra_sos.certificate.data import Contents, Funnel, Square, Witness
from ra_sos.errors import NotProvedError
from ra_sos.proof.game import Game, derive_game
from ra_sos.proof.obligations import Obligation, Obligations, parts
from ra_sos.proof.polynomial import ONE, Polynomial, pack, unpack
from ra_sos.proof.verdict import Verdict


def count_funnel_pieces(contents: Contents) -> int:
    """How many verdicts `confirm_funnels` gives."""
    return sum(len(parts(funnel)) for funnel in contents.funnels)


def confirm_funnels(contents: Contents) -> Iterator[Verdict]:
    """A verdict for each knot and interval of each funnel. Malformed contents raise."""
    if not contents.funnels:
        return
    game = derive_game(contents.scenario, contents.frame)
    confirmer = Confirmer(game, contents.squares)
    for index, funnel in enumerate(contents.funnels):
        owed = Obligations(game, funnel)
        for part in parts(funnel):
            verdict = confirmer.confirm(funnel, owed.of_part(part))
            yield Verdict(verdict.conditions, tuple(f"funnel {index}: {failure}" for failure in verdict.failures))


class Confirmer:
    """An obligation holds if it exceeds a weighted sum of squares all over the box.

    The weights are 1, then 1 - z[i]^2 for each variable, then the obligation's `where`. A mirrored square
    is still a square, so a symmetry needs no trust: a false one only leaves a large remainder.
    """

    def __init__(self, game: Game, squares: Sequence[Square]) -> None:
        self._variables, self._squares = game.variables, squares
        axes = map(Polynomial.variable, range(game.variables))
        self._weights = (ONE, *(ONE - z * z for z in axes))
        self._expanded = functools.lru_cache(maxsize=512)(lambda index: _expand(squares[index], game.variables))

    def confirm(self, funnel: Funnel, obligations: Iterable[Obligation]) -> Verdict:
        conditions, failures = 0, []
        for obligation in obligations:
            conditions += 1
            witness = funnel.witnesses.get(obligation.name)
            if witness is None:
                failures.append(f"{obligation.name} has no witness")
            elif self._remainder(obligation, witness).bounds()[0] <= 0:
                failures.append(f"{obligation.name} does not follow from its witness")
        return Verdict(conditions, tuple(failures))

    def _remainder(self, obligation: Obligation, witness: Witness) -> Polynomial:
        if sorted(map(abs, witness.mirror)) != list(range(1, self._variables + 1)):
            raise NotProvedError(f"the mirror of {obligation.name} is not a signed permutation")
        weights, total = (*self._weights, *obligation.where), Polynomial()
        for weight, index in witness.terms:
            if not (0 <= weight < len(weights) and 0 <= index < len(self._squares)):
                raise NotProvedError(f"the witness of {obligation.name} names a weight or a square that is not there")
            total += _mirrored(self._expanded(index), witness.mirror) * weights[weight]
        return (obligation.polynomial - total).on_face(obligation.face)


def _mirrored(polynomial: Polynomial, mirror: tuple[int, ...]) -> Polynomial:
    images = (_image(monomial, mirror) for monomial in polynomial.terms)
    terms = {image: sign * c for (image, sign), c in zip(images, polynomial.terms.values(), strict=True)}
    return Polynomial(terms, polynomial.denominator)


@functools.lru_cache(maxsize=1 << 16)
def _image(monomial: int, mirror: tuple[int, ...]) -> tuple[int, int]:
    powers, sign = [0] * len(mirror), 1
    for axis, power in enumerate(unpack(monomial)):
        powers[abs(mirror[axis]) - 1] = power
        sign *= -1 if mirror[axis] < 0 and power % 2 else 1
    return pack(powers), sign


def _expand(square: Square, variables: int) -> Polynomial:
    """m' F F' m / 4^shift. F is split into 16-bit halves, so that no 64-bit sum of products can overflow."""
    exponents, factor, shift = square.exponents, square.factor, int(square.shift)
    well_formed = exponents.dtype == np.uint8 and factor.dtype == np.int32 and factor.ndim == 2
    if not well_formed or exponents.shape != (len(factor), variables) or factor.size >= 1 << 28:
        raise NotProvedError("a square is malformed")
    if abs(shift) > 1024:
        raise NotProvedError("a square's scale is out of range")
    monomials, places = _products(tuple(pack(row) for row in exponents.tolist()))
    high, low = factor.astype(np.int64) >> 16, factor.astype(np.int64) & 0xFFFF
    crossed = high @ low.T
    sums = np.zeros((3, len(monomials)), np.int64)
    for total, gram in zip(sums, (high @ high.T, crossed + crossed.T, low @ low.T), strict=True):
        np.add.at(total, places, gram.ravel())
    terms = {m: (a << 32) + (b << 16) + c for m, a, b, c in zip(monomials, *sums.tolist(), strict=True)}
    return Polynomial(terms, 4**shift) if shift >= 0 else Polynomial(terms) * 4**-shift


@functools.lru_cache(maxsize=64)
def _products(basis: tuple[int, ...]) -> tuple[list[int], np.ndarray]:
    """The distinct products of two basis monomials, and which one each Gram entry adds to."""
    if len(set(basis)) != len(basis):  # so a product gathers at most one entry from each row
        raise NotProvedError("a square lists a monomial twice")
    index: dict[int, int] = {}
    places = np.array([index.setdefault(a + b, len(index)) for a in basis for b in basis], np.intp)
    return list(index), places
