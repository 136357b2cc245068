"""The rewards that make the bound of `PricedTrees` greatest, by a proximal bundle method.

Every set of rewards gives a valid bound, so nothing here affects what it means.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from tiepoint.methods.prices.bound import PricedTrees
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Run, Steps, resumable
from tiepoint.validation.flows import solved_flows

_MESHES = 8, 16, 32, 64  # in levels. Each starts from the rewards of the last
_MOST_ENTRIES = 40_000_000  # of 17 bytes
_MOST_STEPS = 150
_RECENT_PLANES = 30


def start_prices(incumbent: Incumbent, least_gain: float = 0.05) -> Run:
    """Raise the bound on the deviation, while a step may close this share of the gap."""
    return resumable(_on_finer_meshes(incumbent, least_gain), incumbent)


def _on_finer_meshes(incumbent: Incumbent, least_gain: float) -> Steps:
    if incumbent.finished or incumbent.best is None:
        return
    trees = PricedTrees(incumbent.problem, incumbent.clock)
    sag, reward, dearest = _marginal_sag(incumbent.problem, incumbent.best, trees.draw)
    # Where voltages lie on both sides of 1 pu, the sag says little.
    reachable = trees.least_deviation(sag)
    if not (dearest > 0 and reachable > (incumbent.cost + max(0.0, incumbent.bound)) / 2):
        return
    for levels in _MESHES:
        if incumbent.finished or trees.entries(levels) > _MOST_ENTRIES:
            return
        trees.lay_mesh(levels, dearest / 2)
        reward = yield from _ascend(incumbent, trees, reward, least_gain)


def _marginal_sag(
    problem: Problem, plan: Candidate, draw: Complexes
) -> tuple[float, Floats, float]:
    """A plan's sag, what each bus adds to it, and the highest price of P plus that of Q."""
    flows = list(solved_flows(problem, plan))
    sag = 1 - problem.weights @ [abs(flow.state.voltage) ** 2 for flow in flows]
    order, parent, parent_branch, _ = flows[0].tree
    fed = order[parent[order] >= 0].tolist()
    behind, price = np.ones(len(sag)), np.zeros(len(sag), np.complex128)
    for bus in reversed(fed):
        behind[parent[bus]] += behind[bus]
    for bus in fed:
        price[bus] = price[parent[bus]] + 2 * behind[bus] * problem.grid.z[parent_branch[bus]]
    reward = sag + (price * draw.conj()).real
    return float(sag[fed].sum()), reward, float((price.real + price.imag).max())


def _ascend(
    incumbent: Incumbent, trees: PricedTrees, reward: Floats, least_gain: float
) -> Generator[None, None, Floats]:
    """The best rewards found on one mesh. Each trial adds a plane that lies above the bound."""
    ceiling = trees.most_sag(incumbent.cost)
    sag, slope = trees.least_sag(reward, ceiling)
    slopes, heights = slope[np.newaxis], np.array([sag - slope @ reward])
    stride = (ceiling - sag) / max(1.0, float(slope @ slope))
    for _ in range(_MOST_STEPS):
        incumbent.prove(trees.least_deviation(sag), "prices")
        yield
        if not 0 < stride < np.inf:
            break
        mix = _best_mix(slopes, (heights + slopes @ reward - sag) / stride)
        trial = reward + stride * (mix @ slopes)
        promised = mix @ (heights + slopes @ trial) - sag
        if promised < least_gain * (ceiling - sag):
            break
        found, slope = trees.least_sag(trial, ceiling)
        if found == -np.inf:
            break
        kept = (mix > 0) | (np.arange(len(mix))[::-1] < _RECENT_PLANES)
        slopes = np.vstack([slopes[kept], slope])
        heights = np.append(heights[kept], found - slope @ trial)
        stride *= 1.5 if found - sag > 0.3 * promised else 0.9 if found - sag < -promised else 1.0
        if found > sag:
            reward, sag = trial, found
    return reward


def _best_mix(slopes: Floats, errors: Floats) -> Floats:
    """About the least |w slopes|² / 2 + w errors over weights w that add up to 1."""
    gram = slopes @ slopes.T
    penalty = 1e3 * (gram.diagonal().min() + 1)  # on the sum of the weights
    root = np.linalg.cholesky(gram + penalty + 1e-7 * np.diag(gram.diagonal() + 1))
    aim = solve_triangular(root, penalty - (errors - errors.min()), lower=True)
    mix = nnls(root.T, aim, maxiter=100 * len(aim))[0]
    return np.asarray(mix / mix.sum())
