"""Where on a map the robot's centre may be."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ra_sos.robot.occupancy import Grid, Mask
from ra_sos.runtime.polynomials import Array

_FINEST = 0.025  # metres; a coarser cell is split, as far as _SPLIT_CELLS allows
_SPLIT_CELLS = 160_000
_POCKET = 0.02  # of the largest connected part: a smaller part is not worth its pieces
_LEAST_SLACK = 0.004  # metres; above what rounding to millimetres can take
_RIDGE_DROP = 1.3  # cells of slack lost, three cells to either side of a passage's middle; a ragged wall loses less


@dataclass(frozen=True)
class Clearance:
    grid: Grid  # its outermost cells are blocked
    radius: float
    crop: Array | None  # its lower corner and its upper
    slack: Array  # metres from each cell's centre to the nearest blocked cell, less the radius
    clear: Mask  # the robot fits, within the crop
    wanted: Mask  # clear, and in no small pocket

    def box(self) -> Array:
        """The corners of a box round the wanted cells. It ends just short of a straight wall, which needs no piece."""
        centres = self.grid.centres(self.wanted)
        spare = np.minimum(self.slack[self.wanted] - _LEAST_SLACK / 2, self.grid.resolution)[:, None]
        box = np.array([(centres - spare).min(axis=0), (centres + spare).max(axis=0)])
        return box if self.crop is None else box.clip(*self.crop)

    def protected(self, tolerance: float) -> Mask:
        """The cells that no piece may take: those with slack to spare, and the middle of each narrow passage."""
        keep = self.slack > max(tolerance, _LEAST_SLACK)
        for axis in (0, 1):
            near, far = (np.maximum(*(np.roll(self.slack, k, axis) for k in (-step, step))) for step in (1, 3))
            keep |= (self.slack >= near) & (self.slack > far + _RIDGE_DROP * self.grid.resolution)
        return keep & self.wanted


def trimmed(grid: Grid, radius: float, crop: Array | None) -> Grid | None:
    """The free cells that bear on the crop, within one ring of blocked cells. None if there are none."""
    free = grid.free
    if crop is not None:
        reach = radius + 2 * grid.resolution
        free = _within(grid, free, crop[0] - reach, crop[1] + reach)
    if not free.any():
        return None
    ((rows, columns),) = ndimage.find_objects(free.view(np.uint8))
    free = free[rows, columns]
    origin = grid.origin + grid.resolution * np.array([columns.start, rows.start]) @ grid.axes
    split = max(1, min(math.isqrt(_SPLIT_CELLS // free.size), math.ceil(grid.resolution / _FINEST)))
    side = grid.resolution / split
    free = np.pad(free.repeat(split, axis=0).repeat(split, axis=1), 1)
    return replace(grid, free=free, resolution=side, origin=origin - side * grid.axes.sum(axis=0))


def measure(grid: Grid, radius: float, crop: Array | None) -> Clearance:
    """The clearance of a trimmed grid."""
    # From a centre, the nearest point of a cell is a corner or the middle of a side. Half steps hold them all.
    halves = np.zeros([2 * size + 1 for size in grid.free.shape], bool)
    halves[1::2, 1::2] = ~grid.free
    halves = ndimage.binary_dilation(halves, np.ones((3, 3), bool))
    slack = ndimage.distance_transform_edt(~halves)[1::2, 1::2] * (grid.resolution / 2) - radius
    clear = slack > _LEAST_SLACK
    if crop is not None:
        clear = _within(grid, clear, *crop)
    labels, sizes = parts(clear)
    return Clearance(grid, radius, crop, slack, clear, clear & (sizes >= _POCKET * sizes.max())[labels])


def parts(cells: Mask) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's connected part, and each part's size. Part 0 is the rest, and has size 0."""
    labels, _ = ndimage.label(cells, np.ones((3, 3), bool))
    return labels, np.bincount(labels[cells], minlength=1)


def count_large_parts(cells: Mask) -> int:
    _, sizes = parts(cells)
    return int(np.count_nonzero(sizes[1:] >= _POCKET * sizes.max()))


def _within(grid: Grid, cells: Mask, low: Array, high: Array) -> Mask:
    centres, result = grid.centres(cells), cells.copy()
    result[cells] = ((centres >= low) & (centres <= high)).all(axis=1)
    return result
