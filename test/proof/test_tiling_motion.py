"""True runs of random nonlinear systems stay within the boxes and bulges that the checker derives."""

from fractions import Fraction

import numpy as np
import pytest
from hand_tilings import scenario_of

from ra_sos.certificate.tiling import Schedule, Window
from ra_sos.proof.tiling.cells import CELL, Cells
from ra_sos.proof.tiling.motion import Motion
from ra_sos.proof.tiling.rules import exact_commands
from ra_sos.runtime.model import Model

TERMS = "A; A; A; A*B; A^2; sin(2*A); u*cos(A); tanh(A + u); abs(A - 0.3); sqrt(abs(A)); exp(A/2); 1/(5 + A); atan(A*B)"
TERMS += "; log(5 + A); tan(A/4); d*A; u^2*B; sin(A + atan(u))"
SCHEDULE = Schedule(Fraction(1, 100), (6, 14, 30, 45), 4)
BLIND_TICKS = 6  # latency and lag
ROWS, RUNS, PARTS = 12, 600, 2  # the last is the integrator's steps in a tick
ROUNDING = 1e-4  # of a cell, for the integrator


def random_game(rng, disturbed, sampled):
    names = [f"x{i}" for i in range(rng.integers(1, 4))]

    def term():
        text = rng.choice(TERMS.split("; ")).replace("A", rng.choice(names)).replace("B", rng.choice(names))
        return f"{rng.uniform(-1.5, 1.5):.2f}*{text if disturbed else text.replace('d*', '')}"

    def each(text):
        return "{" + ", ".join(f"{name}: {text()}" for name in names) + "}"

    keys = {"states": each(lambda: f"[-2, {rng.uniform(1, 2):.2f}]"), "controls": "{u: [0.2, 1]}"}
    keys["dynamics"] = each(lambda: f"{rng.choice(['u', '-u'])} + {term()} + {term()}" + " + d" * disturbed)
    if disturbed:
        keys |= {"disturbances": "{d: [-0.1, 0.2]}", "model_error": each(lambda: 0.05)}
    if sampled:
        keys["sampling"] = f"{{period: 0.04, latency: 0.04, lag: 0.02, state_error: {each(lambda: 0.01)}}}"
    return scenario_of(keys)


def true_runs(model, starts, commands, rng):
    """(steps, states, runs), by Runge and Kutta's rule. Each run jumps between extreme inputs at a pace of its own."""
    step, count = float(SCHEDULE.tick) / PARTS, len(starts)
    pace, signs = rng.choice([0, 0, 0.02, 0.3], (count, 1)), rng.choice([-1, 1], (count, 2 + starts.shape[1]))
    path = [starts]
    for index in range(SCHEDULE.ends[-1] * PARTS):
        signs = np.where(rng.random(signs.shape) < pace, -signs, signs)
        blind = model.scenario.sampling and index < BLIND_TICKS * PARTS
        control = (signs[:, :1] + 1) / 2 if blind else commands
        disturbance = (0.05 + 0.15 * signs[:, 1:2])[:, : len(model.scenario.disturbances)]
        slopes = [0.0]
        for share in (0, 0.5, 0.5, 1):
            with np.errstate(all="ignore"):  # a run that is not enclosed may go anywhere
                rates = model.rates(path[-1] + share * step * slopes[-1], control, disturbance)
            slopes.append(rates + signs[:, 2:] * model.model_error)
        path.append(path[-1] + step / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]))
    return np.array(path).transpose(0, 2, 1)


@pytest.mark.parametrize("seed", range(18))
def test_true_runs_stay_within_their_enclosures(seed):
    rng = np.random.default_rng(seed)
    scenario = random_game(rng, disturbed=seed % 2, sampled=seed % 3 == 0)
    model, states = Model(scenario), len(scenario.states)
    divisions = rng.integers(60, 400, states)
    first, shape, block = divisions // 7, divisions * 3 // 4, rng.choice([1, 1, 3, 8], states)
    cells = Cells(scenario, Window(*(tuple(each.tolist()) for each in (divisions, first, shape))))
    origins = (rng.integers(0, shape, (ROWS, states)) // block * block).T
    origins[:, 0] = (shape - 1) // block * block  # the last block, which the window may cut short
    commands = rng.uniform(0.2, 1, (ROWS, 1))

    row = rng.integers(ROWS, size=RUNS)
    offsets = rng.integers(0, np.minimum(block[:, None], shape[:, None] - origins)[:, row])
    width, corner = ((model.high - model.low) / divisions)[:, None], origins[:, row] + offsets
    noise, zero = model.state_error[:, None] / width, model.low[:, None] + first[:, None] * width
    starts = corner - noise + (1 + 2 * noise) * rng.uniform(-2, 3, corner.shape).clip(0, 1)
    runs = (true_runs(model, (zero + starts * width).T, commands[row], rng) - zero) / width

    motion, needed = Motion(cells, block.tolist(), SCHEDULE), np.full(ROWS, len(SCHEDULE.ends) - 1)
    before, began, enclosed = np.stack([corner - noise, corner + 1 + noise]), 0, 0
    for stage, ticks in zip(motion.stages(origins, exact_commands(commands), needed), SCHEDULE.ends, strict=False):
        alive, at = np.isin(row, stage.rows), np.searchsorted(stage.rows, row).clip(0, len(stage.rows) - 1)
        early, end = (
            origins[:, row]
            + (np.stack([each.low, each.high])[..., at] + (each.slopes[..., at] * offsets).sum(1)) / CELL
            for each in (stage.early, stage.end)
        )
        soon = ticks - SCHEDULE.slack
        for start, stop, one, other, bulge in (
            (soon, soon, early, early, 0),
            (ticks, ticks, end, end, 0),
            (began, ticks, before, end, stage.bulge[..., at] / CELL),
            (soon, ticks, early, end, stage.late_bulge[..., at] / CELL),
        ):
            low, high = np.stack([np.minimum(one[0], other[0]), np.maximum(one[1], other[1])]) + bulge
            span = runs[start * PARTS : stop * PARTS + 1]
            assert np.maximum(low - span, span - high)[..., alive].max() < ROUNDING
        before, began, enclosed = end, ticks, enclosed + alive.mean()
    assert enclosed > len(SCHEDULE.ends) / 2


def test_a_run_that_turns_back_within_a_stage_stays_within_the_bulge():
    keys = {"states": "{x: [0, 100], v: [0, 100]}", "controls": "{u: [-20, 1]}", "dynamics": "{x: 9*v - 540, v: u}"}
    cells = Cells(scenario_of(keys), Window((100, 100), (0, 0), (100, 100)))
    motion = Motion(cells, (1, 1), Schedule(Fraction(1, 100), (100,), 90))
    (stage,) = motion.stages(np.array([[10], [69]]), exact_commands(np.array([[-20.0]])), np.array([0]))
    highest = 1 + 90**2 / (2 * 180)  # from the corner at which x and v are largest
    assert stage.end.high[0, 0] / CELL == pytest.approx(1, abs=0.01)
    assert highest <= (stage.end.high + stage.bulge[1])[0, 0] / CELL < highest + 0.01
    assert highest <= (stage.early.high + stage.late_bulge[1])[0, 0] / CELL


def test_a_rounded_slope_is_allowed_for_across_a_long_block():
    keys = {"states": "{x: [0, 4096], v: [0, 4096]}", "controls": "{u: [-1, 1]}", "dynamics": "{x: v/3, v: u}"}
    cells = Cells(scenario_of(keys), Window((4096, 4096), (0, 0), (4096, 4096)))
    motion = Motion(cells, (1, 4096), Schedule(Fraction(1, 100), (100,), 10))
    (stage,) = motion.stages(np.array([[0], [0]]), exact_commands(np.array([[0.0]])), np.array([0]))
    farthest = Fraction(int(stage.end.high[0, 0] + stage.end.slopes[0, 1, 0] * 4095), CELL)
    assert 0 <= farthest - (1 + Fraction(4096, 3)) < 0.02
