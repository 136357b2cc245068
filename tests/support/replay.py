"""A switching order replayed in pandapower, one switch at a time. It uses only the schedule."""

import copy
import math
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph, unsupplied_buses

TABLES = {"line": "l", "trafo": "t"}
CHARGING_A = 10  # that a disconnector may break


class State(NamedTuple):
    off: frozenset
    excess: dict  # by kind of limit and element; None without a load flow
    loss_kw: float
    ampere: dict  # by table


class Replay:
    """For a net whose labels are its indices, and that has the switches that the order names."""

    def __init__(self, net, vmin=0.9, vmax=1.1):
        self.net, self._known = copy.deepcopy(net), {}
        self._closed = net.switch["closed"].copy()
        self._low = net.bus.get("min_vm_pu", vmin) + np.zeros(len(net.bus))
        self._high = net.bus.get("max_vm_pu", vmax) + np.zeros(len(net.bus))
        self._running = net.sgen["in_service"].copy()
        self.today = self.state()

    def state(self):
        net = self.net
        tables = net.switch["closed"], net.sgen["in_service"], net.ext_grid["in_service"]
        key = b"".join(cells.to_numpy(bool).tobytes() for cells in tables)
        if key not in self._known:
            self._known[key] = self._solved()
        return self._known[key]

    def _solved(self):
        net = self.net
        if not net.ext_grid["in_service"].any():
            return State(frozenset(net.bus.index), {}, 0.0, None)
        try:
            pp.runpp(net, calculate_voltage_angles=True, init="dc", numba=False, tolerance_mva=1e-9)
        except pp.LoadflowNotConverged:
            return State(frozenset(unsupplied_buses(net)), None, math.nan, None)
        v_pu = net.res_bus["vm_pu"]
        beyond = {"vmin": self._low - v_pu, "vmax": v_pu - self._high}
        for table in TABLES:
            allowed = net[table].get("max_loading_percent", 100)
            beyond[table] = net[f"res_{table}"]["loading_percent"] / allowed - 1
        excess = {
            (kind, at): x for kind, all_ in beyond.items() for at, x in all_[all_ > 1e-7].items()
        }
        loss_kw = 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())
        ampere = {"line": 1000 * net.res_line["i_ka"], "trafo": 1000 * net.res_trafo["i_lv_ka"]}
        return State(frozenset(net.bus.index[v_pu.isna()]), excess, loss_kw, ampere)

    def reset(self):
        self.net.switch["closed"] = self._closed.copy()
        self.net.sgen["in_service"] = self._running.copy()
        self.net.ext_grid["in_service"] = True

    def is_as_today(self):
        return self.net.switch["closed"].equals(self._closed) and self.state() is self.today

    def is_dead(self, line):
        """Whether no closed path leads from its conductor to a source."""
        switches, off = self.net.switch, self.state().off
        opened = switches.query(f"et == 'l' and element == {line} and not closed")["bus"]
        ends = set(self.net.line.loc[line, ["from_bus", "to_bus"]])
        return ends - set(opened) <= off

    def trip(self, line):
        """Open the first breaker on the way from the line to a source, and the plants behind."""
        net, switches = self.net, self.net.switch
        of_lines = switches[switches["et"] == "l"]
        breakers = of_lines[(of_lines["type"] == "CB") & of_lines["closed"]]
        opened = of_lines.query(f"element == {line} and not closed")["bus"]
        graph, ends = create_nxgraph(net), set(net.line.loc[line, ["from_bus", "to_bus"]])
        paths = nx.multi_source_dijkstra_path(graph, set(net.ext_grid["bus"]), weight=lambda *_: 1)
        path = min((paths[bus] for bus in ends - set(opened)), key=len)
        passed = [(line, path[-1])]
        for near, far in pairwise(path[::-1]):
            at = [index for table, index in graph[near][far] if table == "line"]
            passed += [(index, bus) for index in at for bus in (near, far)]
        found = {(one.element, one.bus): one.Index for one in breakers.itertuples()}
        tripped = [found[end] for end in passed if end in found][:1]
        switches.loc[tripped, "closed"] = False
        off = self.state().off
        net.sgen["in_service"] &= ~net.sgen["bus"].isin(off)
        return tripped, off

    def operate(self, operation):
        net, closes = self.net, operation["action"] == "close"
        if operation["device"] == "source":
            net.ext_grid.loc[net.ext_grid["bus"] == int(operation["bus"]), "in_service"] = closes
            return
        (switch,) = net.switch.index[net.switch["name"] == operation["name"]]
        et, element = net.switch.loc[switch, ["et", "element"]]
        assert operation["bus"] in (None, str(net.switch.at[switch, "bus"]))
        before = self.state()
        net.switch.at[switch, "closed"] = closes
        if net.switch.at[switch, "type"] == "DS":
            loaded, after = self.state() if closes else before, self.state()
            table = {"l": "line", "t": "trafo"}.get(et)
            assert not (table and loaded.ampere[table][element] > CHARGING_A), operation
            assert not set(net.load["bus"]) & (before.off ^ after.off), operation

    def follow(self, steps):
        """Carry out these rows. Each must say who is interrupted, and if a limit gets worse."""
        for step in steps.to_dict("records"):
            states = [self.state()]
            for operation in step["switch_operations"]:
                assert not operation["name"] or operation["name"] in step["instruction"]
                self.operate(operation)
                states.append(self.state())
            before, *between, after = states
            if self._is_worse(after):
                assert step["within_limits"] is False or step["parallel_within_limits"] is False, (
                    step
                )
            elif not after.excess:
                assert step["within_limits"] is not False, step
            if not math.isnan(step["loss_kw"]):
                assert math.isclose(step["loss_kw"], after.loss_kw, rel_tol=1e-5, abs_tol=1e-6), (
                    step
                )
            if any(map(self._is_worse, between)):
                assert "outside" in step["remark"] or "in between" in step["remark"], step
            dropped = set().union(*(state.off for state in between)) - before.off - after.off
            assert set(step["interrupted_buses"]) == set(map(str, dropped)), step
            assert step["break_first"] or not dropped or not (step["close"] and step["open"]), step

    def _is_worse(self, state):
        today = self.today.excess
        return state.excess is None or any(
            excess > today.get(limit, 0) + 1e-6 for limit, excess in state.excess.items()
        )


def replay_outage(replay, result, line):
    """Of `restore` for a line, after a fault or for planned work."""
    replay.reset()
    schedule, stage = result.schedule, result.schedule["stage"]
    if not result.zone.planned:
        tripped, off = replay.trip(line)
        assert set(result.zone.tripped_buses) == set(map(str, off))
    replay.follow(schedule[stage != "return"])
    assert replay.is_dead(line)
    assert set(map(str, replay.state().off)) == set(result.unsupplied_buses)
    assert math.isclose(replay.state().loss_kw, result.loss_kw, rel_tol=1e-5)
    if result.zone.planned:
        assert not schedule["unsupplied_kw"].max() > result.unsupplied_kw + 1e-6
        replay.follow(schedule[stage == "return"])
        assert replay.is_as_today()
    else:
        for switch in replay.net.switch.loc[tripped].itertuples():
            is_to_stay = str(switch.element) in result.open
            assert switch.closed or is_to_stay
