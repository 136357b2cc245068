"""The hyper-cube ant colony of Nayak (2014), doi:10.15676/ijeei.2014.6.1.8.

Each ant changes the best plan of the last iteration: it lands on an open switch and moves it
within its loop, or on a DG unit and resizes it. It chooses by pheromone ** alpha times
visibility ** beta. Equation numbers are the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.heuristics.descent import exchanged
from tiepoint.heuristics.published.ants import (
    SHARE,
    Ant,
    Colony,
    ColonyParameters,
    cost_ratio,
    in_stages,
)
from tiepoint.heuristics.ranked_sites import Sites
from tiepoint.heuristics.trials import Trials
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.problem import Candidate
from tiepoint.validation.indices import NO_FLOW_PU


@dataclass(frozen=True)
class AntParameters(ColonyParameters):
    """The paper's hyper-cube colony has no `q0`, the greedy share."""

    patience: int = field(default=10, metadata={"least": 1})
    q0: float = field(default=0.0, metadata=SHARE)


def search(trials: Trials, parameters: AntParameters) -> None:
    """From the starting plan without DG."""
    in_stages(trials, parameters, partial(_iterate, trials, parameters))


def _iterate(trials: Trials, parameters: AntParameters, sites: Sites, reference: Ant) -> None:
    """Until the best plan stops improving."""
    colony, idle = _HyperCube(trials, parameters, sites), 0
    for _ in range(parameters.iterations):
        before = trials.best
        ants = colony.send(reference)
        if not ants:
            return
        reference = min(ants, key=lambda ant: ant.candidate.rank)
        colony.lay_pheromone(reference)
        idle = idle + 1 if trials.best is before else 0
        if idle == parameters.patience:
            return


class _HyperCube(Colony):
    parameters: AntParameters

    def send(self, reference: Ant) -> list[Ant]:
        """The plans of one iteration's ants; none if there is nothing to change."""
        closed, steps = reference.candidate.closed, reference.steps
        tree, visibility = self._visibility(reference.candidate)
        loops = [(tie, self.trials.loop(tree, tie)) for tie in self.trials.open_switches(closed)]
        loops = [(tie, loop) for tie, loop in loops if loop]
        if not loops and not len(steps):
            return []
        ants = []
        for place in self.trials.rng.integers(len(loops) + len(steps), size=self.parameters.ants):
            if place < len(loops):
                tie, loop = loops[place]
                branch = loop[
                    self.choose(self.on_switch[loop], visibility[loop], self.parameters.q0)
                ]
                ants.append(self.attempt(exchanged(closed, tie, branch), steps))
            else:
                ants.append(self.attempt(closed, self._resized(steps, place - len(loops))))
        return ants

    def lay_pheromone(self, winner: Ant) -> None:
        """Equations 29 and 30. As sigma is at most 1, every trail stays within 0 to 1."""
        assert self.trials.best is not None
        self.evaporate(rho := self.parameters.rho)
        self.mark(winner, rho * cost_ratio(self.trials.best, winner.candidate))

    def _visibility(self, candidate: Candidate) -> tuple[Tree, Floats]:
        """The less current a branch carries, the less its opening disturbs.

        A branch without current is not seen at all: to open it would change nothing.
        """
        tree, state = self.trials.recall(candidate)
        current, fed = np.zeros(len(candidate.closed)), tree.parent_branch >= 0
        if state.solved:
            current[tree.parent_branch[fed]] = abs(state.current[fed])
        return tree, 1 / np.where(current > NO_FLOW_PU, current, np.inf)

    def _resized(self, steps: Ints, unit: int) -> Ints:
        others = np.delete(np.arange(self.parameters.size_steps + 1), steps[unit])
        # The next size up or down is as visible as the other: let chance pick the side.
        side = self.trials.rng.choice((-1, 1))
        on_side = others[(others - steps[unit]) * side > 0]
        others = on_side if len(on_side) else others
        nearness = 1 / abs(others - steps[unit])
        choice = self.choose(self.on_size[unit, others], nearness, self.parameters.q0)
        resized = steps.copy()
        resized[unit] = others[choice]
        return resized
