"""The usual big-M MISOCP of the literature, straight into SCIP.

Binary line states with a parent indicator for each direction (Jabr, Singh and Pal 2012), on
the branch flow model with big-M voltage equations (Taylor and Hover 2012). To be fair to it,
it is scaled to the feeder's load, its big-Ms are small, and no voltage may exceed the source's
where nothing injects. It covers constant-power loads, ratings and DG at unity power factor.
"""

import math
import time

import numpy as np
from pyscipopt import Model, quicksum

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.model.grid import is_monotone
from tiepoint.model.plan import dg_plan
from tiepoint.model.problem import Problem
from tiepoint.validation.evaluate import evaluate

_LOSS_ALLOWANCE = 1.2  # a flow is at most this times all the load and generation


def solve_textbook(problem: Problem, gap: float, limit_s: float) -> dict:
    """Status, the exact loss of SCIP's plan, its bound, and the seconds with model building."""
    started, grid, model = time.perf_counter(), problem.grid, Model()
    model.hideOutput()
    model.setParam("limits/gap", gap)
    model.setParam("limits/time", limit_s)
    sizes = _add_dg(model, problem)
    closed = _add_network(model, problem, sizes)
    model.optimize()
    seconds, value_kw = time.perf_counter() - started, None
    if model.getNSols():
        dg = np.zeros(len(grid.source), complex)
        dg[list(sizes)] = [max(0, round(model.getVal(size), 7)) for size in sizes.values()]
        states = np.array([model.getVal(state) > 0.5 for state in closed])
        plan = evaluate(problem, dg_plan(states, dg))
        value_kw = plan.cost if plan.cost < math.inf else None
    proved = model.getStatus() in ("optimal", "gaplimit")
    return {"proved": proved, "value": value_kw, "bound": model.getDualbound(), "seconds": seconds}


def _add_dg(model: Model, problem: Problem) -> dict:
    rules, sizes, built = dg_rules(problem), {}, []
    for bus in rules.candidates if rules else ():
        sizes[bus] = model.addVar(ub=rules.max_kw / problem.grid.base_kva)
        built.append(model.addVar(vtype="B"))
        model.addCons(sizes[bus] <= rules.max_kw / problem.grid.base_kva * built[-1])
    if rules:
        model.addCons(quicksum(built) <= rules.units)
    return sizes


def _add_network(model: Model, problem: Problem, sizes: dict) -> list:
    grid, buses = problem.grid, range(len(problem.grid.source))
    load = grid.load_power - grid.generation
    dg_most = dg_rules(problem).units * dg_rules(problem).max_kw / grid.base_kva if sizes else 0
    most_p = _LOSS_ALLOWANCE * max(abs(load.real).sum(), dg_most)
    most_q = _LOSS_ALLOWANCE * abs(load.imag).sum() + 0.1 * most_p
    top = grid.source_voltage[grid.source].max() if is_monotone(grid) and not sizes else math.inf
    low = np.where(grid.source, grid.source_voltage, grid.vmin) ** 2
    high = np.where(grid.source, grid.source_voltage, np.minimum(grid.vmax, top)) ** 2
    v = [model.addVar(lb=low[bus], ub=high[bus]) for bus in buses]
    p_in, q_in, parents = ([[] for _ in buses] for _ in range(3))
    closed, losses = [], []
    for k, (i, j, z) in enumerate(zip(grid.from_bus, grid.to_bus, grid.z, strict=True)):
        state = model.addVar(vtype="B")
        if not problem.switchable[k]:
            model.addCons(state == int(problem.present[k]))
        down, up = model.addVar(vtype="B"), model.addVar(vtype="B")
        most_l = min((most_p**2 + most_q**2) / low[i], grid.imax[k] ** 2)
        p, q = model.addVar(lb=-most_p, ub=most_p), model.addVar(lb=-most_q, ub=most_q)
        current = model.addVar(ub=most_l)
        model.addCons(down + up == state)
        for flow, most in ((p, most_p), (-p, most_p), (q, most_q), (-q, most_q), (current, most_l)):
            model.addCons(flow <= most * state)
        mismatch = v[i] - v[j] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current
        model.addCons(mismatch <= (high[i] - low[j]) * (1 - state))
        model.addCons(mismatch >= (low[i] - high[j]) * (1 - state))
        model.addCons(p * p + q * q <= current * v[i])
        for sums, at_from, at_to in (
            (p_in, -p, p - z.real * current),
            (q_in, -q, q - z.imag * current),
            (parents, up, down),
        ):
            sums[i].append(at_from)
            sums[j].append(at_to)
        closed.append(state)
        losses.append(z.real * grid.base_kva * current)
    for bus in buses:
        model.addCons(quicksum(parents[bus]) == (0 if grid.source[bus] else 1))
        if not grid.source[bus]:
            model.addCons(quicksum(p_in[bus]) + sizes.get(bus, 0) == load[bus].real)
            model.addCons(quicksum(q_in[bus]) == load[bus].imag)
    model.setObjective(quicksum(losses))
    return closed
