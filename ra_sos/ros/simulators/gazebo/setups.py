"""The two ways to fill Gazebo's world: one robot in a room, or two cars on open ground."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ra_sos.bundled import config_directory
from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import Wiring
from ra_sos.scenario.model import Scenario


@dataclass(frozen=True)
class Setup:
    """Files are in config/gazebo."""

    models: Mapping[str, str]  # Gazebo's name for each car
    vehicle: str
    scenery: tuple[str, ...]
    bridge: str
    noise: Placement  # the most that a reported pose is off
    delay: float  # seconds from a pose to its command's arrival, in lockstep; the allowance for a real loop

    def sensed(self, pose: Placement, rng: np.random.Generator) -> Placement:
        """Gazebo's odometry has no noise in the pose. This is uniform, since a proof needs a bound."""
        return Placement(*(pose + rng.uniform(-1, 1, len(pose)) * self.noise).tolist())


ROOM = Setup(
    {"attacker": "robot"}, "robot.sdf", ("room.sdf",), "robot_bridge.yaml", Placement(0.01, 0.01, 0, 0.02), 0.035
)
FIELD = Setup({"attacker": "attacker", "defender": "defender"}, "car.sdf", (), "bridge.yaml", Placement(), 0.01)


def gazebo_file(name: str) -> Path:
    return config_directory() / "gazebo" / name


def setup_for(scenario: Scenario) -> Setup:
    """Raises InputError unless the states are whole poses, and the controls a speed and a turn rate."""
    wiring = Wiring(scenario)
    wanted = [f"{car}.{part}" for car in wiring.cars for part in ("x", "y", "yaw")]
    if sorted(wiring.state_fields) != sorted(wanted) or sorted(wiring.control_fields) != ["angular.z", "linear.x"]:
        raise InputError(
            f"scenario {scenario.name!r}: in Gazebo the states must be {', '.join(wanted)} and the controls linear.x, "
            f"angular.z; they are {', '.join(wiring.state_fields)} and {', '.join(wiring.control_fields)}"
        )
    return FIELD if "defender" in wiring.cars else ROOM
