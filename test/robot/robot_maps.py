"""Writes Nav2 maps, and reads what `import-map` prints without the product's help."""

import numpy as np
import yaml
from PIL import Image
from scipy.spatial import KDTree

FREE, UNKNOWN, OCCUPIED = 254, 205, 0


def write_map(folder, pixels, image="map.pgm", **keys):
    Image.fromarray(pixels).save(folder / image)
    usual = {"resolution": 0.05, "origin": [0, 0, 0], "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}
    path = folder / "map.yaml"
    path.write_text(yaml.safe_dump({"image": image} | usual | keys, default_flow_style=None))
    return path


def allows(text, points):
    """Which points are in the box and in no piece."""
    printed, (x, y) = yaml.safe_load(text), points.T
    (left, right), (bottom, top) = printed["states"]["x"], printed["states"]["y"]
    allowed = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
    for piece in printed["avoid"]:
        allowed &= ~np.all([eval(side, {"x": x, "y": y}) for side in piece], axis=0)
    return allowed


def to_world(points, origin):
    cos, sin = np.cos(origin[2]), np.sin(origin[2])
    return points @ np.array([[cos, sin], [-sin, cos]]) + origin[:2]


def grown_cells(blocked, resolution, radius, rng, each):
    """Points of the blocked pixels and of a ring off the map, grown by the radius; most lie on the rim."""
    rows, columns = np.nonzero(np.pad(blocked[::-1], 1, constant_values=True))
    corners = np.column_stack([columns, rows]).repeat(each, axis=0) - 1
    inside = np.clip(rng.uniform(-2, 3, corners.shape), 0, 1)
    angles = np.where(rng.random(len(corners)) < 0.3, rng.integers(4, size=len(corners)) * np.pi / 2, 0)
    angles += (angles == 0) * rng.uniform(0, 2 * np.pi, len(corners))
    reach = radius * np.minimum(rng.uniform(0, 4, (len(corners), 1)), 1)
    return (corners + inside) * resolution + reach * np.column_stack([np.cos(angles), np.sin(angles)])


def slam_map(rng, specks, turn=0.1):
    """20 m by 20 m: nine rooms with doors and furniture, askew, with ragged walls and unknown space around."""
    centres = (np.indices((400, 400)).reshape(2, -1).T - 199.5) * 0.05
    points = to_world(centres, np.array([0, 0, turn]))
    rough = points + rng.normal(0, 0.015, points.shape)
    to_wall = np.abs((rough + 9 + 3) % 6 - 3)
    wall = (to_wall < 0.07) & ((to_wall[:, ::-1] < 2.5) | (np.abs(rough) > 8))
    pixels = np.where(wall.any(axis=1), OCCUPIED, FREE)
    distance, _ = KDTree(rng.uniform(-8, 8, (14, 2))).query(rough, p=np.inf)
    pixels[distance < 0.4] = OCCUPIED
    pixels[(distance < 0.3) | (np.abs(rough) > 9.07).any(axis=1)] = UNKNOWN
    pixels[rng.integers(len(pixels), size=specks)] = OCCUPIED
    outside = np.flatnonzero((np.abs(points) > 9.2).any(axis=1))
    pixels[rng.choice(outside, 500)] = FREE  # stray returns through windows
    return pixels.reshape(400, 400).astype(np.uint8)
