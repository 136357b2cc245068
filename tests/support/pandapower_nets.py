"""Seeded pandapower nets with random settings, and the comparison of a flow with `runpp`."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

SIDES = ("hv", "mv", "lv")
# What a note must say to excuse a difference in everything.
EXCUSES = ("result differs.", "losses and voltages differ from runpp's")
OPTIONS = {
    "trafo_model": ["pi"],
    "trafo_loading": ["power"],
    "trafo3w_losses": ["mv", "lv", "star"],
    "switch_rx_ratio": [0.5],
    "consider_line_temperature": [True],
    "voltage_depend_loads": [False],
    "calculate_voltage_angles": [False],
    "neglect_open_switch_branches": [True],
    "enforce_p_lims": [True],
    "enforce_q_lims": [True],
}
_empty = cache(pp.create_empty_network)


def random_net(seed):
    """A 110/20 kV substation and its feeders, with ties and a random choice of everything else."""
    return _Draw(seed).net


class _Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 10])
        self.between = lambda low, high: round(float(self.rng.uniform(low, high)), 6)
        self.net = net = copy.deepcopy(_empty())
        net.f_hz, net.sn_mva = self.pick(50, 60), self.pick(1, 10, 100)
        net.user_pf_options = {
            name: self.pick(*values) for name, values in OPTIONS.items() if self.odds(0.12)
        }
        self.steps, self.shift = [], self.pick(0, 150, 30)
        self.high, *self.feeder = [self.bus(kv) for kv in [110] + [20] * self.pick(4, 5, 7)]
        self.sites = list(self.feeder)
        if self.odds(0.15):
            pp.create_gen(net, self.high, 1, vm_pu=self.between(1, 1.03), slack=True)
        else:
            pp.create_ext_grid(net, self.high, self.between(1, 1.03), self.pick(0, 20))
        self.substation()
        for at, bus in enumerate(self.feeder[1:], 1):
            self.link(self.pick(*self.feeder[:at]), bus)
        for _ in range(2):
            self.line(*self.rng.choice(self.feeder, 2, replace=False), closed=self.odds(0.1))
        self.fringes()
        self.injections()
        if self.steps:
            net["trafo_characteristic_table"] = pd.DataFrame(self.steps)
        if self.odds(0.4):
            net.switch["switchable"] = self.rng.random(len(net.switch)) < 0.7

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def odds(self, share):
        return bool(self.rng.random() < share)

    def bus(self, kv, **more):
        index = max(self.net.bus.index, default=0) + self.pick(1, 1, 5)
        return pp.create_bus(self.net, kv, index=index, **more)

    def switch(self, bus, element, et, closed=True, **more):
        in_ka = self.pick(np.nan, np.nan, self.between(0.05, 1))
        pp.create_switch(self.net, bus, element, et, closed=closed, in_ka=in_ka, **more)

    def substation(self):
        low = self.feeder[0]
        if self.odds(0.4):
            return self.three_windings(low)
        self.transformer(self.high, low, 25, self.shift)
        if self.odds(0.3):  # in parallel, or a spare
            self.transformer(self.high, low, 16, self.shift, closed=self.odds(0.6))
        return None

    def tap(self, sides, leakage, changer="tap"):
        kind = self.pick("Ratio", "Ratio", "Symmetrical", "Ideal", None)
        degrees = self.pick(np.nan, 0.0, self.between(1, 60))
        cells = {
            "side": self.pick(*sides),
            "neutral": self.pick(0, 1),
            "pos": self.pick(-2, -1, 0, 2, 3),
            "changer_type": kind,
            "step_degree": degrees / 100 if kind == "Ideal" else degrees,
            "step_percent": np.nan if kind == "Ideal" and degrees > 0 else self.between(0.5, 1.5),
        }
        if kind == "Ideal" and len(sides) == 3:  # which runpp cannot put at a star point
            cells |= {"changer_type": "Ratio", "step_percent": 1.0}
        cells = {f"{changer}_{name}": cell for name, cell in cells.items()}
        if leakage and self.odds(0.2):
            cells |= {"tap_dependency_table": True, "id_characteristic_table": len(self.steps)}
            ratio = {"voltage_ratio": self.between(0.97, 1.03), "angle_deg": self.between(-1, 1)}
            step = {"id_characteristic": len(self.steps), "step": cells["tap_pos"], **ratio}
            self.steps.append(step | {name: 1.1 * cell for name, cell in leakage.items()})
        return cells

    def transformer(self, high, low, mva, shift, closed=True):
        hv_kv, lv_kv = self.net.bus.vn_kv[[high, low]]
        leakage = {"vk_percent": self.between(4, 12), "vkr_percent": self.between(0.2, 1.2)}
        index = pp.create_transformer_from_parameters(
            *(self.net, high, low, mva),
            vn_hv_kv=hv_kv * self.pick(1, 1, 1.05),
            vn_lv_kv=lv_kv * self.pick(1, 1, 1.05),
            pfe_kw=mva * self.between(0, 2),
            i0_percent=self.between(0, 1),
            shift_degree=shift,
            parallel=self.pick(1, 1, 2),
            df=self.pick(1, 0.8),
            max_loading_percent=self.pick(np.nan, 80, 120),
            leakage_resistance_ratio_hv=self.pick(0.5, 0.2),
            leakage_reactance_ratio_hv=self.pick(0.5, 0.7),
            **leakage,
            **self.tap(("hv", "lv"), leakage),
            **(self.tap(("hv", "lv"), None, "tap2") if self.odds(0.2) else {}),
        )
        for bus, state in zip(self.rng.permutation([high, low]), (closed, True), strict=True):
            if not state or self.odds(0.6):
                self.switch(bus, index, "t", state)

    def three_windings(self, middle):
        low = self.bus(10, in_service=self.odds(0.9))
        vk = {f"vk_{side}_percent": self.between(8, 12) for side in SIDES}
        vk |= {f"vkr_{side}_percent": self.between(0.25, 0.36) for side in SIDES}
        index = pp.create_transformer3w_from_parameters(
            *(self.net, self.high, middle, low),
            *(self.pick(110, 115), self.pick(20, 21), self.pick(10, 10.5)),
            *(40, self.pick(25, 40), self.pick(16, 25, 25, 25)),
            pfe_kw=self.between(0, 40),
            i0_percent=self.between(0, 1),
            shift_mv_degree=self.shift,
            shift_lv_degree=self.pick(0, 150),
            tap_at_star_point=self.odds(0.4),
            max_loading_percent=self.pick(np.nan, 80),
            **vk,
            **self.tap(SIDES, vk),
        )
        if self.odds(0.2):
            self.net.trafo3w["loss_side"] = self.pick(*SIDES)
        fed = self.odds(0.7)
        self.sites += [low] * fed
        for bus, closed in ((self.high, True), (middle, True), (low, fed)):
            if not closed or self.odds(0.5):
                pp.create_switch(self.net, bus, index, "t3", closed=closed)

    def link(self, start, end):
        if self.odds(0.15):
            self.switch(start, end, "b", z_ohm=self.pick(0, 0, 0.3))
        elif self.odds(0.1):
            shunts = {"gf_pu": 1e-4, "bf_pu": -2e-3, "gt_pu": 0.0, "bt_pu": 1e-3}
            pp.create_impedance(self.net, start, end, 0.01, self.between(0.01, 0.05), 10, **shunts)
        else:
            for _ in range(1 + self.odds(0.1)):
                self.line(*self.rng.permutation([start, end]))

    def line(self, start, end, closed=True):
        in_service = closed or self.odds(0.8)
        index = pp.create_line_from_parameters(
            *(self.net, start, end, self.between(0.3, 4)),
            *(self.between(0.1, 0.6), self.between(0.1, 0.4), self.pick(0, 10, 300)),
            max_i_ka=self.between(0.2, 0.5),
            g_us_per_km=self.pick(0, 2),
            df=self.pick(1, 0.7),
            parallel=self.pick(1, 1, 2),
            max_loading_percent=self.pick(np.nan, 60),
            temperature_degree_celsius=self.pick(20, 70),
            alpha=self.pick(0.004, 0.0039),
            in_service=in_service,
        )
        states = (closed or not in_service, closed or self.odds(0.7))
        for bus, state in zip(self.rng.permutation([start, end]), states, strict=True):
            if not state or self.odds(0.7):
                self.switch(bus, index, "l", state)

    def fringes(self):
        """A low-voltage bus, and branches that lead to buses without supply."""
        if self.odds(0.5):
            self.transformer(self.pick(*self.feeder), low := self.bus(0.4), 0.63, 150)
            pp.create_load(self.net, low, self.between(0.1, 0.5), 0.05)
        if self.odds(0.25):
            end = self.bus(20, in_service=self.odds(0.5))
            self.line(self.pick(*self.feeder), end, closed=self.odds(0.5))
        if self.odds(0.25):
            end = self.bus(0.4, in_service=self.odds(0.5))
            self.transformer(self.pick(*self.feeder), end, 0.4, 150, closed=self.odds(0.4))

    def injections(self):
        net, size = self.net, lambda: self.between(0.05, 0.6)
        shares = {"const_z_p_percent": 30, "const_i_p_percent": 20, "const_i_q_percent": 90}
        dependent = self.odds(0.3)
        makers = [
            lambda bus, **more: pp.create_sgen(
                net, bus, size(), -size(), max_p_mw=0.3, min_q_mvar=-0.2, **more
            ),
            lambda bus, **more: pp.create_storage(net, bus, size() - 0.3, 1, size(), **more),
            lambda bus, **more: pp.create_motor(
                net, bus, size(), 0.8, efficiency_percent=90, loading_percent=70, **more
            ),
            lambda bus, **more: pp.create_asymmetric_load(
                net, bus, size(), size(), 0, size(), 0, 0.1, **more
            ),
            lambda bus, **more: pp.create_asymmetric_sgen(net, bus, 0, size(), 0.1, 0.05, **more),
            lambda bus, scaling, **more: pp.create_ward(net, bus, size(), 0.1, 0.1, -0.2, **more),
            lambda bus, scaling, **more: pp.create_shunt(
                net, bus, -size(), 0.01, net.bus.vn_kv[bus] * 1.05, self.pick(0, 2), 3, **more
            ),
        ]
        for bus in self.sites:
            alone = dependent and self.odds(0.3)
            more = shares if alone else {}
            pp.create_load(net, bus, 2 * size(), size(), scaling=self.pick(1, 0.6), **more)
            for make in makers:
                if self.odds(0.02 if alone else 0.15):
                    make(bus, scaling=self.pick(1, 0.5), in_service=self.odds(0.85))


def compare(flow, net, notes=()):
    """Assert that `runpp` gives the flow. False where a note says that it does not."""
    notes = (*flow.notes, *notes)
    if any(excuse in note for excuse in EXCUSES for note in notes):
        return False
    pp.runpp(net, numba=False, tolerance_mva=1e-8 / net.sn_mva, max_iteration=50)
    tables = (net.res_line, net.res_trafo, net.res_trafo3w, net.res_impedance)
    loss_mw = sum(table.pl_mw.sum() for table in tables)
    if len(resistive := net.res_switch[(net.switch.z_ohm > 0) & (net.switch.et == "b")]):
        loss_mw += (resistive.p_from_mw + resistive.p_to_mw).sum()
    assert flow.loss_kw == pytest.approx(1000 * loss_mw, rel=1e-5)
    buses = flow.buses[flow.buses["bus"].str.isdigit() & (flow.buses["v_pu"] > 0)]
    theirs = net.res_bus.loc[buses["bus"].astype(int)]
    assert buses["v_pu"].to_numpy() == pytest.approx(theirs.vm_pu.to_numpy(), abs=1e-6)
    turn = (buses["angle_deg"].to_numpy() - theirs.va_degree.to_numpy() + 180) % 360 - 180
    assert turn == pytest.approx(0, abs=1e-4) or len(buses) == 1  # runpp puts a lone source at 0
    ours = flow.branches.set_index("branch")["loading"]
    ours = ours.groupby(ours.index.str.replace(r":.*", "", regex=True)).max()
    by_power = any("Transformers are rated by current" in note for note in notes)
    loadings = _loadings(net)
    for label, loading in ours.dropna().items():
        their = max(loadings.get(member, np.nan) for member in label.split("+"))
        if not ((by_power and "trafo" in label) or np.isnan(their)):
            assert loading == pytest.approx(their, rel=1e-4, abs=1e-6), label
    lost = {label for label, their in loadings.items() if their > 1e-4}  # 99999 kA is no limit
    lost -= {member for label in ours.dropna().index for member in label.split("+")}
    unrated = [note for note in notes if note.endswith("It is not rated.")]
    assert all(any(label in note for note in unrated) for label in lost), lost
    return True


def _loadings(net):
    """By label, the share of what is allowed: of the element, or of a switch that it has."""
    loadings = {}
    for table, prefix in (("line", ""), ("trafo", "trafo"), ("trafo3w", "trafo3w")):
        allowed = net[table].get("max_loading_percent", pd.Series(np.nan, net[table].index))
        percent = net[f"res_{table}"].loading_percent
        if table == "trafo3w":  # which runpp leaves blank if the lv winding is dead
            own, result = net.trafo3w, net.res_trafo3w
            windings = [
                result[f"i_{side}_ka"] * own[f"vn_{side}_kv"] / own[f"sn_{side}_mva"]
                for side in SIDES
            ]
            percent = percent.fillna(100 * 3**0.5 * pd.concat(windings, axis=1).max(axis=1))
        shares = percent / allowed.fillna(100)
        loadings |= {f"{prefix}{index}": share for index, share in shares.fillna(0).items()}
    for index, switch in net.switch[net.switch.in_ka > 0].iterrows():
        label = {"l": f"{switch.element}", "t": f"trafo{switch.element}"}.get(switch.et)
        ka = net.res_switch.i_ka[index]
        if switch.et == "l":  # an open one too, which Tiepoint holds to the charging current
            ka = net.res_line.i_ka[switch.element]
        if not np.isnan(ka):
            label = label or f"switch{index}"
            loadings[label] = max(loadings.get(label, 0), ka / switch.in_ka)
    return loadings
