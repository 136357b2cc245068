"""Parts of a network that meet only at a substation's busbars, and so are bounded one by one.

The substation is the sources, the closed transformers from them, and what closed ideal switches
join to either. In every step it has a least loss, and each busbar a highest voltage, whatever the
plan within the parts. docs/methods/multiperiod.md has the derivation, and
`split_at_busbars` checks the conditions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.states import CLOSED, FREE, OPEN, States
from tiepoint.graph.topology import islands
from tiepoint.methods.multiperiod.draws import (
    Draws,
    held_voltages,
    limit_window,
    shunt_range,
    whole_range,
)
from tiepoint.methods.multiperiod.pieces import NetworkPiece, end_shunts
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.grid import Grid, column, is_passive, seen_from_fed_bus
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import joined
from tiepoint.model.tolerances import TINY_V
from tiepoint.validation.intervals import blank_circuit, blank_enclosure, converge

_LEAST_SHARE = 0.98  # with a smaller one, the parts depend too much on each other
_CHUNK_ENTRIES = 100_000
_LEAST, _MOST, _FED_IN = range(3)  # the rows of `_drawn_by`
_ROUNDING = 1e-10  # of a squared voltage


class _Transformer(NamedTuple):
    busbar: Bools  # the buses that it feeds, which have one voltage
    z: complex
    no_load: Floats  # their v by step, if it carried nothing
    conductance: float  # of the shunts there whose loss belongs to no piece


class Busbar(NamedTuple):
    """The buses behind a substation's only transformer, if they supply every piece."""

    problem: Problem
    transformer: _Transformer
    shunt: complex  # what their own shunts, and those of the branches in no piece, draw at 1 pu

    def voltages(self, steps: Ints, sent: Complexes) -> Floats:
        """By step, the range of their v, given that of all they send into the pieces."""
        (busbar, z, no_load, _), rows = self.transformer, self.problem.profile.series[steps]
        draws = Draws.of(self.problem).at(np.flatnonzero(busbar))
        s, y = map(joined, draws.planes(rows).sum(axis=1).reshape(2, 2, -1))
        error = joined(draws.error(rows, 0 * rows).sum(axis=1))
        low, high = limit_window(self.problem.grid)[:, busbar]
        # Bus 0 is behind the transformer's tap, and bus 1 is the busbar.
        circuit, box, ranges = blank_circuit(2, CONSTANT_CURRENT), blank_enclosure(2), []
        for at, v in enumerate(no_load[steps]):
            circuit.z[1], circuit.power_low[1] = z, sent[0, at] + s[at] - error[at]
            circuit.power_high[1] = sent[1, at] + s[at] + error[at]
            circuit.impedance_low[1] = circuit.impedance_high[1] = y[at] + self.shunt
            box.v_low[:], box.v_high[:] = (v, max(low.max(), TINY_V)), (v, high.min())
            # Where it runs empty no plan is left, and any range will do.
            converge(np.arange(2), np.arange(-1, 1), circuit, box, 0.0, 0.0)
            ranges.append((box.v_low[1] - _ROUNDING, box.v_high[1] + _ROUNDING))
        return np.transpose(ranges)


class BusbarSplit(NamedTuple):
    """A plan loses at least `least_loss`, in per unit, plus `share` times each piece's loss."""

    least_loss: float
    share: float
    pieces: list[NetworkPiece]
    busbar: Busbar | None


def _is_ideal(grid: Grid) -> Bools:
    """The branches that only join their buses, or part them."""
    return np.asarray((grid.z == 0) & (grid.ratio == 1) & (grid.y_from == 0) & (grid.y_to == 0))


def _is_transformer(problem: Problem) -> Bools:
    """The branches that have a tap, or join two levels of voltage."""
    grid, kv = problem.grid, column(problem.network.buses, "kv")
    return np.asarray((grid.ratio != 1) | (kv[grid.from_bus] != kv[grid.to_bus]))


def substation_switches(problem: Problem) -> Ints:
    """Ideal switches and transformers that such branches join to a source, the latter first."""
    grid, ideal = problem.grid, _is_ideal(problem.grid)
    label = islands(grid, kinds := (ideal | _is_transformer(problem)) & problem.usable)
    found = np.flatnonzero(kinds & np.isin(label[grid.from_bus], label[grid.source]))
    return found[np.argsort(ideal[found], kind="stable")]


def split_at_busbars(problem: Problem, state: States) -> BusbarSplit | None:
    """For a `state` that is settled. None unless two parts or more have a choice."""
    grid, usable = problem.grid, state != OPEN
    if not is_passive(grid) or np.any(grid.z.real[usable] < 0) or np.any(grid.z.imag[usable] < 0):
        return None
    joining = (state == CLOSED) & _is_ideal(grid)
    node = islands(grid, joining)
    sources = np.flatnonzero(grid.source)
    top = np.isin(node, node[sources])
    feeding = (
        (state == CLOSED) & _is_transformer(problem) & (top[grid.from_bus] != top[grid.to_bus])
    )
    inside = top | np.isin(node, node[np.append(grid.from_bus[feeding], grid.to_bus[feeding])])
    beyond = usable & ~(inside[grid.from_bus] & inside[grid.to_bus])
    divided = _parts(grid, state, inside, beyond)
    # Transformers that a part joins share their load in a way that the plan decides.
    family = islands(grid, usable & ~feeding)
    if not divided or np.isin(family[inside & ~top], family[top]).any():
        return None

    held = dict(zip(node[sources].tolist(), held_voltages(problem, sources).T, strict=True))
    conductance = (kept := end_shunts(grid, state, ~beyond)).real
    least_kept = sum(conductance[node == label].sum() * v for label, v in held.items())
    families: dict[int, list[_Transformer]] = {}
    for branch in np.flatnonzero(feeding).tolist():
        far, near = sorted((int(grid.from_bus[branch]), int(grid.to_bus[branch])), key=top.item)
        (z, gain), busbar = seen_from_fed_bus(grid, branch, far), node == node[far]
        one = _Transformer(busbar, z, gain * held[node[near]], float(conductance[busbar].sum()))
        if not z.real > one.conductance * abs(z) ** 2:
            return None
        families.setdefault(int(family[far]), []).append(one)

    floor, steps = limit_window(grid)[0], len(problem.weights)
    ranges = {bus: (held[node[bus]],) * 2 for bus in np.flatnonzero(top).tolist()}
    least_loss, share = float(problem.weights @ least_kept), 1.0
    for label, transformers in families.items():
        drawn = _drawn_by(problem, state, np.flatnonzero(family == label))
        ceilings = _ceilings(grid, transformers, drawn)
        losses, price = _least_losses(transformers, ceilings, drawn)
        least_loss += float(problem.weights @ losses)
        lines = grid.z[beyond & (family[grid.from_bus] == label)]
        share = min(share, _share(price[:, problem.weights > 0], lines.real, lines.imag))
        for one, ceiling in zip(transformers, ceilings, strict=True):
            for bus in np.flatnonzero(one.busbar).tolist():
                ranges[bus] = np.full(steps, floor[bus]), ceiling
    if not share >= _LEAST_SHARE:
        return None
    pieces = []
    for branches in divided:
        touched = np.union1d(grid.from_bus[branches], grid.to_bus[branches])
        roots = touched[inside[touched]]
        low, high = np.transpose([ranges[root] for root in roots.tolist()], (1, 2, 0))
        pieces.append(NetworkPiece(problem, state, roots, branches, low, high))
    if feeding.sum() > 1 or any(top[piece.roots].any() for piece in pieces):
        return BusbarSplit(least_loss, share, pieces, None)
    ((only,),) = families.values()
    shunt = complex((grid.shunt + kept)[only.busbar].sum())
    return BusbarSplit(least_loss, share, pieces, Busbar(problem, only, shunt))


def _parts(grid: Grid, state: States, inside: Bools, beyond: Bools) -> list[Ints]:
    """The branches of each part. Those without a choice count as one."""
    of_bus = islands(grid, beyond & ~inside[grid.from_bus] & ~inside[grid.to_bus])
    of_branch = of_bus[np.where(inside[grid.from_bus], grid.to_bus, grid.from_bus)]
    choosing = np.unique(of_branch[state == FREE])
    if len(choosing) < 2:
        return []
    found = [*(of_branch == label for label in choosing), ~np.isin(of_branch, choosing)]
    return [np.flatnonzero(beyond & part) for part in found if np.any(beyond & part)]


def _drawn_by(problem: Problem, state: States, buses: Ints) -> Floats:
    """By part and step: the least and the most that these buses draw; the least that some do."""
    grid, series, draws = problem.grid, problem.profile.series, Draws.of(problem).at(buses)
    shunts = shunt_range(grid, state == CLOSED, state != OPEN)[..., buses]
    window, width = limit_window(grid)[:, buses], max(1, _CHUNK_ENTRIES // len(buses))
    drawn = np.empty((3, 2, len(series)))
    for first in range(0, len(series), width):
        rows = series[steps := slice(first, first + width)]
        by_bus = whole_range(draws.planes(rows), draws.error(rows, 0 * rows), shunts, window)
        drawn[:_FED_IN, :, steps] = by_bus.sum(axis=2)
        drawn[_FED_IN, :, steps] = np.minimum(by_bus[0], 0).sum(axis=1)
    return drawn


def _ceilings(grid: Grid, transformers: list[_Transformer], drawn: Floats) -> list[Floats]:
    """By step, the highest v of each busbar. Losses only add to what a transformer carries."""
    p, q = drawn[_LEAST if len(transformers) == 1 else _FED_IN]
    ceilings = []
    for busbar, z, no_load, _ in transformers:
        limit = limit_window(grid)[1, busbar].min()
        current = (np.maximum(p, 0) ** 2 + np.maximum(q, 0) ** 2) / limit
        highest = no_load - 2 * (z.real * p + z.imag * q) - abs(z) ** 2 * current
        ceilings.append(highest.clip(min(0.01, limit), limit))
    return ceilings


def _least_losses(
    transformers: list[_Transformer], ceilings: list[Floats], drawn: Floats
) -> tuple[Floats, Floats]:
    """By step: their loss and that at their busbars, and half the one price π that proves it.

    A transformer that delivers S, with g at its busbar, loses r l + g v. By the voltage drop, that
    is at least ω |S|² + g (no_load - 2 z·S), with ω = (r - g |z|²) / ceiling.
    """
    middle, error = (drawn[_LEAST] + drawn[_MOST]) / 2, (drawn[_MOST] - drawn[_LEAST]) / 2
    pairs = zip(transformers, ceilings, strict=True)
    omega = np.array([(t.z.real - t.conductance * abs(t.z) ** 2) / high for t, high in pairs])
    pull = np.array(
        [[[t.conductance * t.z.real], [t.conductance * t.z.imag]] for t in transformers]
    )
    price = (middle - (pull / omega[:, np.newaxis]).sum(axis=0)) / (1 / omega).sum(axis=0)
    losses = 2 * (price * middle - abs(price) * error).sum(axis=0)
    losses -= (np.square(price + pull).sum(axis=1) / omega).sum(axis=0)
    return losses + sum(t.conductance * t.no_load for t in transformers), price


def _share(price: Floats, r: Floats, x: Floats) -> float:
    """What is left of the loss in these lines, after all that it can save their transformers."""
    if np.any((r == 0) & (x > 0)):
        return -np.inf
    steepest = np.max(x[r > 0] / r[r > 0], initial=0)
    return 1 + 2 * min(0.0, float(np.min(price[0] + steepest * np.minimum(price[1], 0))))
