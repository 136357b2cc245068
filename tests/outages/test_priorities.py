"""However the priorities are scaled, every load counts."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import tiepoint
from tests.outages.oracle import drawn_outage, every_state
from tests.support.feeders import seeds
from tiepoint import Branch, Bus, Network
from tiepoint.studies.restoration.incident import Incident


def test_a_house_counts_beside_a_hospital():
    buses = [Bus("S", 11, source=True), Bus("hospital", 11, 1000), Bus("house", 11, 50)]
    ends = [("1", "S", "hospital"), ("2", "S", "house"), ("tie", "hospital", "house")]
    network = Network(buses, [Branch(*one, 0.5, 0.4, one[0] != "tie") for one in ends])
    result = tiepoint.restore(network, "2", priorities="hospital:1000000000")
    assert (result.status, result.unsupplied_kw, result.to_close) == ("optimal", 0, ("tie",))


@pytest.mark.parametrize(
    "priorities", [{"2": 1e9}, {"18": 1e14}, {str(b): 1e-12 for b in range(34)[2:]}]
)
def test_the_scale_changes_no_plan(priorities):
    result = tiepoint.restore("baran33", "29", priorities=priorities)
    assert (result.status, result.unsupplied_buses, result.operations) == ("optimal", ("30",), 4)


@pytest.mark.parametrize("priority", [1e9, 9e14])
@pytest.mark.parametrize("seed", seeds(30))
@pytest.mark.slow
def test_against_exact_arithmetic_where_a_hospital_may_stay_off(seed, priority):
    network, faults, options = drawn_outage(seed)
    options = {**options, "profiles": None}
    off = tiepoint.restore(network, faults, **options).unsupplied_buses or ()
    vital = [*off[:1], network.buses[-1].id]
    buses = [replace(bus, priority=priority) if bus.id in vital else bus for bus in network.buses]
    network = replace(network, buses=buses)
    result, states = (
        tiepoint.restore(network, faults, **options),
        list(every_state(network, faults, options)),
    )

    def weight(labels):
        return sum(Fraction(b.priority) * Fraction(max(0, b.p_kw)) for b in buses if b.id in labels)

    states = [state for state in states if state.keeps_all] or states
    best = min(((weight(s.off), s.operations, s.loss_kw) for s in states), default=None)
    assert result.status == ("optimal" if best else "infeasible")
    if best:
        assert (weight(result.unsupplied_buses), result.operations) == best[:2]
        assert result.loss_kw == pytest.approx(best[2])


def test_loads_that_are_equal_but_for_rounding_are_equal():
    buses = [Bus("S", 11, source=True), Bus("one", 11, 100), Bus("thrice", 11, 100 / 3, priority=3)]
    buses += [Bus(str(at), 11, 10 / 3) for at in range(30)]
    lines = [Branch(bus.id, "S", bus.id, 0.5, 0.4) for bus in buses[1:]]
    outage, at = Incident.of(Network(buses, lines), [], {}).outage, np.arange(len(buses))
    assert outage.heavier(at == 1, at == 2) == outage.heavier(at == 1, at > 2) == 0
    assert outage.heavier(at == 1, at > 3) == pytest.approx(10 / 3)


def test_a_priority_beyond_all_bounds_is_refused_with_the_bound():
    with pytest.raises(tiepoint.InputError, match="at least 0, and below 1e15"):
        tiepoint.restore("baran33", "8", priorities="18:1e18")
    with pytest.raises(tiepoint.InputError, match="zero or more, and below 1e15"):
        Network([Bus("S", 11, source=True, priority=1e18)], [])
