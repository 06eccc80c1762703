"""Fuzz the scenario reader: every input must give a sound Scenario or a clear refusal.

    pip install atheris
    mkdir -p /tmp/corpus
    python fuzz/scenario.py /tmp/corpus config -max_total_time=1200 -timeout=30 -artifact_prefix=/tmp/

An input whose first byte is odd steers a generator of expressions, because few mutated files get as far as the algebra.
Any other is read as a file. To replay a finding, give its file as the only argument.
"""

from __future__ import annotations

import itertools
import json
import logging
import sys

import atheris

with atheris.instrument_imports(include=["ra_sos"]):
    from ra_sos.errors import InputError
    from ra_sos.scenario.describe import describe
    from ra_sos.scenario.document import decode
    from ra_sos.scenario.functions import FUNCTIONS
    from ra_sos.scenario.intervals import supported
    from ra_sos.scenario.reader import parse_scenario

NUMBERS = ("1", "2", "0", "0.3", "-1", "1/2", "pi", "64", "1e-30", "1e29", "123456789/1000000007", "90°", "r")
FORMS = (
    *(f"{name}({{}})" for name in FUNCTIONS),
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "({})^2", "({})^-1", "({})^0.5", "({})^({})", "(-{})"),
)
COMPARISONS = ("{} <= {}", "{} >= 1", "-1 <= {} <= 1", "abs({}) <= {}", "abs({}) >= 1")


class Generator:
    """A file whose keys are right, and whose values the fuzzer's bytes choose."""

    def __init__(self, data: bytes) -> None:
        self.pick = atheris.FuzzedDataProvider(data).PickValueInList

    def expression(self, names: str, depth: int = 5) -> str:
        form = self.pick(["", "", *FORMS]) if depth else ""
        if not form:
            return str(self.pick([*names, *(f"({name} + 3)" for name in names), *NUMBERS]))
        return str(form.format(*(self.expression(names, depth - 1) for _ in range(form.count("{}")))))

    def region(self, names: str, depth: int = 2) -> str:
        if depth and (word := self.pick(["", "", "and", "or"])):
            return f"({self.region(names, depth - 1)} {word} {self.region(names, depth - 1)})"
        return str(self.pick(list(COMPARISONS)).format(self.expression(names), self.expression(names, 1)))

    def text(self) -> str:
        file: dict[str, object] = {
            "parameters": {"r": 0.5},
            "states": {"x": [-2, 2], "y": ["-pi", "pi"]},
            "controls": {"u": [-1, 1], "v": [0, 1]},
            "disturbances": {"d": [-1, 1]},
            "dynamics": {"x": self.expression("xyud"), "y": "d"},
        }
        values = {
            "target": lambda: self.region("xy"),
            "avoid": lambda: [self.region("xy"), [self.region("x")]],
            "control_constraints": lambda: self.region("uv"),
            "disturbance_constraints": lambda: self.region("d"),
            "parameters": lambda: {"r": self.expression("")},
            "states": lambda: {"x": [-2, 2], "y": [self.expression(""), self.expression("")]},
            "horizon": lambda: self.expression(""),
            "stay": lambda: "true",
            **dict.fromkeys(("periodic", "open", "adversary_states", "roaming"), lambda: self.pick(["y", "x"])),
        }
        while (key := self.pick(["", *values])) in values:
            file[key] = values.pop(key)()
        return json.dumps(file)


def read_one(data: bytes) -> None:
    try:
        generated = data[:1] and data[0] % 2
        scenario = parse_scenario(Generator(data[1:]).text() if generated else decode(data, "fuzz"), "fuzz")
    except InputError as error:
        lines = str(error).split("\n")
        assert all(line.startswith(("fuzz", "... and")) and line.isprintable() for line in lines), lines
        return
    sets = itertools.chain(*scenario.target, *scenario.avoid)
    constraints = (*scenario.control_constraints, *scenario.disturbance_constraints)
    assert all(map(supported, (*scenario.dynamics, *sets, *constraints))), scenario.text
    assert describe(scenario).replace("\n", "").isprintable(), scenario.text


if __name__ == "__main__":
    logging.disable()
    atheris.Setup(sys.argv, read_one)
    atheris.Fuzz()
