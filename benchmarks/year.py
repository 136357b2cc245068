"""A SimBench year: its load flow beside power-grid-model's and pandapower's, and its solves."""

import copy
import json
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tiepoint
from benchmarks.measure import _peak_mb
from tiepoint.api.inputs import read_problem
from tiepoint.graph.forest import Forest
from tiepoint.model.plan import GridPlan
from tiepoint.validation.evaluate import evaluate

GRID = "1-MV-rural--0-sw"
SOLVED_GRIDS = (GRID, "1-MV-semiurb--0-sw", "1-MV-urban--0-sw")
_WIDE_LIMITS = {"vmin": 0.9, "vmax": 1.1}
_SOLVE = {"time_limit": 600, "gap": 0.001}
_SAMPLE_STEPS = 288  # for pandapower, spread evenly over the year
_AGREEMENT = 1e-5
_RUNS = 3


def measure_year(net=None) -> dict:
    """Each has the grid and the series in memory, in its own form, and uses one core."""
    import simbench

    net = simbench.get_simbench_net(GRID) if net is None else net
    problem = read_problem(net, {"profiles": "case"})
    network = replace(problem.network, origin=None)
    year = problem.profile.take(np.flatnonzero(problem.profile.hours))
    powers_mw = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    periods = tiepoint.flow(network, profiles=year, meshed=True).periods

    peers, sample = {}, np.linspace(0, len(year) - 1, _SAMPLE_STEPS).astype(int)
    for name, ours, run in (
        ("pgm", periods["loss_kw"], lambda: grid_model_year(network, net, powers_mw)),
        ("pandapower", periods["vmin_pu"][sample], lambda: _time_series(net, powers_mw, sample)),
    ):
        seconds, theirs = run()
        difference = float(np.max(abs(theirs / ours.to_numpy() - 1)))
        if not difference < _AGREEMENT:
            raise SystemExit(f"{name} disagrees on a step by {difference:.1e}")
        peers[name] = {"steps": len(theirs), "seconds": seconds, "difference": difference}
    return {
        "grid": GRID,
        "buses": len(network.buses),
        "loss_mwh": float(periods["loss_mwh"].sum()),
        "tiepoint": [_in_own_process(network, year, times) for times in (1, 10)],
        **peers,
    }


def measure_solve(grid: str, net=None) -> dict:
    """With the net's load cases: at its own voltage limits, or else at wide ones."""
    import simbench

    net = simbench.get_simbench_net(grid) if net is None else net
    problem = read_problem(net, {"profiles": "case"})
    network = replace(problem.network, origin=None)
    run = _in_own_process(network, problem.profile, "solve")
    if run["open"] is None:
        raise SystemExit(f"{grid} has no plan")
    lines = tuple(replace(line, closed=line.id not in run["open"]) for line in network.branches)
    powers_mw = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    _, theirs_kw = grid_model_year(replace(network, branches=lines), net, powers_mw)
    theirs_mwh = float(problem.profile.hours[: len(theirs_kw)] @ theirs_kw) / 1000
    if not (difference := abs(theirs_mwh / run["loss_mwh"] - 1)) < _AGREEMENT:
        raise SystemExit(f"power-grid-model disagrees on the energy of {grid} by {difference:.1e}")
    return {"grid": grid, "buses": len(network.buses), **run, "difference": difference}


def _solve(network, profile) -> dict:
    # Loading the compiled code is start-up, which is reported on its own.
    tiepoint.solve("baran33", profiles=pd.DataFrame({"load": np.linspace(0.5, 1, 99)}), gap=0.05)
    for limits in ({}, _WIDE_LIMITS):
        result = tiepoint.solve(network, profiles=profile, **_SOLVE, **limits)
        if result.status != "infeasible":
            break
    history = result.history
    gaps = 1 - history["bound"] / history["value"]
    reached_s = [history["seconds"][gaps <= gap] for gap in (0.01, 0.001)]
    return {
        "own_limits": not limits,
        "open": result.open,
        "loss_mwh": result.energy.loss_mwh,
        "before_loss_mwh": result.energy.before_loss_mwh,
        "seconds_to_gaps": [times.min() if len(times) else None for times in reached_s],
        "gap": result.gap,
        "seconds": result.seconds,
        "peak_mb": _peak_mb(),
    }


def _in_own_process(network, year, task: int | str) -> dict:
    """The task is "solve", or how many years of load flows to time."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "year.pickle")
        file.write_bytes(pickle.dumps((network, year)))
        command = [sys.executable, "-m", "benchmarks.year", str(file), str(task)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def _load_flows(network, year, times: int) -> dict:
    profile = year.take(np.tile(np.arange(len(year)), times))
    # A problem remembers its last load flows, so each run gets one of its own.
    problems = [read_problem(network, {"profiles": profile}) for _ in range(_RUNS)]
    present = problems[0].present
    calls = {
        "flow_seconds": lambda: tiepoint.flow(network, profiles=profile, meshed=True),
        "judge_seconds": lambda: evaluate(problems.pop(), GridPlan(present)),
    }
    seconds = {name: min(_timed(call)[0] for _ in range(_RUNS)) for name, call in calls.items()}
    return {"steps": len(profile), **seconds, "peak_mb": _peak_mb()}


def _timed(call):
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def grid_model_year(network, net, powers_mw) -> tuple[float, np.ndarray]:
    """Seconds, and each step's loss in kW. `powers_mw` are SimBench's absolute series.

    It has every advantage: closed switches are fused, each node has one net load, and only the
    voltages, the flows and the loadings come back.
    """
    from power_grid_model import PowerGridModel, initialize_array

    def table(kind, first_id, count, **columns):
        rows = initialize_array("input", kind, count)
        rows["id"] = first_id + np.arange(count)
        for name, values in columns.items():
            rows[name] = values
        return rows

    fused, lines = Forest(), [line for line in network.branches if line.r_ohm or line.x_ohm]
    for switch in network.branches:
        if switch.closed and not (switch.r_ohm or switch.x_ohm):
            fused.join(switch.from_bus, switch.to_bus)
    hosts = {fused.group(bus.id): bus for bus in network.buses}
    number = {group: at for at, group in enumerate(hosts)}
    node, count = {bus.id: number[fused.group(bus.id)] for bus in network.buses}, len(hosts)
    steps = len(powers_mw["load", "p_mw"])
    drawn = {"p_mw": np.zeros((steps, count)), "q_mvar": np.zeros((steps, count))}
    for kind, sign in (("load", 1), ("storage", 1), ("sgen", -1)):
        for index, row in net[kind][net[kind].in_service].iterrows():
            for column, total in drawn.items():
                stated = (
                    powers_mw[kind, column][index] if (kind, column) in powers_mw else row[column]
                )
                total[:, node[str(row.bus)]] += 1e6 * sign * row.scaling * np.asarray(stated)
    sources = [bus for bus in network.buses if bus.source]
    wiring = {
        "from_node": [node[line.from_bus] for line in lines],
        "to_node": [node[line.to_bus] for line in lines],
        "from_status": [line.closed or line.open_at == "to" for line in lines],
        "to_status": [line.closed or line.open_at == "from" for line in lines],
        "r1": [line.r_ohm for line in lines],
        "x1": [line.x_ohm for line in lines],
        "g1": [1e-6 * line.g_us for line in lines],
        "b1": [1e-6 * line.b_us for line in lines],
        "k": [line.ratio for line in lines],
    }
    held = {"node": [node[bus.id] for bus in sources], "u_ref": [bus.source_pu for bus in sources]}
    model = PowerGridModel(
        {
            "node": table("node", 0, count, u_rated=[1000 * bus.kv for bus in hosts.values()]),
            "sym_load": table("sym_load", count, count, node=range(count), status=1, type=0),
            "source": table("source", 2 * count, len(sources), status=1, sk=1e20, **held),
            "generic_branch": table("generic_branch", 3 * count, len(lines), theta=0, **wiring),
        }
    )

    def solve():
        # Its quickest exact method here.
        return model.calculate_power_flow(
            calculation_method="iterative_current",
            update_data={
                "sym_load": {"p_specified": drawn["p_mw"], "q_specified": drawn["q_mvar"]}
            },
            output_component_types={"node": ["u_pu"], "generic_branch": ["p_from", "p_to", "i_to"]},
        )["generic_branch"]

    seconds, flows = min((_timed(solve) for _ in range(3)), key=lambda run: run[0])
    return seconds, (flows["p_from"] + flows["p_to"]).sum(axis=1) / 1000


def _time_series(net, powers_mw, steps) -> tuple[float, np.ndarray]:
    """Seconds, and each step's lowest voltage. Its quickest mode gives no losses."""
    import simbench
    from pandapower.timeseries import OutputWriter, run_timeseries

    net = copy.deepcopy(net)
    simbench.apply_const_controllers(net, powers_mw)
    logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent")]
    for chosen in (steps[:2], steps):  # the first run compiles
        writer = OutputWriter(net, chosen.tolist(), output_path=None, log_variables=list(logged))
        seconds, _ = _timed(lambda at=chosen: run_timeseries(net, at.tolist(), verbose=False))
    return seconds, writer.output["res_bus.vm_pu"].min(axis=1).to_numpy()


if __name__ == "__main__":
    case, task = pickle.loads(Path(sys.argv[1]).read_bytes()), sys.argv[2]
    print(json.dumps(_solve(*case) if task == "solve" else _load_flows(*case, int(task))))
