"""Profiles as meters, spreadsheets, pandapower and SimBench have them."""

import copy
import json

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.formats.test_profiles import FEEDER, read
from tiepoint import InputError
from tiepoint.api.inputs import read_problem
from tiepoint.formats.profiles.read import read_profiles

TIMES = pd.date_range("2016-02-12 22:00", periods=12, freq="15min")
NAMES = TIMES.strftime("%Y-%m-%d %H:%M").tolist()


def table(stamps, header="time"):
    return f"{header};load\n" + "".join(f"{stamp};0,5\n" for stamp in stamps)


def local(zone, start, days, freq="15min"):
    first = pd.Timestamp(start, tz=zone)
    return pd.date_range(first, first + pd.Timedelta(days=days), freq=freq, inclusive="left")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%dT%H:%M-05:00", "%Y/%m/%d %H:%M"),
        *("%d.%m.%Y %H:%M", "%d.%m.%y %H.%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"),
        *("%m/%d/%y %H:%M", "%d-%b-%y %H:%M", "%a, %B %d, %Y %I:%M %p", "%Y%m%d%H%M"),
        *("%Y%m%dT%H%M%S", "%Y%m%d:%H%M", "%d.%m.%Y %H:%M CET", "%Y年%m月%d日 %H:%M"),
        *("%d. %B %Y %H:%M MEZ", "%d%b%Y %H:%M (UTC+01:00)", "%Y-%m-%d %H:%M GMT+1"),
    ],
)
def test_the_usual_spellings_give_the_same_steps(tmp_path, spelling):
    profile, notes = read(tmp_path, table(time.strftime(spelling) for time in TIMES))
    assert (profile.names, set(profile.hours)) == (NAMES, {0.25})
    assert "12 steps of 15 min" in " ".join(notes)


def test_other_layouts_give_the_same_profile(tmp_path):
    frame = pd.DataFrame({"load": np.arange(12) / 8}, TIMES)
    expected, ends = read_profiles(frame, FEEDER)[0], TIMES + TIMES.freq
    assert expected.names == NAMES
    columns = (
        {"Date": TIMES.strftime("%d.%m.%Y"), "Time": TIMES.strftime("%H:%M")},
        {"date": (TIMES - pd.Timestamp("1899-12-30")).days, "time": TIMES.strftime("%H:%M")},
        {"Time (UTC)": TIMES.astype("M8[s]").astype(int)},
        {"time": ((TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_numpy().round(5)},
        {"time": TIMES.strftime("%Y-%m-%d %H:%M-") + ends.strftime("%H:%M")},
        {"time": [name.replace("13 00:00", "12 24:00") for name in NAMES]},
        {"time": TIMES.strftime("%a %d %B %Y %H:%M - ") + ends.strftime("%a %d %B %Y %H:%M")},
        {"time": [name.removesuffix(" 00:00") for name in NAMES]},
    )
    texts = [frame.assign(**stamps).to_csv(index=False) for stamps in columns]
    for text in (*texts, frame.to_csv(), frame[::-1].to_csv()):
        assert read(tmp_path, text)[0] == expected, text
    frame.to_excel(tmp_path / "day.xlsx")
    assert read_profiles(tmp_path / "day.xlsx", FEEDER)[0] == expected


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Adelaide"])
@pytest.mark.parametrize("form", ["start", "end", "sorted", "offset", "typed"])
def test_a_clock_change_is_no_gap_and_no_repeat(zone, form):
    times = local(zone, "2016-03-01", 260, "30min")
    wall = times.tz_localize(None)
    stamps = {"start": wall, "end": wall + times.freq, "sorted": wall.sort_values(), "typed": times}
    column = stamps[form] if form in stamps else times.astype(str)
    profile, _ = read_profiles(pd.DataFrame({"time": column, "load": 1.0}), FEEDER)
    assert set(profile.hours) == {0.5} and len(set(profile.names)) == len(times)
    assert sum(name.endswith("again") for name in profile.names) == 2


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (NAMES[:3] + NAMES[5:], "row 5, column time: there is a gap of 30 min between"),
        (NAMES[:3] + NAMES[7:], "row 5, column time: there is a gap of 1 h"),
        (NAMES[:4] + NAMES[3:], "row 6, column time: '2016-02-12 22:45' repeats the time of row 5"),
        (
            NAMES[:8] + NAMES[4:],
            "row 10, column time: '2016-02-12 23:00' repeats the time of row 6",
        ),
        ([*NAMES[1:], NAMES[0]], "row 13, column time: '2016-02-12 22:00' is out of order"),
        ([*NAMES[:5], "2016-02-12 23:05"], "is 5 min after"),
        ([*NAMES[:11], "Total", NAMES[11]], "row 13, column time: 'Total' looks like a summary"),
        ([*NAMES[:2], "", *NAMES[3:]], "row 4, column time: the cell is blank"),
        (["30.02.2016 00:00", "30.02.2016 01:00"], "cannot be read as a time"),
        ([f"{NAMES[0]}+01:00", NAMES[1]], "has no offset from UTC"),
        (["01/01/2016", "01/02/2016", "01/03/2016"], "may be days or months"),
        (["2016-01-01", "2016-02-01", "2016-03-01"], "d apart"),
        (["00:00", "06:00", "12:00", "22:00"], "a gap of 4 h"),
    ],
)
def test_a_fault_in_the_times_is_named_with_its_row(tmp_path, stamps, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, table(stamps))
    assert message in str(caught.value)


def test_a_gap_is_told_from_the_clock_changes_beside_it():
    wall = local("Europe/Berlin", "2016-01-01", 366, "h").tz_localize(None)
    with pytest.raises(InputError) as caught:
        read_profiles(pd.DataFrame({"load": 1.0}, wall.delete(5000)), FEEDER)
    assert [fault.row for fault in caught.value.findings] == [5001]
    # In a year without summer time, an hour that is missing just then is a gap.
    standard = pd.date_range("2016-01-01", periods=8784, freq="h").drop("2016-03-27 02:00")
    with pytest.raises(InputError, match="gap of 1 h"):
        read_profiles(pd.DataFrame({"load": 1.0}, standard), FEEDER)


def test_day_and_month_are_told_apart_by_evidence_or_not_at_all(tmp_path):
    times = pd.date_range("2016-02-01", periods=8, freq="6h")
    for spelling, order in (("%d/%m/%Y %H:%M", "day first"), ("%m/%d/%Y %H:%M", "month first")):
        profile, notes = read(tmp_path, table(times.strftime(spelling)))
        assert profile.names[-1] == "2016-02-02 18:00" and order in notes[1]
    periods, notes = read(tmp_path, table(times[:4].strftime("%d/%m/%Y %H:%M")))
    assert (periods[1].name, periods[1].hours) == ("01/02/2016 06:00", 6)
    assert "either order" in notes[1]


def test_stated_hours_come_before_the_timestamps_and_groups_are_kept(tmp_path):
    text = "time,hours,load,season\n2016-01-15 18:00,10,1,winter\n2016-07-15 12:00,30,0.5,summer\n"
    profile, _ = read(tmp_path, text)
    assert list(profile.hours) == [10, 30] and profile.groups == {"season": ["winter", "summer"]}
    assert str(profile.times[1]) == "2016-07-15T12:00:00"
    tariffs = pd.DataFrame({"load": [1, 0.5], "Tariff": ["peak", "off"]})
    assert read_profiles(tariffs, FEEDER, {"group_by": "tariff"})[0].groups.keys() == {"Tariff"}


def by_bus(columns, **options):
    problem = read_problem(FEEDER, {"profiles": pd.DataFrame(columns, [0]), **options})
    grid = problem.grids[0]
    return grid.load_power * grid.base_kva, grid.generation * grid.base_kva, grid.source_voltage[0]


def test_powers_and_factors_for_p_and_q_apart():
    columns = {"load": 0.5, "load_q": -0.25, "load_q_class_homes": 2, "load_kw_bus_shop": -7}
    columns |= {"Load bus home 1 (MW)": 0.3, "generation_kw_bus_pv": 80, "q_kvar_bus_s": 4}
    load, generation, held = by_bus({**columns, "source_voltage": 1.03}, load_scale=2)
    assert load / 2 == pytest.approx([4j, 300 + 80j, 50 + 80j, -7 - 22.5j, 0, -200j])
    assert generation == pytest.approx([0, 0, 30, 0, 80, 0]) and held == 1.03
    assert by_bus({"source_voltage_bus_s": 1.03}, source_voltage=0.99)[2] == 0.99


def test_a_tiny_negative_reading_is_zero_and_noted(tmp_path):
    periods, notes = read(tmp_path, "hours,generation,dg\n1,-1e-5,-0.001\n1,0.5,1\n")
    assert (periods[0].generation, periods[0].dg) == (0, 0) and "down to -1e-05" in notes[0]
    with pytest.raises(InputError, match=r"row 2, column load: -0\.3 is out of range"):
        read(tmp_path, "load\n-0.3\n")


def test_a_profile_beyond_the_limits_is_refused_before_it_is_read():
    wide = pd.DataFrame(np.broadcast_to(np.int8(1), (300_000, 100)), copy=False)
    with pytest.raises(InputError, match="more than 25,000,000 values"):
        read_profiles(wide, FEEDER)


@pytest.fixture(scope="module")
def net():
    """A small net with SimBench's tables, over the autumn's clock change."""
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0, vm_pu=1.025)
    for bus in range(3):
        pp.create_line(net, bus, bus + 1, 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 2, 0.8, 0.3, profile="H0", scaling=0.9, name="school")
    pp.create_load(net, 2, 0.5, 0.1, profile="G0")
    pp.create_load(net, 3, 0.2, 0.1)
    pp.create_load(net, 1, 9.0, 1.0, profile="G0", in_service=False)
    pp.create_sgen(net, 3, 1.5, 0.1, profile="WP1", type="Wind_MV")
    pp.create_sgen(net, 3, 0.5, profile="PV1", type="PV")
    pp.create_storage(net, 1, -0.3, 1.0, profile="S1")
    times = local("Europe/Berlin", "2016-10-30 01:00", 0.25, "h").strftime("%d.%m.%Y %H:%M")
    rng = np.random.default_rng(0)
    names = {"load": ["H0_pload", "H0_qload", "G0_pload", "G0_qload"], "powerplants": []}
    net["profiles"] = {
        kind: pd.DataFrame({"time": times, **{name: rng.uniform(-0.1, 1, 6) for name in own}})
        for kind, own in {**names, "renewables": ["WP1", "PV1"], "storage": ["S1"]}.items()
    }
    factors = {"pload": 0.1, "qload": 0.2, "Wind_p": 1, "PV_p": 0.8, "RES_p": 1, "Slack_vm": 1.015}
    net["loadcases"] = pd.DataFrame(factors, ["lW"])
    return net


def absolute(net):
    """As `simbench.get_absolute_values` gives them."""

    def frame(kind, column, source, suffix=""):
        rows = net[kind].dropna(subset="profile")
        rows = rows[rows.profile != ""]
        series = net.profiles[source]
        return pd.DataFrame(
            {at: row[column] * series[row.profile + suffix] for at, row in rows.iterrows()}
        )

    return {
        ("load", "p_mw"): frame("load", "p_mw", "load", "_pload"),
        ("load", "q_mvar"): frame("load", "q_mvar", "load", "_qload"),
        ("sgen", "p_mw"): frame("sgen", "p_mw", "renewables"),
        ("storage", "p_mw"): frame("storage", "p_mw", "storage"),
    }


def runpp_loss_kw(net):
    import pandapower

    pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    return 1000 * net.res_line.pl_mw.sum()


def test_a_nets_own_series_and_load_cases_are_as_pandapower_solves_them(net, tmp_path):
    import pandapower

    expected, moved = [], copy.deepcopy(net)
    for step in range(6):
        for (kind, column), frame in absolute(net).items():
            moved[kind].loc[frame.columns, column] = frame.iloc[step]
        expected.append(runpp_loss_kw(moved))
    case = copy.deepcopy(net)
    case.load[["p_mw", "q_mvar"]] *= [0.1, 0.2]
    case.sgen["p_mw"] *= [1, 0.8]
    case.ext_grid["vm_pu"] = 1.015
    pandapower.to_json(net, tmp_path / "net.json")
    for given in (net, tmp_path / "net.json"):
        result = tiepoint.flow(given, profiles="case")
        assert list(result.periods["loss_kw"]) == pytest.approx([*expected, runpp_loss_kw(case)])
        assert list(result.periods["hours"]) == [1] * 6 + [0]
        assert result.periods["period"].iloc[[2, 6]].tolist() == [
            "2016-10-30 02:00 again",
            "load case lW",
        ]
        assert "--profiles case" not in " ".join(result.notes)
    by_element = tiepoint.flow(net, profiles={**absolute(net), "hours": 0.25})
    assert list(by_element.periods["loss_kw"]) == pytest.approx(expected)
    assert "not in use: load.p_mw.3" in " ".join(by_element.notes)
    study = {"case": str(tmp_path / "net.json"), "options": {"profiles": "case"}}
    saved = tiepoint.study(study, tmp_path / "out", workers=1).solution(1)
    assert saved.energy.loss_mwh == pytest.approx(sum(expected) / 1000)


def test_the_other_elements_of_a_bus_follow_the_factors(net):
    columns = {"load": [0.5], "load.school.p_kw": [100], "ext_grid.0.vm_pu": [1.01]}
    result = tiepoint.flow(net, profiles=pd.DataFrame(columns))
    assert result.buses["load_kw"][2] == pytest.approx(0.9 * 100 + 0.5 * 500)
    assert result.buses["v_pu"][0] == 1.01


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["load.9.p_mw"], "the net has no load 9"),
        (["load.0.p_mw", "load.school.p_kw"], "another column gives the same"),
        (["load.0.p_mw", "load_kw_bus_2"], "both as a whole and by its elements"),
        (["load.0.q_kw"], "q cannot be in kw"),
        (["load_kw"], "one bus or element"),
        (["source_voltage_bus_2"], "names no source"),
    ],
)
def test_a_column_that_cannot_be_applied_is_refused(net, columns, message):
    with pytest.raises(InputError, match=message):
        tiepoint.flow(net, profiles=pd.DataFrame(1.0, [0], columns))


def test_a_case_without_series_or_elements_says_so():
    for profiles in ("case", pd.DataFrame({"load.0.p_mw": [1]})):
        with pytest.raises(InputError, match="no pandapower net"):
            tiepoint.flow("baran33", profiles=profiles)


def test_a_saved_result_holds_its_readings_and_notices_a_change(tmp_path):
    times = pd.date_range("2016-01-01", periods=1500, freq="h")
    frame = pd.DataFrame({"load_kw_bus_shop": np.random.default_rng(0).random(1500)}, times)
    result = tiepoint.solve(FEEDER, profiles=frame, out=tmp_path, formulation="exhaustive")
    loaded = tiepoint.load_result(tmp_path)
    assert tiepoint.verify(loaded).passed
    again = tiepoint.solve(loaded.network, formulation="exhaustive", **loaded.options)
    assert again.certificate.input_sha256 == result.certificate.input_sha256
    stored = json.loads((tmp_path / "result.json").read_text())
    assert len(json.dumps(stored["options"])) < 25 * 1500
    profile = stored["options"]["profiles"]
    for change in ({"terms": [["load_kw", "shop", 2, 2.0]]}, {"hours": "AAAA"}, {"steps": 10**9}):
        stored["options"]["profiles"] = profile | change
        (tmp_path / "result.json").write_text(json.dumps(stored))
        assert not tiepoint.verify(tmp_path).passed


def test_absolute_values_take_the_nets_own_times(net):
    result = tiepoint.flow(net, profiles=absolute(net))
    assert result.periods["period"].iloc[2] == "2016-10-30 02:00 again"
    part = {key: frame[:3] for key, frame in absolute(net).items()}
    with pytest.raises(InputError, match="--profile-step-min 60"):
        tiepoint.flow(net, profiles=part)
    assert tiepoint.flow(net, profiles=part, profile_step_min=15).energy.hours == 0.75


def test_a_span_leaves_out_the_load_cases(net):
    result = tiepoint.flow(net, profiles="case", since="2016-10-30 03:00")
    assert [name[-5:] for name in result.periods["period"]] == ["03:00", "04:00", "05:00"]


def test_the_series_of_controllers_are_as_pandapower_runs_them(net, tmp_path):
    import pandapower
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    net = copy.deepcopy(net)
    del net["profiles"], net["loadcases"]
    data = DFData(pd.DataFrame({"a": [0.4, 0.8], "b": [0.1, 0.6], "v": [1.0, 1.03]}))
    ConstControl(net, "load", "p_mw", net.load.index[:2], ["b", "a"], data, scale_factor=2)
    ConstControl(net, "load", "scaling", 1, "b", data)
    ConstControl(net, "sgen", "scaling", [0, 1], "a", data)
    ConstControl(net, "storage", "q_mvar", [0], ["a"], data)
    ConstControl(net, "ext_grid", "vm_pu", 0, "v", data)
    unnamed = pd.DataFrame([[0.3], [0.2]])
    ConstControl(net, "load", "q_mvar", [2], unnamed.columns, DFData(unnamed))
    ConstControl(net, "line", "length_km", 0, "a", data, in_service=False)
    pandapower.to_json(net, tmp_path / "net.json")
    expected, moved = [], copy.deepcopy(net)
    for step in range(2):
        for controller in moved.controller.object[:-1]:
            controller.time_step(moved, step)
        expected.append(runpp_loss_kw(moved))
    for given in (net, tmp_path / "net.json"):
        result = tiepoint.flow(given, profiles="case", profile_step_min=30)
        assert list(result.periods["loss_kw"]) == pytest.approx(expected)
        assert result.energy.hours == 1
    net.controller["in_service"] = True
    with pytest.raises(InputError, match="it sets length_km of line"):
        tiepoint.flow(net, profiles="case")


def test_controllers_whose_steps_or_effect_are_not_known_are_refused(net, tmp_path):
    import pandapower
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    def controlled(index, kind=ConstControl):
        own = copy.deepcopy(net)
        del own["profiles"], own["loadcases"]
        kind(own, "load", "p_mw", 0, "a", DFData(pd.DataFrame({"a": 0.5}, index)))
        pandapower.to_json(own, tmp_path / "net.json")
        return tmp_path / "net.json"

    for arguments, message in (
        ([[0, 15, 30]], "--profile-step-min 15"),
        ([TIMES - TIMES[0]], "--profile-step-min 15"),
        ([TIMES[::-1]], "out of order"),
        ([TIMES, type("Droop", (ConstControl,), {})], "it is a Droop"),
    ):
        with pytest.raises(InputError, match=message):
            tiepoint.flow(controlled(*arguments), profiles="case")


def test_a_new_unit_follows_its_series_in_the_load_cases_and_in_the_saved_net(net, tmp_path):
    net = copy.deepcopy(net)
    net.profiles["renewables"]["PV1"] = np.linspace(0, 1, 6)
    net.loadcases["PV_p"] = 0
    units = [{"kind": "solar", "profile": "PV1", "buses": "2", "sizes_kw": 40, "pf": 0.9}]
    today = tiepoint.flow(net, profiles="case").periods["loss_kw"]
    options = {"units": units, "profiles": "case", "dg_total_min_kw": 40}
    planned = tiepoint.flow(net, dg="2:40:solar", units=units, profiles="case").periods
    assert planned["loss_kw"][6] == pytest.approx(today[6]) != planned["loss_kw"][5]
    result = tiepoint.solve(net, save_network=tmp_path / "saved.json", **options)
    saved = tiepoint.flow(tmp_path / "saved.json", profiles="case")
    assert result.dg and list(saved.periods["loss_kw"]) == pytest.approx(result.periods["loss_kw"])
