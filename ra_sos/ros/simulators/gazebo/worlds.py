"""Writes a whole world into one SDF file. What is in that file survives a reset; what is spawned later does not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.figure import Figure

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import Wiring
from ra_sos.ros.common.outlines import grid_through
from ra_sos.ros.simulators.gazebo.setups import Setup, gazebo_file, setup_for
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario

_DEFENDER_COLOUR, _TARGET_COLOUR = "0.9 0.1 0.1 1", "0.1 0.7 0.2 1"
_TARGET_GRID = 200  # points along each side of the box
_CAMERA_PITCH = 1.1  # radians below the horizon
_CAMERA_DISTANCE = 0.9  # times the box's longer side; Gazebo's camera sees 90 degrees across


def trace_topic(model: str) -> str:
    return f"/model/{model}/trace"


def touch_topic(model: str) -> str:
    return f"/model/{model}/touch"


def write_shown_world(path: Path, scenario: Scenario, start: Array, real_time_factor: float = 1.0) -> None:
    """A world to watch, with the target on the floor and a camera that looks at the box."""
    wiring, dynamics = Wiring(scenario), TrueDynamics(scenario)
    poses = {car: pose for car, (pose, _) in wiring.motions(start.tolist()).items()}
    world, plane = _world(setup_for(scenario), poses), wiring.position("attacker") or []
    low, high = dynamics.low[plane], dynamics.high[plane]
    if scenario.target:
        points, states = grid_through(start, plane, np.linspace(low, high, _TARGET_GRID).T)
        world.append(_target(points, dynamics.target(states).reshape(points.shape[:2])))
    (x, y), distance = (low + high) / 2, _CAMERA_DISTANCE * max(high - low)
    back, up = distance * math.cos(_CAMERA_PITCH), distance * math.sin(_CAMERA_PITCH)
    camera = f"{x} {y - back} {up} 0 {_CAMERA_PITCH} {math.pi / 2}"
    _only(world, "gui/plugin/camera_pose").text = camera
    _only(world, "physics/real_time_factor").text = str(real_time_factor)
    _write(world, path)


def write_measured_world(path: Path, setup: Setup) -> None:
    """A world that runs as fast as it can. Each vehicle reports its pose at every step, and what it touches."""
    world = _world(setup, {car: Placement(-1.7, row) for row, car in enumerate(setup.models)})
    _only(world, "physics/real_time_factor").text = "0"
    world.remove(_only(world, "plugin[@name='gz::sim::systems::SceneBroadcaster']"))
    world.append(Element("plugin", filename="gz-sim-contact-system", name="gz::sim::systems::Contact"))
    for name in setup.models.values():
        model = _only(world, f"model[@name='{name}']")
        tracer = f"""<plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
          <odom_topic>{trace_topic(name)}</odom_topic><odom_publish_frequency>1e6</odom_publish_frequency>
        </plugin>"""
        bumper = f"""<sensor name="bumper" type="contact">
          <contact><collision>body</collision><topic>{touch_topic(name)}</topic></contact>
        </sensor>"""
        model.append(ElementTree.fromstring(tracer))
        _only(model, "link[@name='chassis']").append(ElementTree.fromstring(bumper))
    _write(world, path)


def physics_step() -> float:
    return float(_read("world.sdf", "world/physics/max_step_size").text or "")


def odometry_period(setup: Setup) -> float:
    plugin = "model/plugin[@name='gz::sim::systems::OdometryPublisher']"
    return 1 / float(_read(setup.vehicle, f"{plugin}/odom_publish_frequency").text or "")


def _world(setup: Setup, poses: Mapping[str, Placement]) -> Element:
    world = _read("world.sdf", "world")
    world.extend([_read(name, "model") for name in setup.scenery])
    for car, name in setup.models.items():
        model, pose = _read(setup.vehicle, "model"), poses[car]
        model.set("name", name)
        ElementTree.SubElement(model, "pose").text = f"{pose.x} {pose.y} 0 0 0 {pose.yaw}"
        for colour in model.iterfind("link/visual[@name='body']/material/*") if car == "defender" else ():
            colour.text = _DEFENDER_COLOUR
        world.append(model)
    return world


def _target(points: Array, levels: Array) -> Element:
    """A thin plate on the floor where the level is at most 0, which nothing collides with."""
    points = np.pad(points, ((1, 1), (1, 1), (0, 0)), mode="edge")  # so that each outline closes along the box's rim
    levels = np.pad(levels, 1, constant_values=1.0)
    plates = ""
    for line in Figure().subplots().contour(points[..., 0], points[..., 1], levels, [0.0]).allsegs[0]:
        if corners := dict.fromkeys(f"<point>{x:.3f} {y:.3f}</point>" for x, y in np.asarray(line)):
            plates += f"<polyline><height>0.002</height>{''.join(corners)}</polyline>"
    paint = f"<material><ambient>{_TARGET_COLOUR}</ambient><diffuse>{_TARGET_COLOUR}</diffuse></material>"
    visual = f'<visual name="plate"><geometry>{plates}</geometry>{paint}</visual>' if plates else ""
    return ElementTree.fromstring(
        f'<model name="target"><static>true</static><link name="floor">{visual}</link></model>'
    )


def _read(name: str, part: str) -> Element:
    return _only(ElementTree.parse(gazebo_file(name)).getroot(), part)


def _only(parent: Element, part: str) -> Element:
    (found,) = parent.findall(part)
    return found


def _write(world: Element, path: Path) -> None:
    root = Element("sdf", version="1.9")
    root.append(world)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
