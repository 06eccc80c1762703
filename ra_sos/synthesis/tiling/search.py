"""Which tiling next, and when to stop.

An estimate on few cells says where the set lies and how to cut it. Tilings of ever more cells then prove it, until the
gain stalls. A goal that is too small for their cells is first grown through windows round it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ra_sos.certificate.tiling import Tiling, Window
from ra_sos.proof.tiling.cells import CELL, Cells
from ra_sos.proof.tiling.form import MOST_LINKS
from ra_sos.proof.tiling.rules import NEVER, Level, Proved
from ra_sos.proof.tiling.tables import Table
from ra_sos.runtime.model import level
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings
from ra_sos.synthesis.tiling import regions
from ra_sos.synthesis.tiling.crew import Crew
from ra_sos.synthesis.tiling.kernels import UNSEEN
from ra_sos.synthesis.tiling.layout import Planner
from ra_sos.synthesis.tiling.solve import Solution, solve, with_choices

# By the number of states. More states take the last entry.
MOST_CELLS = (4_000, 1_000_000, 4_000_000, 8_000_000)
ESTIMATE_CELLS = (500, 16_000, 80_000, 200_000)
RUNG = (4, 4, 6, 8)  # by which the cells grow from one tiling to the next
STAGES = (24, 32, 24, 20)
MOST_ROWS = (20_000, 40_000, 70_000, 70_000)  # blocks times commands; the checker's time grows with them
EFFORT = {"quick": 1 / 16, "normal": 1.0, "thorough": 4.0}  # times the cells
FIRST_RUNG = 1 / 70  # of the most cells, at least
STALLED = 0.012  # a rung that adds less than this share of the set ends the search, if the estimate is near
NEAR_ESTIMATE, FAR_FROM_ESTIMATE = 0.85, 0.4
THIN = 5  # cells: a goal that is narrower is grown first
FIRST_WINDOW, NEXT_WINDOW = 5.0, 2.5  # times the goal, and then times what is won
MOST_WINDOWS = 12
USEFUL_COMMAND = 0.003  # the share of links that a command must have, to be tried on the next rung
FEWEST_COMMANDS = 9
CHOICE_DEPTH = 0.03  # of the window: how far from the edge of a safe set the filter gets a choice of commands


@dataclass(frozen=True)
class Estimate:
    """Shares of the box, from the middles of a few cells. It is no proof, and errs on the hopeful side."""

    winnable: float
    target: float
    longest: float  # seconds to go

    @property
    def room(self) -> float:
        return max(self.winnable - self.target, 0.0)

    def share(self, won: float) -> float:
        return (won - self.target) / self.room if self.room else 1.0


class TilingSearch:
    """`tilings` always holds the best so far, and `on_gain` is told of each change with the share that is won."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        levels: Sequence[Level],
        crew: Crew,
        on_gain: Callable[[TilingSearch], None] = lambda search: None,
    ) -> None:
        self.scenario, self.settings, self.crew, self.on_gain = scenario, settings, crew, on_gain
        self.index = min(len(scenario.states), len(MOST_CELLS)) - 1
        self.most_cells = settings.cells or max(MOST_CELLS[self.index] * EFFORT[settings.effort], MOST_CELLS[0])
        self.most_rows = round(MOST_ROWS[self.index] * math.sqrt(EFFORT[settings.effort]))
        self.goals = regions.target_parts(scenario)
        widths = np.min([np.ptp(each, axis=0) for each in (regions.whole(scenario), *self.goals)], axis=0)
        self.planner = Planner(scenario, widths)
        self.proved = Proved(scenario, self.planner.tick, levels)  # by the tilings that no later one will replace
        self.settled: list[Tiling] = []
        self.tilings: list[Tiling] = []
        self.won = 0.0  # share of the box
        self.estimate: Estimate | None = None
        self.cells_tried = 0.0  # on the last rung

    def resume(self, tilings: Sequence[Tiling], cells_tried: float, won: float) -> None:
        for tiling in tilings:
            self._settle(tiling)
        self.cells_tried, self.won = cells_tried, won

    def run(self) -> None:
        if self.scenario.stay and not self.settled:
            self.goals = [held for goal in self.goals if (held := self._hold(goal)) is not None]
            if not self.goals:
                return
        rough, self.estimate = self.estimated()
        self._climb(rough, self.estimate)

    def estimated(self) -> tuple[Solution, Estimate]:
        scenario = self.scenario
        rough = self.survey(regions.whole(scenario), keeps=not scenario.target)
        in_target = np.count_nonzero(rough.costs == 0) / rough.costs.size if scenario.target else 0.0
        longest = float(self.planner.tick) * float(rough.costs.max(initial=0, where=rough.won))
        held = not scenario.stay or self.settled or any(self._held_roughly(goal).won.any() for goal in self.goals)
        return rough, Estimate(rough.volume if held else 0.0, in_target, longest)

    def _held_roughly(self, goal: Array) -> Solution:
        return self.survey(goal, True, ESTIMATE_CELLS[self.index] / 4)

    def survey(self, region: Array, keeps: bool, cells: float = math.inf) -> Solution:
        """What the middles of a few cells can win."""
        scenario, model = self.scenario, self.planner.model
        window = regions.cut(scenario, region, min(cells, ESTIMATE_CELLS[self.index], self.most_cells))
        layout = self.planner.layout(window, self.planner.commands, STAGES[self.index], self.most_rows // 4)
        states = model.low + regions.middles(scenario, window) * self.planner.size
        with np.errstate(all="ignore"):
            arrived = (model.target(states) <= 0).reshape(window.shape)
            blocked = (level(scenario.avoid, scenario.states)(states) <= 0).reshape(window.shape)
        costs = self.proved.costs(layout.cells, keeps)
        if keeps:
            blocked |= ~arrived if scenario.stay else False
        else:
            if np.count_nonzero(arrived) < 3 ** len(window.shape):
                arrived |= ~layout.cells.outside(scenario.target)
            costs[arrived], blocked = 0, blocked & ~arrived
        return solve(layout, keeps, costs, blocked, self.crew, hopeful=True)

    def _prove(self, window: Window, keeps: bool, commands: Array, guide: Solution, rows: int) -> Solution:
        layout = self.planner.layout(window, commands, STAGES[self.index], rows)
        costs, blocked = self.proved.costs(layout.cells, keeps), layout.cells.blocked(keeps)
        return solve(layout, keeps, costs, blocked, self.crew, hopeful=False, guide=_resampled(guide, window))

    def _settle(self, tiling: Tiling | None) -> None:
        if tiling is not None:
            self.proved.add(tiling)
            self.settled.append(tiling)
            self.tilings = list(self.settled)

    def _rungs(self, most_cells: float) -> list[float]:
        count = math.floor(math.log(1 / FIRST_RUNG, RUNG[self.index]))
        return [most_cells / RUNG[self.index] ** k for k in range(count, -1, -1)]

    def _hold(self, goal: Array) -> Array | None:
        """Keep the state within one part of the target. Returns the region of the cells that do."""
        rough, best = self._held_roughly(goal), None
        for cells in self._rungs(self.most_cells / RUNG[self.index]):
            window = regions.cut(self.scenario, goal, cells, self.planner.aspect(rough, goal))
            found = self._prove(window, True, self.planner.commands, rough, self.most_rows // 4)
            before, best = best.volume if best else 0.0, found if not best or found.volume > best.volume else best
            if 0 < best.volume < 1.2 * before:
                break
        assert best is not None
        self._settle(best.tiling())
        self._gained(self.won + best.volume)
        return regions.bounding(best.window, best.won) if best.won.any() else None

    def _grow(self, goal: Array, main: Window, enough: int) -> None:
        """Prove ever wider windows round a goal, until what is won is `enough` cells of the main window thick."""
        scenario, commands, rung = self.scenario, self.planner.commands, RUNG[self.index]
        region, cells, before = regions.grown(scenario, goal, FIRST_WINDOW), self._rungs(self.most_cells)[0], 0.0
        for _ in range(MOST_WINDOWS):
            rough = self.survey(region, False, ESTIMATE_CELLS[self.index] / 4)
            window = regions.cut(scenario, region, cells, self.planner.aspect(rough, region))
            found = self._prove(window, False, commands, rough, self.most_rows // 8)
            if found.volume <= max(1.5 * before, 0.2 * rough.volume) and cells * rung**2 <= self.most_cells * 1.01:
                cells *= rung
                continue
            if found.volume <= 1.1 * before or not (found.stages != UNSEEN).any():
                return
            self._settle(found.tiling())
            self._gained(found.volume)
            won = self.proved.costs(Cells(scenario, main), False) < NEVER
            inside = won[np.ix_(*map(_cells_within, region.T, main.divisions, main.first, main.shape))]
            if inside.size and ndimage.minimum_filter(inside, enough, mode="constant").any():
                return
            region, before = regions.grown(scenario, regions.bounding(window, found.won), NEXT_WINDOW), found.volume

    def _climb(self, rough: Solution, estimate: Estimate) -> None:
        scenario, keeps, commands, most_cells = self.scenario, rough.keeps, self.planner.commands, self.most_cells
        region = regions.whole(scenario)
        if rough.won.any():
            region = regions.within_box(scenario, regions.bounding(rough.window, rough.won, margin=2))
        aspect, rungs = self.planner.aspect(rough, region), self._rungs(most_cells)
        main = regions.cut(scenario, region, rungs[1], aspect)
        for goal in () if self.cells_tried else self.goals:
            if (np.ptp(goal, axis=0) * main.divisions < THIN).any():
                self._grow(goal, main, THIN)
        rungs = [cells for cells in rungs if cells > self.cells_tried]
        room, best, second_try, stalled = estimate.room, None, bool(self.goals), False
        while rungs and not stalled:
            cells = rungs.pop(0)
            # Without a horizon the last and largest tiling only adds to the one before, which keeps it small.
            if best and not rungs and not keeps and scenario.horizon is None and best.volume > estimate.target:
                self._settle(best.tiling())
            rows = round(self.most_rows * math.sqrt(cells / most_cells))
            guide = best if best and best.volume - estimate.target > NEAR_ESTIMATE * room else rough
            found = self._prove(regions.cut(scenario, region, cells, aspect), keeps, commands, guide, rows)
            gain, share = found.volume - (best.volume if best else 0.0), found.volume - estimate.target
            self.cells_tried = cells
            stalled = bool(best) and gain <= STALLED * share and share >= NEAR_ESTIMATE * room
            if not best or gain > 0:
                best, commands = found, _useful(found) if share > FAR_FROM_ESTIMATE * room else commands
                tiling = self._with_choices(found) if keeps else found.tiling()
                self.tilings = self.settled + ([tiling] if tiling else [])
                self._gained(found.volume)
            if len(rungs) == 1 and second_try and share < FAR_FROM_ESTIMATE * room:
                second_try, count = False, len(self.settled)
                for goal in self.goals:
                    self._grow(goal, main, 3 * THIN)
                rungs = [cells, *rungs] if len(self.settled) > count else rungs

    def _with_choices(self, solution: Solution) -> Tiling | None:
        noise, shape = np.array(solution.layout.cells.noise), np.array(solution.window.shape)
        depth = np.ceil(CHOICE_DEPTH * shape + 2 * noise / CELL).astype(np.int64)
        return with_choices(solution, depth, min(solution.window.size, MOST_LINKS // 4), self.crew)

    def _gained(self, volume: float) -> None:
        self.won = max(self.won, volume)
        self.on_gain(self)


def _cells_within(span: Array, divisions: int, first: int, count: int) -> Array:
    cells = (np.arange(math.floor(span[0] * divisions), math.ceil(span[1] * divisions)) - first) % divisions
    return cells[cells < count]


def _resampled(solution: Solution, window: Window) -> Table:
    """The solution's costs, at the middles of another window's cells."""
    source, index = solution.window, []
    for axis, (count, theirs) in enumerate(zip(window.divisions, source.divisions, strict=True)):
        middle = (window.first[axis] + np.arange(window.shape[axis]) + 0.5) * theirs / count
        index.append(np.minimum((middle.astype(int) - source.first[axis]) % theirs, source.shape[axis] - 1))
    return solution.costs[np.ix_(*index)]


def _useful(solution: Solution) -> Array:
    """The commands that the links use. A safe set keeps them all, for its filter."""
    commands = solution.layout.commands
    uses = np.bincount(solution.moves[solution.stages != UNSEEN], minlength=len(commands))
    least = min(USEFUL_COMMAND * uses.sum(), np.sort(uses)[-min(FEWEST_COMMANDS, len(uses))])
    return commands if solution.keeps else commands[uses >= least]
