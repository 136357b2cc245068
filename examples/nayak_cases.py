"""The four cases of Nayak (2014): the printed plan, the ant colony and the optimum."""

import tiepoint

# The paper's buses, and its limit on a unit. Without `dg_buses`, the colony takes the buses of
# highest loss sensitivity and the optimum is over all buses.
CASE_3 = {"dg_buses": "18,17,32", "dg_max_kw": 2000, "keep_switches": True}
CASE_4 = {"dg_buses": "33,32,31", "dg_max_kw": 2000}
CASES = [  # title, problem, and as printed: open branches, DG, loss in kW
    ("1: as built", {"keep_switches": True}, None, None, 202.67),
    ("2: switching", {}, "7,9,14,32,37", None, 136.30),
    ("3: DG", CASE_3, None, "18:108.2,17:580,32:1052", 96.34),
    ("4: switching and DG", CASE_4, "7,9,14,17,37", "33:257.2,32:178.2,31:664", 93.45),
]

print(f"{'Loss in kW':22}{'printed':>9}{'its plan':>10}{'hc-aco':>9}{'solver':>9}")
for title, problem, opened, dg, printed_kw in CASES:
    exact_kw = tiepoint.flow("baran33", open=opened, dg=dg).loss_kw
    result = tiepoint.compare("baran33", methods="hc-aco", vmax=1.05, time_limit=5, **problem)
    colony_kw, optimum = result.methods.at[0, "value"], result.optimum
    print(
        f"{title:22}{printed_kw:9.2f}{exact_kw:10.3f}{colony_kw:9.3f}{optimum.value:9.3f}"
        f"  {optimum.status}"
    )
