"""What is read and written, against MATPOWER's own `runpf`. Needs Octave.

Each test hands all its cases to one Octave. TIEPOINT_RUNPF_SEEDS sets how many are drawn.
"""

import os
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import io

import tiepoint
from tests.support import feeders
from tests.support.octave import matpower_folder, runpf
from tiepoint import Branch, Bus, Network

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("TIEPOINT_RUNPF_SEEDS", 5)))


def random_case(seed):
    """Every column drawn: taps, shifts, parallels, loops, PV, isolated and idle elements."""
    rng = np.random.default_rng(seed)
    count, base = 10, rng.choice([1.0, 10, 100])
    numbers = rng.permutation(60)[:count] + 1.0
    draw, some = rng.uniform, lambda share, size: rng.random(size) < share
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[:, 2:4] = numbers, draw(-0.1, 0.5, (count, 2))
    bus[:, 4:6] = draw([0, -0.2], [0.02, 0.3], (count, 2)) * some(0.3, (count, 1))
    bus[:, 6:10] = np.c_[
        rng.integers(1, 4, count), draw(0.98, 1.02, count), draw(-2, 2, (count, 2))
    ]
    bus[:, 9] = rng.choice([11, 20, 33], count)
    sources = 1 + seed % 2
    bus[:sources, 1], bus[5, 1], bus[6, 1], bus[-1, 1] = 3, 1 + (seed % 3 > 0), 2, 4
    hosts = [*range(sources), 0, 5, 5, 6, 7, 8, 9]
    gen = np.tile([0, 0, 0, 99, -99, 1, 50, 1, 99, -99, *[0.0] * 11], (len(hosts), 1))
    gen[:, 0], gen[:, 1:3] = numbers[hosts], draw(-0.1, 0.4, (len(hosts), 2))
    gen[:, 5], gen[sources:, 7] = draw(1, 1.02, len(hosts)), some(0.7, len(hosts) - sources)
    gen[-4, 7] = 0  # a bus of type 2 without a running unit
    ends = [(rng.integers(max(0, at - 3), at), at) for at in range(sources, count)]
    ends += [ends[3], *(rng.choice(count - 1, 2, replace=False) for _ in range(2))]
    branch = np.zeros((len(ends), 13))
    branch[:, :2] = numbers[np.array([rng.permutation(pair) for pair in ends])]
    branch[:, 2:5] = draw([1e-3, 2e-3, 0], [6e-3, 8e-3, 0.05], (len(ends), 3)) * [
        base,
        base,
        1 / base,
    ]
    branch[:, 5:8] = draw(1, 5, (len(ends), 3)) * some(0.5, (len(ends), 1))
    branch[:, 8:10] = draw([0.98, -1], [1.02, 1], (len(ends), 2)) * some(0.3, (len(ends), 2))
    branch[:, 10] = [*[1] * (len(ends) - 3), *some(0.3, 3)]
    return {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch}


def awkward_network(seed):
    """Behind a 150 degree transformer, with most of what MATPOWER has no column for."""
    buses, lines = feeders.awkward_rows(seed)
    buses.append(Bus("lv", 0.4, 80, 20))
    lines.append(Branch("T", "b5", "lv", 0.004, 0.015, ratio=0.975, shift_deg=150))
    return Network(buses, lines)


def assert_same(result, flow, notes=(), rows=slice(None)):
    assert result["success"].item(), result.get("message")
    bus, gen, branch = result["bus"][rows], result["gen"], result["branch"]
    theirs = np.where(bus[:, 1] == 4, np.nan, bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])))
    ours = flow.buses["v_pu"] * np.exp(1j * np.radians(flow.buses["angle_deg"]))
    ours = ours[: len(theirs)]  # the points of gauges come last, and a case of its own has none
    np.testing.assert_allclose(theirs, ours, atol=1e-6)
    left_out = re.search(r"loss leaves out (\S+) kW", " ".join(notes))
    loss_kw = 1000 * branch[:, [13, 15]].sum() + (float(left_out[1]) if left_out else 0)
    assert loss_kw == pytest.approx(flow.loss_kw, abs=2e-3)
    supplied_kw = 1000 * gen[np.isin(gen[:, 0], bus[bus[:, 1] == 3, 0]), 1].sum()
    assert supplied_kw == pytest.approx(flow.buses["source_kw"].sum(), abs=2e-2)


def test_random_cases_are_read_as_runpf_reads_them(tmp_path):
    cases = [random_case(seed) for seed in SEEDS]
    legacy = [seed % 4 > 0 for seed in SEEDS]
    for case in cases[::4]:
        case["sys_wide_zip_loads"] = {"pw": [0.5, 0.25, 0.25], "qw": [0.0, 0.25, 0.75]}
    files = [tmp_path / f"case{seed}.mat" for seed in SEEDS]
    for file, case in zip(files, cases, strict=True):
        io.savemat(file, {"mpc": case})
    for file, case, result in zip(files, cases, runpf(tmp_path, files, legacy), strict=True):
        flow = tiepoint.flow(file, freeze_pv=True, meshed=True)
        assert tiepoint.read_case(case, freeze_pv=True) == flow.network
        assert_same(result, flow, rows=slice(-1))
        v_pu = dict(result["bus"][:, [0, 7]])
        for label, loading in flow.branches[["branch", "loading"]].dropna().to_numpy():
            members, _, end = label.partition(":")
            rows = result["branch"][[int(member) - 1 for member in members.split("+")]]
            voltages = [[v_pu[start], v_pu[stop]] for start, stop in rows[:, :2]]
            mva = np.hypot(rows[:, [13, 15]], rows[:, [14, 16]]) / voltages
            theirs = (mva / np.where(rows[:, 5:6], rows[:, 5:6], np.inf)).max(axis=0)
            theirs = theirs[int(end == "to")] if end else theirs.max()
            assert loading == pytest.approx(theirs, abs=1e-5)


def test_runpf_gives_the_figures_of_what_is_written(tmp_path):
    jobs = []

    def target():
        return tmp_path / f"plan{len(jobs)}{'.mat' if len(jobs) % 3 == 2 else '.m'}"

    def converted(case, rows=slice(None), **plan):
        notes = tiepoint.convert(case, file := target(), **plan).notes
        jobs.append((file, tiepoint.flow(case, meshed=True, **plan), notes, rows))
        return file

    def solved(case, rows=slice(None), **options):
        file, wide = target(), {"vmin": 0.5, "vmax": 1.5, "formulation": "exhaustive"}
        result = tiepoint.solve(case, save_network=file, **wide, **options)
        jobs.append((file, result.flow, result.save_notes, rows))

    data = matpower_folder() / "data"
    converted(data / "case4_dist.m", freeze_pv=True, dg="400:100")
    assert jobs[0][1].loss_kw == pytest.approx(52.56, abs=0.005)
    converted(data / "case16am.m")  # runpf fails on the original, for a branch of 1e-8 ohm
    converted(data / "case33bw.m", open="6,33,34,35,36", dg="10:100,30:500:100")
    conditions = {"load_scale": 0.8, "load_model": "composite", "source_voltage": 1.03}
    solved(data / "case33bw.m", out_of_service="7", max_switching=1, **conditions)
    for seed in SEEDS:
        network = awkward_network(seed)
        file = converted(network, dg="lv:30:10,b0:200")
        solved(file, **(conditions if seed % 2 else {}))
        case = random_case(seed)
        hosts = ",".join(f"{number:g}:150:20" for number in case["bus"][[0, 5, 6], 0])
        converted(case, slice(-1), freeze_pv=True, dg=hosts)
    from_zero = random_case(0)
    first = from_zero["bus"][0, 0]
    for table, width in (("bus", 1), ("gen", 1), ("branch", 2)):
        from_zero[table][:, :width] -= first
    converted(from_zero)
    tie = Branch("tie", "b3", "b6", 1, 1, False, b_us=900, g_us=9, open_at="to")
    plain = feeders.plain_feeder(0)
    solved(
        Network(plain.buses, [*plain.branches, tie, replace(tie, id="out")]), out_of_service="out"
    )

    legacy = [at > 4 for at in range(len(jobs))]
    results = runpf(tmp_path, [job[0] for job in jobs], legacy)
    for (file, flow, notes, rows), result in zip(jobs, results, strict=True):
        assert_same(result, flow, notes, rows)
        again = tiepoint.flow(file, meshed=True)
        assert again.loss_kw == pytest.approx(flow.loss_kw), file
        assert again.unsupplied_buses == flow.unsupplied_buses
    assert not tiepoint.read_case(jobs[3][0]).branches[6].switchable


def test_a_name_is_warned_of_where_it_fails(tmp_path):
    names = "best.m case33.m case.mat my-plan.mat case.m my-plan.m 1x.m a.b.mat BIG.M runpf.m"
    files = [tmp_path / str(at) / name for at, name in enumerate(names.split())]
    notes = [tiepoint.convert("baran33", file).notes for file in files]
    advised = [tmp_path / "advised" / told[0].split()[-1][:-1] for told in notes if told]
    assert not any(tiepoint.convert("baran33", file).notes for file in advised)
    results = runpf(tmp_path, advised + files, [True] * len(advised + files))
    # A keyword cannot be typed as a call, but runpf reaches it: the function has another name.
    expected = [True] * len(advised) + [not told or "keyword" in told[0] for told in notes]
    assert [bool(result["success"].item()) for result in results] == expected
