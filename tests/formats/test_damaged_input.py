"""Whatever is done to a file, reading it gives a network or an InputError."""

import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tiepoint
from tests.formats.test_convert import awkward
from tests.formats.test_matpower import SMALL
from tests.formats.test_tables import BARE, PAPER
from tiepoint import InputError

pytestmark = pytest.mark.slow

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=80)
SNIPPETS = [
    *"\0\"'\n\r\t ,;:=%#[](){}-+*/^.|0139",
    *("nan", "Inf", "1e308", "1e-320", "-1", "...", "end", "Total", "kv", "\ufeff", "é", "²"),
]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 12),
        st.sampled_from([b"", *(text.encode() for text in SNIPPETS)]) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "kv": st.just(11),
        "source": st.sampled_from(["1", "b0", ""]),
        "ties": st.sampled_from(["4", "none"]),
        "impedance_unit": st.just("pu"),
        "base_mva": st.just(10),
        "decimal": st.just("comma"),
        "encoding": st.sampled_from(["utf-16", "hex", "cp1251"]),
        "bus_columns": st.sampled_from(["bus,p_kw,q_kvar", "-"]),
        "branch_columns": st.just("branch,from,to,r,x,closed,imax"),
        "freeze_pv": st.booleans(),
    },
)
CELLS = st.sampled_from([None, True, "", "b", "hv", -1, 0, 1, 2, 1e-300, 1e300, 10**400, [], {}])


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for suffix in (".csv", ".m", ".mat", ".xlsx"):
        tiepoint.convert(awkward(3), folder / f"written{suffix}")
    (folder / "paper.csv").write_text(PAPER, encoding="utf-8")
    (folder / "bare.txt").write_text("\n".join(BARE))
    (folder / "small.m").write_text(SMALL + "define_constants\nmpc.bus(:, [PD QD]) = 1 / sqrt(4);")
    (folder / "feeder.xls").write_bytes(Path(__file__).with_name("feeder.xls").read_bytes())
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *("written.csv", "written.m", "written.mat", "written.xlsx"),
        *("paper.csv", "bare.txt", "small.m", "feeder.xls"),
    ],
)
@given(edits=EDITS, options=st.just({}) | OPTIONS)
@SEEDED
def test_edited_bytes(samples, name, edits, options):
    data = (samples / name).read_bytes()
    for share, removed, added in edits:
        at = int(share * len(data))
        removed = len(added) if name.endswith(("mat", "xls")) else removed  # keeps the offsets
        data = data[:at] + added + data[at + removed :]
    (samples / f"edited-{name}").write_bytes(data)
    with suppress(InputError):
        network = tiepoint.read_case(samples / f"edited-{name}", **options)
        tiepoint.convert(network, samples / "copy.m")
        assert any(bus.source for bus in network.buses)


@pytest.fixture(scope="module")
def document(samples):
    pp = pytest.importorskip("pandapower")
    net = tiepoint.to_pandapower(awkward(3))
    low = pp.create_bus(net, 0.4)
    for _ in range(2):
        pp.create_switch(net, low, pp.create_transformer(net, 3, low, "0.4 MVA 10/0.4 kV"), "t")
    pp.create_shunt(net, low, 0.01)
    pp.create_motor(net, low, 0.01, 0.9)
    entries = json.loads(pp.to_json(net))["_object"]
    return {name: entry for name, entry in entries.items() if not name.startswith(("res_", "std"))}


@given(data=st.data())
@SEEDED
def test_edited_cells_of_a_pandapower_file(samples, document, data):
    entries = dict(document)
    tables = ["bus", "line", "trafo", "switch", "load", "ext_grid", "shunt", "motor"]
    for name in data.draw(st.lists(st.sampled_from(tables), min_size=1, max_size=3, unique=True)):
        body = json.loads(entries[name]["_object"])
        cells = data.draw(st.sampled_from([*body["data"], body["index"], body["columns"]]))
        cells[data.draw(st.integers(0, len(cells) - 1))] = data.draw(CELLS)
        entries[name] = {**entries[name], "_object": json.dumps(body)}
    if name := data.draw(st.sampled_from([None] * 9 + ["f_hz", "name", "sgen", "user_pf_options"])):
        entries[name] = data.draw(CELLS)
    (samples / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": entries}))
    with suppress(InputError):
        result = tiepoint.convert(samples / "net.json", samples / "copy.json", open=[], dg="b2:10")
        assert tiepoint.read_case(samples / "copy.json").buses and result.bus_count
