"""Covers a map's blocked cells, grown by the robot's radius, with few convex pieces.

A piece is the points p with n·p <= c for each of its sides. It holds the grown cell with centre q if, for each side,

    n·q + reach(n) <= c,    reach(n) = radius |n| + (|n·e1| + |n·e2|) resolution / 2,

where e1 and e2 are the grid's axes. A normal is rounded for printing before it is used, and c is rounded up, so the
cover holds for the printed numbers. The search only decides how few the pieces are, and how tight.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree

from ra_sos.robot.clearance import Clearance
from ra_sos.robot.occupancy import Mask
from ra_sos.runtime.polynomials import Array

NORMAL_DECIMALS = 4  # tilts a side by at most a millimetre in 20 m
OFFSET_DECIMALS = 3
_FLOAT_ERROR = 1e-6  # metres; far above the rounding of doubles, also at UTM coordinates
_GROWTH_ROUNDS = 12  # a piece has nearly always stopped growing by then
_SPARE = 2  # times the allowed number of pieces may be grown, since many merge
_MERGE_GAP = 4  # cells, beyond the robot's width, across which two pieces may merge
_SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


@dataclass(frozen=True)
class Piece:
    normals: Array
    offsets: Array

    def holds(self, points: Array, reach: Array | float = 0.0) -> np.ndarray:
        """The indices of the points that lie at least `reach` inside every side."""
        indices = np.arange(len(points))
        for normal, limit in zip(self.normals, self.offsets - reach, strict=True):
            inside = points @ normal <= limit
            points, indices = points.compress(inside, axis=0), indices[inside]
        return indices


@dataclass(frozen=True)
class Cover:
    """Every point of the box that is in no piece is farther than the radius from all that is not free."""

    low: Array
    high: Array
    pieces: list[Piece]

    def leaves(self, points: Array) -> Mask:
        left = np.asarray(((points >= self.low) & (points <= self.high)).all(axis=1))
        for piece in self.pieces:
            left[piece.holds(points)] = False
        return left


def cover(clearance: Clearance, tolerance: float, most_pieces: int) -> Cover | None:
    """None if that takes too many pieces."""
    search = _Search(clearance, tolerance)
    pieces = search.grow_all(_SPARE * most_pieces)
    if pieces is None:
        return None
    pieces = search.beyond_the_grid() + search.tighten(search.merge(pieces))
    return Cover(search.low, search.high, pieces) if len(pieces) <= most_pieces else None


def _round_up(values: Array) -> Array:
    return np.ceil((values + _FLOAT_ERROR) * 10**OFFSET_DECIMALS) / 10**OFFSET_DECIMALS


def _box(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _away_from(corners: Array, points: Array) -> Array:
    """To each point from the nearest one of a convex polygon, whose corners run counterclockwise."""
    edges = np.roll(corners, -1, axis=0) - corners
    x, y = points[:, :1] - corners[:, 0], points[:, 1:] - corners[:, 1]
    outside = (x * edges[:, 1] > y * edges[:, 0]).any(axis=1, keepdims=True)
    along = np.clip((x * edges[:, 0] + y * edges[:, 1]) / (edges**2).sum(axis=1), 0, 1)
    x, y = x - along * edges[:, 0], y - along * edges[:, 1]
    nearest = np.arange(len(x)), (x * x + y * y).argmin(axis=1)
    return outside * np.column_stack([x[nearest], y[nearest]])


class _Search:
    def __init__(self, clearance: Clearance, tolerance: float) -> None:
        self.grid = grid = clearance.grid
        self.radius = clearance.radius
        low, high = clearance.box()
        self.low, self.high = -_round_up(-low), _round_up(high)

        # The outer ring is left to `beyond_the_grid`, and a cell that cannot reach the box needs no piece.
        cells = grid.centres(np.pad(~grid.free[1:-1, 1:-1], 1))
        reach = self.reach(np.eye(2))
        self.cells = cells[((cells + reach >= self.low) & (cells - reach <= self.high)).all(axis=1)]

        protected = clearance.protected(min(tolerance, clearance.slack[clearance.wanted].max() / 2))
        protected = protected if protected.any() else clearance.wanted
        self.shore = grid.centres(protected & ~ndimage.binary_erosion(protected, np.ones((3, 3), bool)))

    def reach(self, normals: Array) -> Array:
        across = np.abs(normals @ self.grid.axes.T).sum(axis=-1) * self.grid.resolution / 2
        return self.radius * np.linalg.norm(normals, axis=-1) + across + _FLOAT_ERROR

    def beyond_the_grid(self) -> list[Piece]:
        """A half-plane for each edge of the grid that comes within the radius of the box, as a turned map's do."""
        grid, middle, half = self.grid, (self.low + self.high) / 2, (self.high - self.low) / 2
        first = grid.origin + grid.resolution * grid.axes.sum(axis=0)
        last = grid.origin + grid.resolution * (np.array(grid.free.shape[::-1]) - 1) @ grid.axes
        pieces = []
        for exact, corner in zip([*grid.axes, *-grid.axes], (first, first, last, last), strict=True):
            offset = exact @ corner + self.radius
            if exact @ middle - np.abs(exact) @ half <= offset + _FLOAT_ERROR:
                normal = exact.round(NORMAL_DECIMALS)
                tilt = (normal - exact) @ middle + np.abs(normal - exact) @ half
                pieces.append(Piece(normal[None], _round_up(np.array([offset + tilt]))))
        return pieces

    def grow_all(self, most_pieces: int) -> list[Piece] | None:
        """Pieces that together hold every cell, each grown from the deepest cell that is left."""
        depth, _ = KDTree(self.shore).query(self.cells, eps=0.5)
        left = self.cells[np.argsort(-depth, kind="stable")]
        pieces: list[Piece] = []
        while len(left):
            if len(pieces) == most_pieces:
                return None
            piece, held = self._grow(left)
            pieces.append(piece)
            left = np.delete(left, held, axis=0)
        return pieces

    def _grow(self, cells: Array) -> tuple[Piece, np.ndarray]:
        """From the first cell: fence the cells held so far off from the shore, and take in all within the fence."""
        held = np.zeros(1, np.intp)
        for _ in range(_GROWTH_ROUNDS):
            piece = self._fence(cells[held])
            before, held = len(held), piece.holds(cells, self.reach(piece.normals))
            if len(held) == before:
                break
        return piece, held

    def _fence(self, cells: Array) -> Piece:
        """A piece that holds the cells. Each side faces the nearest point of the shore that is not yet shut out."""
        away = _away_from(self._hull(cells), self.shore)
        distance = np.linalg.norm(away, axis=1)

        normals, offsets = [], []
        left = np.argsort(distance, kind="stable")
        while len(left):
            direction = away[left[0]] / distance[left[0]] if distance[left[0]] else self.grid.axes[0]
            normal = direction.round(NORMAL_DECIMALS)
            heights = self.shore[left] @ normal
            needed = _round_up((cells @ normal).max() + self.reach(normal))
            # Just short of the point, so that the rest of a straight shore is shut out with it.
            offset = max(needed, heights[0] - self.grid.resolution / 4)
            normals.append(normal)
            offsets.append(offset)
            left = left[1:][heights[1:] <= offset]
        return Piece(np.array(normals), np.array(offsets))

    def _hull(self, cells: Array) -> Array:
        """The corners of the cells' convex hull, in order."""
        square, origin = self.grid.resolution * _SQUARE @ self.grid.axes, cells[0]
        cells = cells - origin
        if len(cells) > 3:
            cells = cells[ConvexHull(cells, qhull_options="QJ").vertices]  # QJ: the centres may be in one line
        corners = (cells[:, None] + square).reshape(-1, 2)
        return origin + corners[ConvexHull(corners).vertices]

    def _held(self, piece: Piece) -> np.ndarray:
        return piece.holds(self.cells, self.reach(piece.normals))

    def _holders(self, held: Iterable[np.ndarray]) -> np.ndarray:
        """How many pieces hold each cell."""
        holders = np.zeros(len(self.cells), int)
        for indices in held:
            holders[indices] += 1
        return holders

    def merge(self, grown: list[Piece]) -> list[Piece]:
        """Drop a piece that the others make needless, and join two neighbours where one piece can do their work."""
        pieces = dict(enumerate(grown))
        held = {i: self._held(piece) for i, piece in pieces.items()}
        holders = self._holders(held.values())
        boxes = np.array([_box(self.cells[indices]) for indices in held.values()]).reshape(-1, 2, 2)
        waiting = sorted(pieces, key=lambda i: -len(held[i]))
        while waiting:
            i = waiting.pop()
            holders[held[i]] -= 1
            own = self.cells[held[i][holders[held[i]] == 0]]
            if not len(own):
                del pieces[i]
                continue
            low, high = _box(own)
            gaps = np.maximum(boxes[:, 0] - high, low - boxes[:, 1]).max(axis=1)
            for j in np.flatnonzero(gaps <= 2 * self.radius + _MERGE_GAP * self.grid.resolution).tolist():
                if j == i or j not in pieces:
                    continue
                holders[held[j]] -= 1
                both = np.vstack([self.cells[indices[holders[indices] == 0]] for indices in (held[i], held[j])])
                if self._is_off_shore(both):
                    del pieces[j]
                    pieces[i] = self._fence(both)
                    held[i] = self._held(pieces[i])
                    boxes[i] = _box(self.cells[held[i]])
                    waiting = [*(k for k in waiting if k != j), i]
                    break
                holders[held[j]] += 1
            holders[held[i]] += 1
        return list(pieces.values())

    def _is_off_shore(self, cells: Array) -> bool:
        corners, least = self._hull(cells), self.radius + 2 / 10**OFFSET_DECIMALS
        low, high = _box(corners)
        near = self.shore[((self.shore >= low - least) & (self.shore <= high + least)).all(axis=1)]
        return bool((np.linalg.norm(_away_from(corners, near), axis=1) > least).all())

    def tighten(self, pieces: list[Piece]) -> list[Piece]:
        """Fit each piece to the cells that it alone holds. The largest comes first in the result."""
        held = [self._held(piece) for piece in pieces]
        holders, result = self._holders(held), []
        for piece, indices in sorted(zip(pieces, held, strict=True), key=lambda pair: len(pair[1])):
            holders[indices] -= 1
            own = self.cells[indices[holders[indices] == 0]]
            if len(own):
                result.append(self._fit(np.vstack([piece.normals, self._fence(own).normals]), own))
                holders[self._held(result[-1])] += 1
        return result[::-1]

    def _fit(self, normals: Array, cells: Array) -> Piece:
        """A piece round the cells, with few sides: of these normals, and of the axes, which read best."""
        axes = np.vstack([np.eye(2), -np.eye(2)])
        normals = np.vstack([normals, axes])
        offsets = _round_up((cells @ normals.T).max(axis=0) + self.reach(normals))
        shuts_out = normals @ self.shore.T > offsets[:, None]
        sides, kept = shuts_out.sum(axis=0), []
        order = np.argsort(shuts_out[: -len(axes)].sum(axis=1), kind="stable")
        for side in (*order, *range(len(order), len(normals))):
            if (sides[shuts_out[side]] > 1).all():
                sides -= shuts_out[side]
            else:
                kept.append(side)
        return Piece(normals[kept], offsets[kept])
