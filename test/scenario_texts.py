"""A small scenario whose keys a test can replace one at a time."""

from ra_sos.scenario.reader import parse_scenario

BASE = {
    "name": "plain",
    "parameters": "{r: 0.5}",
    "states": "{x: [-2, 2], y: [-1, 1]}",
    "controls": "{u: [-1, 1], v: [-1, 1]}",
    "disturbances": "{d: [-0.1, 0.1], w: [-0.1, 0.1]}",
    "dynamics": "{x: u + d, y: v + w}",
    "target": "x^2 + y^2 <= r^2",
    "avoid": "[x >= 1.5]",
    "horizon": "2",
    "steps": "4",
}


def text_with(**changes):
    """One key a line, in the order of BASE, then new keys. None drops a key."""
    return "".join(f"{key}: {value}\n" for key, value in (BASE | changes).items() if value is not None)


def scenario_with(**changes):
    return parse_scenario(text_with(**changes))


def rate(expression):
    return {"dynamics": f'{{x: "{expression}", y: v}}'}
