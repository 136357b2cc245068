"""Options take a name wherever they take a label, and say so where a text is both."""

import pandas as pd
import pytest

import tiepoint
from tests.support.named_ring import QUICK, named_ring
from tiepoint import Branch, Bus, InputError, Network

RING = named_ring()  # "Bus 4" has the label 8, and "Line 8" the label 7


def test_a_name_gives_what_its_label_gives():
    flow = tiepoint.flow(RING, open="Line 8", dg="Bus 4:100")
    assert (flow.open, flow.dg[0].bus) == (("7",), "8")
    assert list(tiepoint.hosting(RING, dg_buses="Bus 4,Bus 5").buses["bus"]) == ["8", "7"]
    assert tiepoint.restore(RING, "bus:Bus 4").zone.faulted_buses == ("8",)
    assert tiepoint.restore(RING, "1", priorities="Bus 4:9").options["priorities"] == {"8": 9}
    assert tiepoint.solve(RING, switchable="Line 8,Line 0", **QUICK).open == ("7",)
    assert tiepoint.solve(RING, locked="Line 0", **QUICK).open == ("8",)
    by_name, by_label = (
        tiepoint.flow(RING, profiles=pd.DataFrame({f"load_kw_bus_{bus}": [10, 20]})).loss_kw
        for bus in ("Bus 4", "8")
    )
    assert by_name == by_label


@pytest.mark.parametrize(
    "rules", [{"dg_buses": "Bus 4"}, {"units": [{"kind": "plant", "buses": "Bus 4"}]}]
)
def test_a_result_stores_the_label_of_a_site(rules):
    result = tiepoint.solve(RING, keep_switches=True, **rules)
    assert result.dg[0].bus == "8" and "Bus 4" not in str(result.options)
    assert tiepoint.verify(result).passed


@pytest.mark.parametrize(
    ("run", "told"),
    [
        (lambda: tiepoint.flow(RING, open="8"), "--open: 8"),
        (lambda: tiepoint.flow(RING, dg={"3": 100}), "--dg: 3"),
        (lambda: tiepoint.restore(RING, "bus:3"), "--fault: 3"),
        (lambda: tiepoint.contingency(RING, faults="8", workers=1), "--faults: 8"),
        (lambda: tiepoint.restore(RING, "1", priorities="3:2"), "--priorities: 3"),
        (lambda: tiepoint.hosting(RING, dg_buses="3"), "--dg-buses: 3"),
        (lambda: tiepoint.flow(RING, units=[{"kind": "plant", "buses": "3"}]), "--units: 3"),
        (lambda: tiepoint.flow(RING, profiles=pd.DataFrame({"load_bus_3": [1]})), "--profiles: 3"),
        (lambda: tiepoint.solve(RING, locked="8", **QUICK), "--locked: 8"),
        (lambda: tiepoint.solve(RING, out_of_service="8", **QUICK), "--out-of-service: 8"),
    ],
)
def test_a_label_that_is_anothers_name_wins_with_a_note(run, told):
    result = run()
    (note,) = [note for note in result.notes if "both a label and a name" in note]
    assert note.startswith(told)
    assert note.endswith("give its label, 3." if told.endswith("8") else "give its label, 5.")
    assert not any("both" in note for note in tiepoint.flow(result.network, open="7").notes)


def test_a_name_may_hold_a_comma_and_must_be_one_elements():
    names = ["Grid", "Mill, north", "Yard", "Yard", "1,2"]
    buses = [Bus(str(at), 11, 10, source=not at, name=name) for at, name in enumerate(names)]
    star = Network(buses, [Branch(b.id, "0", b.id, 1, 1, imax_a=99) for b in buses[1:]])
    assert list(tiepoint.hosting(star, dg_buses="Mill, north").buses["bus"]) == ["1"]
    assert tiepoint.restore(star, "bus:Mill, north").zone.faulted_buses == ("1",)
    assert list(tiepoint.hosting(star, dg_buses="1,2").buses["bus"]) == ["1", "2"]
    with pytest.raises(InputError, match="buses 2, 3 are all called Yard"):
        tiepoint.hosting(star, dg_buses="Yard")
