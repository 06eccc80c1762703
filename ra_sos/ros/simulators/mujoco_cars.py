"""Differential-drive cars in MuJoCo, the size of those in config/gazebo/car.sdf."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement, rotate, yaw_of
from ra_sos.robot.wiring import Command, Motion

TIMESTEP = 0.002
_WHEEL_RADIUS, _HALF_TRACK = 0.06, 0.14
_SIDES = {"left": 1, "right": -1}
_SETTLING_STEPS = 100

_WORLD = """
<mujoco>
  <compiler angle="radian"/>
  <option timestep="{timestep}" integrator="implicitfast" cone="elliptic"/>
  <worldbody><geom type="plane" size="0 0 1"/>{cars}</worldbody>
  <actuator>{motors}</actuator>
</mujoco>"""
_CAR = """
<body name="{car}" pos="{pose.x} {pose.y} {radius}" euler="0 0 {pose.yaw}">
  <freejoint name="{car}"/>
  <inertial pos="-0.03 0 -0.02" mass="2" diaginertia="0.005 0.015 0.019"/>
  <geom type="box" size="0.15 0.08 0.025"/>
  <geom type="sphere" size="0.02" pos="-0.13 0 -0.04" condim="1" priority="1"/>
  {wheels}
</body>"""
_WHEEL = """
<body pos="0 {offset} 0">
  <joint name="{name}" axis="0 1 0" armature="0.001"/>
  <geom type="sphere" size="{radius}" mass="0.2"/>
</body>"""
_MOTOR = """<velocity name="{name}" joint="{name}" kv="0.5" forcerange="-0.4 0.4"/>"""


class MujocoCars:
    """Each car has two wheels with speed-controlled motors of limited torque, and a frictionless caster."""

    def __init__(self, poses: Mapping[str, Placement]) -> None:
        try:
            import mujoco
        except ImportError as error:
            raise InputError(f"MuJoCo could not be loaded ({error}); install it with: pip install mujoco") from error
        self._step = mujoco.mj_step
        self._model = mujoco.MjModel.from_xml_string(_describe(poses))
        self._data = mujoco.MjData(self._model)
        self.advance(_SETTLING_STEPS)

    def drive(self, car: str, command: Command) -> None:
        for side, sign in _SIDES.items():
            self._data.actuator(f"{car}_{side}").ctrl = (command[0] - sign * _HALF_TRACK * command[5]) / _WHEEL_RADIUS

    def advance(self, steps: int) -> None:
        self._step(self._model, self._data, steps)

    def motion(self, car: str) -> Motion:
        joint = self._data.joint(car)
        x, y, _, qw, qx, qy, qz = joint.qpos.tolist()
        world_vx, world_vy, _, _, _, yaw_rate = joint.qvel.tolist()
        yaw = yaw_of(qx, qy, qz, qw)
        return Placement(x, y, 0.0, yaw), (*rotate(world_vx, world_vy, -yaw), 0.0, yaw_rate)


def steps_within(seconds: float) -> int:
    """How many steps fit in a period; at least one."""
    return max(1, math.floor(seconds / TIMESTEP + 1e-9))


def _describe(poses: Mapping[str, Placement]) -> str:
    cars = motors = ""
    for car, pose in poses.items():
        wheels = ""
        for side, sign in _SIDES.items():
            wheels += _WHEEL.format(name=f"{car}_{side}", offset=sign * _HALF_TRACK, radius=_WHEEL_RADIUS)
            motors += _MOTOR.format(name=f"{car}_{side}")
        cars += _CAR.format(car=car, pose=pose, radius=_WHEEL_RADIUS, wheels=wheels)
    return _WORLD.format(timestep=TIMESTEP, cars=cars, motors=motors)
