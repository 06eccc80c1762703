"""Which tiling next, and when to stop.

An estimate on few cells says where the set lies and how to cut it. Tilings of ever more cells then prove it, until the
gain stalls. A goal that is too small for their cells is first grown through windows round it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ra_sos.certificate.tiling import FOREVER, Tiling, Window
from ra_sos.proof.intervals import Flags
from ra_sos.proof.tiling.cells import CELL, Cells
from ra_sos.proof.tiling.form import MOST_LINKS
from ra_sos.proof.tiling.rules import NEVER, Proved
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
OPEN_CELLS = (4_000, 600_000, 2_500_000, 3_000_000)  # the most that one tiling works on; the time grows with them
MOST_CELLS = (4_000, 4_000_000, 40_000_000, 40_000_000)  # in its window; the memory grows with them
ESTIMATE_CELLS = (500, 16_000, 80_000, 200_000)
RUNG = (4, 4, 6, 8)  # by which the cells grow from one tiling to the next
STAGES = (24, 32, 24, 20)
MOST_ROWS = (20_000, 40_000, 70_000, 70_000)  # blocks times commands; the checker's time grows with them
WIDE_LANDING = (40, 40, 200, 300)  # cells. Past it, work grows with the square of the cells: too dear to persist
EFFORT = {"quick": 1 / 16, "normal": 1.0, "thorough": 4.0}  # times the cells
FIRST_RUNGS = (2, 3, 2, 2)  # below the open cells
PERSISTENCE = 2.5  # times the open cells, while the set is rising; and for safety for ever, which is cheap
RISING = 0.08  # the least share of the set that the last rung must have added for that
LEAST_RUNG = 1.8  # a smaller step in the number of cells is not worth a tiling
ADD_FROM = 0.1  # of the open cells. Later tilings only add to one that has as many, which keeps them small
FINITE_SAFETY = 0.015  # the share of a safe set that must last only for the horizon, for that to be sought again
STALLED = 0.012  # a rung that adds less than this share of the set ends the search, if the estimate is near
NEAR_ESTIMATE, FAR_FROM_ESTIMATE = 0.85, 0.4
LEFT_AFTER_GAIN = 2.0  # times the last rung's gain: a generous guess at what finer cells could add
OPEN_BEYOND = 1.1  # times the estimated set: the cells that take work
MARGIN = (2, 0.5)  # the estimate's cells round its set; fewer where a horizon ends it, as it is hopeful of that
THIN = 5  # cells: a goal that is narrower is grown first
FIRST_WINDOW, NEXT_WINDOW = 5.0, 2.5  # times the goal, and then times what is won
MOST_WINDOWS, WIDEST_WINDOW = 12, 0.4  # and none takes more of the main window than this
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
        crew: Crew,
        on_gain: Callable[[TilingSearch], None] = lambda search: None,
    ) -> None:
        self.scenario, self.settings, self.crew, self.on_gain = scenario, settings, crew, on_gain
        self.index = min(len(scenario.states), len(MOST_CELLS)) - 1
        effort = EFFORT[settings.effort]
        self.most_cells = settings.cells or max(MOST_CELLS[self.index] * min(effort, 2), MOST_CELLS[0])
        self.open_cells = settings.cells or max(OPEN_CELLS[self.index] * effort, OPEN_CELLS[0])
        self.first_cells = self.open_cells / RUNG[self.index] ** FIRST_RUNGS[self.index]
        self.most_rows = round(MOST_ROWS[self.index] * math.sqrt(effort))
        self.goals = regions.target_parts(scenario)
        self.planner = Planner(scenario, self.goals)
        self.proved = Proved(scenario)  # by the tilings that no later one will replace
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
        in_target = int(np.count_nonzero(rough.costs == 0)) / rough.costs.size if scenario.target else 0.0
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
            if scenario.stay and np.count_nonzero(costs == 0) >= 3 ** len(window.shape):
                arrived = costs == 0  # only the cells that hold the state
            elif np.count_nonzero(arrived) < 3 ** len(window.shape):
                arrived |= ~layout.cells.outside(scenario.target)
            costs[arrived], blocked = 0, blocked & ~arrived
        return solve(layout, keeps, costs, blocked, self.crew, hopeful=True)

    def _prove(self, window: Window, commands: Array, guide: Solution, for_ever: Flags | None = None) -> Solution:
        rows = round(self.most_rows * math.sqrt(min(window.size / self.open_cells, 1)))
        layout, keeps = self.planner.layout(window, commands, STAGES[self.index], rows), guide.keeps
        costs, blocked = self.proved.costs(layout.cells, keeps), layout.cells.blocked(keeps)
        order, whole = None if keeps else _resampled(guide.costs, guide.window, window), math.prod(window.divisions)
        near = bool(self.estimate and self.estimate.share(np.count_nonzero(costs < NEVER) / whole) > NEAR_ESTIMATE)
        return solve(
            layout, keeps, costs, blocked, self.crew, hopeful=False, guide=order, for_ever=for_ever, nearly_won=near
        )

    def _settle(self, tiling: Tiling | None) -> None:
        if tiling is not None:
            self.proved.add(tiling)
            self.settled.append(tiling)
            self.tilings = list(self.settled)

    def _hold(self, goal: Array) -> Array | None:
        """Keep the state within one part of the target. Returns the region of the cells that do."""
        rough, best = self._held_roughly(goal), None
        for cells in self.first_cells * RUNG[self.index] ** np.arange(-1.0, FIRST_RUNGS[self.index]):
            window = regions.cut(self.scenario, goal, cells, self.planner.aspect(rough, goal))
            found = self._prove(window, self.planner.commands, rough)
            before, best = best.volume if best else 0.0, found if not best or found.volume > best.volume else best
            if 0 < best.volume < 1.2 * before:
                break
        assert best is not None
        self._settle(best.tiling())
        self._gained(self.won + best.volume)
        return regions.bounding(best.window, best.won) if best.won.any() else None

    def _grow(self, goal: Array, main: Window, enough: int) -> None:
        """Prove ever wider windows round a goal, until what is won is `enough` cells of the main window thick."""
        scenario, rung, most = self.scenario, RUNG[self.index], np.ptp(regions.region_of(main), axis=0).prod()
        region, cells, before = regions.grown(scenario, goal, FIRST_WINDOW), self.first_cells, 0.0
        for _ in range(MOST_WINDOWS):
            if np.ptp(region, axis=0).prod() > WIDEST_WINDOW * most:
                return
            rough = self.survey(region, False, ESTIMATE_CELLS[self.index] / 4)
            while True:
                window = regions.cut(scenario, region, cells, self.planner.aspect(rough, region))
                found = self._prove(window, self.planner.commands, rough)
                if found.volume > max(1.5 * before, 0.2 * rough.volume) or cells * rung**2 > self.open_cells * 1.01:
                    break
                cells *= rung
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
        scenario, commands, rung = self.scenario, self.planner.commands, RUNG[self.index]
        region, timed = regions.whole(scenario), bool(scenario.target) and scenario.horizon is not None
        if rough.won.any():
            # Runs that are safe only for the horizon pass through cells that are safe for less.
            visited = rough.costs < 0 if rough.keeps and not _lasts(rough) else rough.won
            region = regions.within_box(scenario, regions.bounding(rough.window, visited, MARGIN[timed]))
        aspect = self.planner.aspect(rough, region)
        main = regions.cut(scenario, region, self.open_cells / rung, aspect)
        for goal in () if self.cells_tried else self.goals:
            if (np.ptp(goal, axis=0) * main.divisions < THIN).any():
                self._grow(goal, main, THIN)

        best, may_grow, adding = None, bool(self.goals), False
        cells = min(self.cells_tried * rung or self.first_cells, self.most_cells)
        while cells:
            window, before = regions.cut(scenario, region, cells, aspect), best.volume if best else 0.0
            guide = best if best and estimate.share(before) > NEAR_ESTIMATE else rough
            found = self._prove(window, commands, guide, _worth_keeping(rough, best, window))
            share, gain, self.cells_tried = estimate.share(found.volume), found.volume - before, cells
            if not best or gain > 0:
                best, commands = found, _useful(found) if share > FAR_FROM_ESTIMATE else commands
                tiling = self._with_choices(found) if found.keeps else found.tiling()
                if adding := not timed and cells >= ADD_FROM * self.open_cells and share > FAR_FROM_ESTIMATE:
                    self._settle(tiling)
                else:
                    self.tilings = self.settled + ([tiling] if tiling else [])
                self._gained(found.volume)
            if before > estimate.target and share > FAR_FROM_ESTIMATE:
                # What is lost falls about as fast as the cells' width, so the last gain bounds what is left.
                left = max(gain, 0) * LEFT_AFTER_GAIN
                self.estimate = dataclasses.replace(estimate, winnable=min(estimate.winnable, best.volume + left))
                if gain <= STALLED * (best.volume - estimate.target) and share > NEAR_ESTIMATE:
                    return
            if may_grow and share < FAR_FROM_ESTIMATE / 2 and cells * rung >= self.open_cells * 0.99:
                may_grow = False
                for goal in self.goals:
                    self._grow(goal, main, 3 * THIN)
            # The share of the region that the next tiling has to work on.
            extent = float(np.ptp(region, axis=0).prod())
            reach = extent if found.keeps and not _lasts(best) else min(OPEN_BEYOND * estimate.winnable, extent)
            open_share = max(reach - (best.volume if adding else estimate.target), extent / 100) / extent
            rising = before > 0 and gain > RISING * max(best.volume - estimate.target, 0)
            rising &= best.landing < WIDE_LANDING[self.index]
            persists = rising or (gain > 0 and found.keeps and _lasts(best))
            cells = max(self._next(cells, open_share), persists * self._next(cells, open_share / PERSISTENCE))

    def _next(self, cells: float, open_share: float) -> float:
        """The next rung's cells; 0 if there is none."""
        most, rung = min(self.most_cells, self.open_cells / open_share), RUNG[self.index]
        return 0.0 if most < LEAST_RUNG * cells else most if most < LEAST_RUNG * rung * cells else rung * cells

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


def _resampled(table: Table, source: Window, window: Window) -> Table:
    """A table's entries, at the middles of another window's cells."""
    index = []
    for axis, (count, theirs) in enumerate(zip(window.divisions, source.divisions, strict=True)):
        middle = (window.first[axis] + np.arange(window.shape[axis]) + 0.5) * theirs / count
        index.append(np.minimum((middle.astype(int) - source.first[axis]) % theirs, source.shape[axis] - 1))
    return table[np.ix_(*index)]


def _lasts(solution: Solution) -> bool:
    """Whether nearly all of a safe set is safe for ever."""
    won = np.count_nonzero(solution.won)
    return bool(won and np.count_nonzero(solution.costs == -FOREVER) >= (1 - FINITE_SAFETY) * won)


def _worth_keeping(rough: Solution, best: Solution | None, window: Window) -> Flags | None:
    """The cells near the estimated safe set, where only safety for ever is worth seeking."""
    if not (best and best.keeps and _lasts(best) and best.volume <= rough.volume):
        return None
    return _resampled(ndimage.maximum_filter(rough.won, 3), rough.window, window)


def _useful(solution: Solution) -> Array:
    """The commands that the links use. A safe set keeps them all, for its filter."""
    commands = solution.layout.commands
    uses = np.bincount(solution.moves[solution.stages != UNSEEN], minlength=len(commands))
    least = min(USEFUL_COMMAND * uses.sum(), np.sort(uses)[-min(FEWEST_COMMANDS, len(uses))])
    return commands if solution.keeps else commands[uses >= least]
