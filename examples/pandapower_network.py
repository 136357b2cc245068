"""Reconfigure a pandapower net, take the plan back, and let pandapower confirm the loss."""

import pandapower
import pandapower.networks

import tiepoint


def loss_kw(net: pandapower.pandapowerNet) -> float:
    """Lines and transformers, by pandapower's own load flow."""
    pandapower.runpp(net, numba=False)
    return 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())


net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
result = tiepoint.solve(net, all_switchable=True, report="cigre_mv.html")
print(f"{result.status}: close {', '.join(result.to_close)}; open {', '.join(result.to_open)}")

planned = tiepoint.to_pandapower(result)  # a copy of `net`, with the plan applied
print(f"Tiepoint:   {result.before.loss_kw:.3f} kW before, {result.loss_kw:.3f} kW after")
print(f"pandapower: {loss_kw(net):.3f} kW before, {loss_kw(planned):.3f} kW after")
print("The report is in cigre_mv.html.")
assert abs(loss_kw(planned) - result.loss_kw) < 1e-3
