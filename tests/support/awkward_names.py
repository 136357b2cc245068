"""A feeder whose every label would run as code somewhere, if it were not kept as text."""

from tiepoint import Branch, Bus, Network

SCRIPT = "<script>alert(1)</script>"
FORMULA = "=1+1"
BUSES = ("@SUM(A1)", '"><i id=x>', "$\\frac$", FORMULA, SCRIPT, "变电站")
BRANCHES = ("</svg><b>", "+1+1", "{{7*7}}", "</style>", "</title>&amp;", "=A1")


def awkward_feeder():
    """A ring, badly opened. The best plan closes the last branch and opens an earlier one."""
    buses = [Bus(name, 11, 400 * at, 150 * at, source=at == 0) for at, name in enumerate(BUSES)]
    branches = [
        Branch(name, BUSES[at], BUSES[(at + 1) % 6], 0.4, 0.3, closed=at < 5, imax_a=400)
        for at, name in enumerate(BRANCHES)
    ]
    return Network(buses, branches, name=SCRIPT)
