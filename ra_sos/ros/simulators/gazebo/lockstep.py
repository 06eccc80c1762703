"""A Gazebo world that moves on by one odometry period at a time, and keeps a record of it."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import STOP, Command
from ra_sos.ros.simulators.gazebo import worlds
from ra_sos.ros.simulators.gazebo.link import GazeboError, Link, Message
from ra_sos.ros.simulators.gazebo.setups import Setup, gazebo_file
from ra_sos.ros.simulators.gazebo.topics import read_topics

PATIENCE = 300.0  # seconds of silence after which a process counts as hung, however slow the machine
_SETTLING = 0.3  # seconds in which a vehicle comes to rest
_PLACING = "/world/ra_sos/set_pose"


class World:
    """Times are nanoseconds of the simulation. The records begin anew at each `place`."""

    def __init__(self, link: Link, setup: Setup) -> None:
        self.setup, self.now = setup, 0
        self.odometry: dict[str, Message] = {}  # each car's newest
        self.traces: dict[str, list[Message]] = {car: [] for car in setup.models}  # its true pose at every step
        self.touches: list[Message] = []
        self._link, self._step = link, round(worlds.physics_step() * 1e9)
        self._period, self._delay = round(worlds.odometry_period(setup) * 1e9), round(setup.delay * 1e9)
        self._drives: dict[str, str] = {}
        self._cars: dict[str, str] = {}  # by topic
        bridged = read_topics(gazebo_file(setup.bridge))
        for car, model in setup.models.items():
            own = {topic.kind: topic.gazebo for topic in bridged if topic.gazebo.startswith(f"/model/{model}/")}
            self._drives[car] = own["Twist"]
            link.ask("advertise", own["Twist"])
            link.ask("subscribe", worlds.touch_topic(model), "Contacts")
            for topic in (own["Odometry"], worlds.trace_topic(model)):
                self._cars[topic] = car
                link.ask("subscribe", topic, "Odometry")

    def advance(self, commands: Mapping[str, Command]) -> None:
        """On to the next odometry. The commands reach Gazebo after the setup's delay."""
        self._link.ask("run", self._delay // self._step)
        for car, command in commands.items():
            self._link.ask("drive", self._drives[car], command)
        self._link.ask("run", (self._period - self._delay) // self._step)
        self.now += self._period
        awaited = set(self._cars)
        while awaited:
            if not (messages := self._link.receive(PATIENCE)):
                raise GazeboError(f"Gazebo sent nothing on {', '.join(sorted(awaited))} for {PATIENCE:g} s")
            for message in messages:
                self._keep(message)
                if message.stamp == self.now:
                    awaited.discard(message.topic)

    def halt(self, observe: Callable[[], object] = lambda: None) -> None:
        """Brings the vehicles to rest. `observe` is called at each odometry but the last."""
        for _ in range(round(_SETTLING * 1e9 / self._period)):
            observe()
            self.advance(dict.fromkeys(self._drives, STOP))

    def place(self, poses: Mapping[str, Placement], observe: Callable[[], object] = lambda: None) -> None:
        """Leaves the vehicles there, at rest. They must be at rest already."""
        for car, pose in poses.items():
            self._link.ask("place", _PLACING, self.setup.models[car], pose.x, pose.y, pose.yaw)
        self.halt(observe)
        self.traces, self.touches = {car: trace[-1:] for car, trace in self.traces.items()}, []

    def _keep(self, message: Message) -> None:
        if (car := self._cars.get(message.topic)) is None:
            self.touches.append(message)
        elif message.topic == worlds.trace_topic(self.setup.models[car]):
            self.traces[car].append(message)
        else:
            self.odometry[car] = message


@contextlib.contextmanager
def running_world(setup: Setup) -> Iterator[World]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "world.sdf")
        worlds.write_measured_world(path, setup)
        with contextlib.closing(Link(path)) as link:
            world = World(link, setup)
            world.halt()
            yield world
