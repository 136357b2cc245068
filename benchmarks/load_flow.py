"""The sweep beside pandapower and power-grid-model, on random feeders of growing size."""

import time

import numpy as np

import tiepoint
from tiepoint.formulations.statement import parse_problem
from tiepoint.validation.flows import loss_and_excess

SIZES = (1_000, 10_000, 100_000)
_KV = 20.0
_FEEDER_BUSES = 250


def random_network(buses: int) -> tiepoint.Network:
    """Feeders of equal size on one source, so that every size needs as many iterations."""
    rng = np.random.default_rng(0)
    nodes = [tiepoint.Bus("0", _KV, source=True)]
    lines = []
    for bus in range(1, buses):
        depth = (bus - 1) % _FEEDER_BUSES
        parent = bus - int(rng.integers(1, min(depth, 6) + 1)) if depth else 0
        nodes.append(tiepoint.Bus(str(bus), _KV, rng.uniform(10, 50), rng.uniform(0, 20)))
        lines.append(tiepoint.Branch(str(bus), str(parent), str(bus), *rng.uniform(0.02, 0.1, 2)))
    return tiepoint.Network(nodes, lines)


def measure_load_flows() -> list[dict]:
    """Each solves a network that is already in its own form, for all voltages and losses."""
    rows = []
    for buses in SIZES:
        network = random_network(buses)
        row, losses_kw = {"buses": buses}, []
        for name, prepare in (("sweep", _sweep), ("pandapower", _pandapower), ("pgm", _grid_model)):
            solve = prepare(network)
            losses_kw.append(solve())
            row[name] = min(_seconds(solve) for _ in range(7))
        if np.ptp(losses_kw) > 1e-5 * losses_kw[0]:
            raise SystemExit(f"The load flows disagree: {losses_kw}")
        rows.append(row)
    return rows


def _seconds(call) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _sweep(network):
    problem = parse_problem(network, {})
    return lambda: loss_and_excess(problem.grid, problem.present)[0]


def _pandapower(network):
    import pandapower

    net = tiepoint.to_pandapower(network)

    def solve():
        pandapower.runpp(net, init="flat", voltage_depend_loads=False)
        return 1000 * net.res_line.pl_mw.sum()

    return solve


def _grid_model(network):
    from power_grid_model import PowerGridModel, initialize_array

    def table(kind, first_id, count, **columns):
        rows = initialize_array("input", kind, count)
        rows["id"] = first_id + np.arange(count)
        for name, values in columns.items():
            rows[name] = values
        return rows

    buses, lines, count = network.buses, network.branches, len(network.buses)
    wiring = {
        "from_node": [int(line.from_bus) for line in lines],
        "to_node": [int(line.to_bus) for line in lines],
        "r1": [line.r_ohm for line in lines],
        "x1": [line.x_ohm for line in lines],
    }
    demand = {
        "p_specified": [1000 * bus.p_kw for bus in buses],
        "q_specified": [1000 * bus.q_kvar for bus in buses],
    }
    model = PowerGridModel(
        {
            "node": table("node", 0, count, u_rated=1000 * _KV),
            "line": table(
                "line", count, count - 1, from_status=1, to_status=1, c1=0, tan1=0, **wiring
            ),
            "sym_load": table(
                "sym_load", 2 * count, count, node=range(count), status=1, type=0, **demand
            ),
            "source": table("source", 3 * count, 1, node=0, status=1, u_ref=1.0, sk=1e20),
        }
    )

    def solve():
        # Its quickest exact method on a radial network.
        flows = model.calculate_power_flow(
            calculation_method="iterative_current", output_component_types=["node", "line"]
        )["line"]
        return float((flows["p_from"] + flows["p_to"]).sum()) / 1000

    return solve
