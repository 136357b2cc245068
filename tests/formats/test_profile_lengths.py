"""No sheet, unit, span or step of a profile is dropped or guessed."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tiepoint
from tests.formats.test_exports import pasted, summed
from tests.formats.test_profiles import FEEDER, read
from tiepoint import InputError
from tiepoint.formats.profiles.read import read_profiles

HOURS = [dt.datetime(2025, 6, 2, hour) for hour in range(10, 14)]
SPRING = "".join(
    f"30.03.2025 0{hour}:00 - 30.03.2025 0{hour + 1}:00,{'' if hour == 2 else 1}\n"
    for hour in range(5)
)


def written(tmp_path, text):
    (path := tmp_path / "profile.csv").write_text(text)
    return path


def counted(header, times):
    return f"{header}\n" + "".join(f"{time},1\n" for time in times)


def workbook(tmp_path, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            page.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def column(name, value, times=HOURS):
    return [("time", name), *((time, value) for time in times)]


@pytest.mark.parametrize(
    ("text", "loss_mwh", "hours"),
    [
        (counted("Time (min),load", range(0, 120, 15)), 0.405, 2),
        ("time,load\n00:00-06:00,0.4\n06:00-12:00,0.8\n12:00-24:00,1\n", 3.365, 24),
        ("period,load\n0-6,0.4\n6-12,0.8\n12-24,1\n", 3.365, 24),
        ("start,end,load\n22:00,04:00,0.4\n04:00,10:00,0.8\n10:00,22:00,1\n", 3.365, 24),
        ("period,load\n1-6,0.4\n7-12,0.8\n13-24,1\n", 3.365, 24),
        ("period,load\nnight 22-4,0.4\nmorning (04:00-10:00),0.8\n10-22 Uhr,1\n", 3.365, 24),
        ("period,load\n0000-0600,0.4\n0600-1200,0.8\n1200-2400,1\n", 3.365, 24),
        ("period,load\nyears 0-5,1\nyears 5-10,1\n", 0.405, 2),
        ("duration,load\n6:00,0.4\n6:00,0.8\n12:00,1\n", 3.365, 24),
        (counted("period,load", ["0 min", "30 min", "60 min", "90 min"]), 0.405, 2),
        ("duration (min),load\n360,0.4\n360,0.8\n720,1\n", 3.365, 24),
        ("duration,load\nmin,%\n360,40\n360,80\n720,100\n", 3.365, 24),
        ("time,load\n" + SPRING, 0.811, 4),
        (counted("time,load", ["0 min", "30 min", "60 min", "90 min"]), 0.405, 2),
        (counted("time,load", ["0000", "0030", "0100", "0130"]), 0.405, 2),
        (counted("hour,load", ["10.00", "10.25"]), 0.101, 0.5),
        (counted("time,load", ["2024-01-01T04:45-05:00", "2024-01-01T05:00-05:00"]), 0.101, 0.5),
        (counted("date,period,load", (f"2024-01-01,{n}" for n in range(1, 49))), 4.864, 24),
        (counted("start,end,load", ["0,1", "1,2"]), 0.405, 2),
        (counted("month,day,hour,minute,load", ["1,31,23,30", "2,1,0,0"]), 0.203, 1),
        ("Month,Day,Hour,load\n1,31,22,1\n1,31,23,1\n2,1,0,0.5\n", 0.452, 3),
        ("time,remark,load,remark,season\n10:00,17.5,0.5,ok,\n11:00,18.1,1,ok,\n", 0.250, 2),
    ],
)
def test_lengths_as_people_write_them(tmp_path, text, loss_mwh, hours):
    energy = tiepoint.flow("baran33", profiles=written(tmp_path, text)).energy
    assert (energy.loss_mwh, energy.hours) == (pytest.approx(loss_mwh, abs=5e-4), hours)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        (counted("Hours,Load", range(1, 25)), 24),
        (counted("hours,load", [*range(24), *range(24)]), 48),
        (counted("hours,load", [0, 0.5, 1, 1.5]), 2),
        (counted("hours,load", [23, *range(23)]), 24),
        (counted("hours,load", range(24, 0, -1)), 24),
        (counted("name,hours,load", (f"p{hour},{hour}" for hour in range(1, 25))), 24),
        (counted("Hours,load", ["00:00", "12:00"]), 24),
        (counted("time,load", range(0, 2400, 100)), 24),
        (counted("time,load", (f"{hour / 24:.6f}" for hour in range(24))), 24),
        (counted("start,duration,load", ["2025-06-13 10:00,1800", "2025-06-13 10:30,1800"]), 1),
        (counted(",name,load", ["2025-06-13 10:00,a", "2025-06-13 10:30,b"]), 1),
        (counted("time,load", range(0, 120, 15)), 2),
        (counted("time,load", range(0, 3600, 900)), 1),
        (counted("period,load", range(1, 97)), 24),
        (counted("minutes,load", [30, 30]), 1),
        (counted("end,load", range(3, 25, 3)), 24),
        (counted("period,end,load", ["night,08:00", "day,16:00", "evening,24:00"]), 24),
        ("time,load\n10:00,400\n10:30,800\n", 1),
        (counted("Zeit [min],load", range(0, 120, 15)), 2),
        (counted("Jahr,Monat,Tag,Stunde,load", ["2024,2,29,23", "2024,3,1,0"]), 2),
    ],
)
def test_times_that_look_like_lengths_or_have_no_unit_are_asked_about(tmp_path, text, hours):
    path = written(tmp_path, text)
    assert sum(period.hours for period in read_profiles(path, FEEDER, pasted(path))[0]) == hours


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n00:00-06:00,1\n12:00-18:00,1\n", "a gap of 6 h"),
        ("time,load\n00:00-06:00,1\n05:00-18:00,1\n", "is 5 h after"),
        ("time,load\n" + SPRING.replace("30.03", "29.03"), "row 4, column load: the cell is blank"),
        ("time,load\n0,1\n15,1\n45,1\n", "uneven numbers"),
        ("end,load\n6,1\n12,1\n24,1\n", "uneven numbers"),
        ("start,end,load\n10:00,soon,1\n11:00,late,1\n", "column end: it holds no times"),
        ("period,hours,load\nday,16,1\nTotaal,16,1\n", "looks like a summary"),
        ("time,load,unit\n10:00,50,%\n11:00,1,pu\n", "row 3, column unit: the unit changes"),
        ("load\n1\n\n1\n", "row 3, column load: the cell is blank"),
        ("period,load\nnight,-\nday,1\n", "'-' is not a number"),
        ("time,load\n2024-01,1\n2024-02,1\n", "cannot be read as a time"),
        ("load\nabc\n1\n1\n", "'abc' is not a number"),
        ("load_kwh_bus_shop\n5\n3\n", "an energy needs true lengths"),
        ("weight,load_kwh_bus_shop\n1,5\n1,3\n", "an energy needs true lengths"),
        ("hours,load_kw_bus_shop\nh,MW\n1,5\n", "it is in MW"),
        ("hours,load_kw_bus_shop\nh,horses\n1,5\n", "the unit horses is not known"),
        ("hours,load\nh,kW\n1,5\n", "it is in kW"),
        ("Unit: kWh\nhours,load_kw_bus_shop\n1,5\n", "it is in kWh"),
        ("Values in MW\nhours,load_bus_shop\n1,5\n", "it is in MW"),
        ("time,load\n10:00,1\n11:00,1\n\npeak,1.8\n", "row 5, column time"),
        ("time,load\n00:00-05:00,1\n06:00-23:00,1\n", "a gap of 1 h"),
        ("time,load_kw_bus_s,load_kw_bus_s\n10:00,1,2\n11:00,1,2\n", "does the job of"),
        ("time,load,\n10:00,1,\n11:00,1,7\n", "beyond the last column"),
        ("time,,load\n10:00,3,1\n11:00,4,1\n", "Skipped are: one without a name"),
    ],
)
def test_what_cannot_be_read_whole_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_energy_in_each_step_is_a_power(tmp_path):
    times = [f"2025-02-13 08:{minute:02}" for minute in range(0, 60, 15)]
    for name, value in (
        ("load_kwh_bus_18", 50),
        ("Load bus 18 (MWh)", 0.05),
        ("load_w_bus_18", 2e5),
    ):
        energy = tiepoint.flow(
            "baran33", profiles=pd.DataFrame({"time": times, name: value})
        ).energy
        assert (energy.loss_mwh, energy.hours) == (pytest.approx(0.2247, abs=5e-5), 1)
    text = "time,load_bus_shop\n,kWh\n00:00-06:00,12\n06:00-24:00,18\n"
    assert list(read(tmp_path, text)[0].series[:, 2]) == [2, 1]


def test_a_register_is_refused_as_energy_and_read_by_what_it_adds(tmp_path):
    frame = pd.DataFrame({"time": HOURS, "load_kwh_bus_shop": [5000, 5010, 5010, 5040]})
    profile, _ = read_profiles(frame, FEEDER, pasted(frame))
    assert list(profile.series[:, 2]) == [10, 0, 30] and profile.names[0] == "2025-06-02 10:00"
    rising = frame.assign(load_kwh_bus_shop=[10, 20, 30, 40])
    assert summed(read_profiles(rising, FEEDER)[0], "load_kw") == 100
    with pytest.raises(InputError, match="cannot count down"):
        read_profiles(
            pd.DataFrame({"time": HOURS, "load_register_kwh_bus_s": [5, 6, 1, 2]}), FEEDER
        )


def test_q_follows_a_power_at_the_cases_power_factor():
    buses = [bus for bus in tiepoint.read_case("baran33").buses if bus.p_kw]
    frame = pd.DataFrame({f"load_kw_bus_{bus.id}": [0.3 * bus.p_kw] for bus in buses})
    for given in (frame, frame.assign(load=0.9)):
        assert tiepoint.flow("baran33", profiles=given).loss_kw == pytest.approx(16.493, abs=1e-3)
    assert tiepoint.flow("baran33", profiles=frame.assign(load_q=1)).loss_kw > 70


def test_q_follows_generation_too():
    source, line = tiepoint.Bus("s", 11, source=True), tiepoint.Branch("l", "s", "a", 1, 1)
    for bus in (tiepoint.Bus("a", 11, gen_kw=100, gen_kvar=-30), tiepoint.Bus("a", 11, -100, 30)):
        network, half = tiepoint.Network([source, bus], [line]), {"generation": [0.5]}
        by_kw, by_factor = (
            tiepoint.flow(network, profiles=pd.DataFrame(columns)).loss_kw
            for columns in ({"generation_kw_bus_a": [50]}, half)
        )
        assert by_kw == pytest.approx(by_factor)


@pytest.mark.parametrize(("delimiter", "mark"), [("\t", "."), (";", ","), (",", ".")])
def test_thousands_beside_hundreds_need_the_decimal_mark(tmp_path, delimiter, mark):
    rows = zip(
        ["time", *HOURS], ["load_kw_bus_shop", "950", f"1{mark}200", f"1{mark}050"], strict=False
    )
    path = written(tmp_path, "".join(f"{time}{delimiter}{kw}\n" for time, kw in rows))
    assert summed(read_profiles(path, FEEDER, pasted(path))[0], "load_kw") == 3200
    own = {"decimal": "point" if mark == "." else "comma"}
    assert summed(read_profiles(path, FEEDER, own)[0], "load_kw") == pytest.approx(952.25)


@pytest.mark.parametrize(
    ("text", "kw"),
    [
        ("hours\tload_kw_bus_s\n1\t95\n1\t1.200\n", [95, 1200]),
        ("hours,load_kw_bus_s,load_kw_bus_shop\n1,1.150,950\n1,1.200,850\n", [1150, 1200]),
        ('hours,load_kw_bus_s\n1,"1,950"\n1,"1,200"\n', [1950, 1200]),
        ("time;load_kw_bus_s\n13.06.2025 10:00;1.950\n13.06.2025 11:00;1.200\n", [1950, 1200]),
        ("hours\tload_kw_bus_s\n1\t1.951\n1\t1.234\n", [1.951, 1.234]),
    ],
)
def test_a_mark_that_no_number_shows_is_asked_for(tmp_path, text, kw):
    path = written(tmp_path, text)
    assert list(read_profiles(path, FEEDER, pasted(path))[0].series[:, 2]) == kw


def test_a_frames_timestamps_are_not_dropped_for_its_names():
    frame = pd.DataFrame({"name": ["a", "b"], "load": 1}, pd.date_range("2025", None, 2, "15min"))
    assert read_profiles(frame, FEEDER, pasted(frame))[0].hours.sum() == 0.5
    assert read_profiles(frame["load"], FEEDER)[0].hours.sum() == 0.5


def test_a_sheet_of_numbers_that_does_not_fit_is_not_skipped(tmp_path):
    halves = {"a": column("load", 1, HOURS[:2]), "b": column("load", 1, HOURS[2:])}
    book = workbook(tmp_path, **halves, pv=[("PV kW",), (25,), (30,)], sun=column("dg", 0.5))
    assert pasted(book) == {"profile_sheets": "a,b,sun"}


def test_a_stated_mark_and_encoding_reach_the_profile(tmp_path):
    with pytest.raises(InputError, match="another decimal mark"):
        read_profiles(written(tmp_path, "hours;load\n1;0.5\n"), FEEDER, {"decimal": "comma"})
    both = {"decimal": "comma", "profile_decimal": "point"}
    assert read_profiles(tmp_path / "profile.csv", FEEDER, both)[0][0].load == 0.5
    assert read_profiles(pd.DataFrame({"load": ["0,5", "1.250"]}), FEEDER)[0][1].load == 1.25
    assert read(tmp_path, "hours,load_kw_bus_s\n-,-\n1,5\n")[0].series[0, 2] == 5
    (tmp_path / "day.csv").write_text("period,load\nдни,1\n", "cp1251")
    assert read_profiles(tmp_path / "day.csv", FEEDER, {"encoding": "cp1251"})[0][0].name == "дни"


def test_sheets_with_the_same_times_stand_side_by_side(tmp_path):
    sheets = {"old": column("load", 2), "demand": column("load", 0.5)}
    book = workbook(tmp_path, ["old"], **sheets, solar=column("generation_kw_bus_18", 2500))
    result = tiepoint.flow("baran33", profiles=book)
    assert result.energy.loss_mwh == pytest.approx(1.103, abs=5e-4) and result.vmax_pu > 1.1
    assert "hidden, or without periods: Sheet, old" in " ".join(result.notes)
    assert tiepoint.flow("baran33", profiles=book, profile_sheets="demand").within_limits


def test_sheets_with_the_same_columns_follow_each_other(tmp_path):
    early, late = (
        column("load", 1, HOURS[:2]),
        [row[::-1] for row in column("load", 0.5, HOURS[2:])],
    )
    profile, _ = read_profiles(workbook(tmp_path, a=early, b=late), FEEDER)
    assert list(profile.series[:, 2]) == [1, 1, 0.5, 0.5]
    with pytest.raises(InputError, match="sheet b, row 2, column load: -1 is out of range"):
        read_profiles(workbook(tmp_path, a=early, b=column("load", -1, HOURS[2:])), FEEDER)
    days = {"winter": [("hours", "load"), (8, 1)], "summer": [("hours", "load"), (16, 0.5)]}
    book = workbook(tmp_path, **days)
    assert pasted(book) == {"profile_sheets": "winter"}
    periods, _ = read_profiles(book, FEEDER, {"profile_sheets": "summer,winter"})
    assert [period.hours for period in periods] == [16, 8]


def test_sheets_that_do_not_fit_together_are_refused(tmp_path):
    for other in (column("load", 2), column("dg", 1, HOURS[1:]), column("dg", 1, HOURS[::-1])):
        book = workbook(tmp_path, a=column("load", 1), b=other)
        assert pasted(book) == {"profile_sheets": "a"}
    with pytest.raises(InputError, match=r"no sheet c\. Its sheets are: Sheet, a, b"):
        read_profiles(book, FEEDER, {"profile_sheets": "c"})
    meters = workbook(tmp_path, a=column("kW", 1), b=column("kW", 2))
    options = {"profile_columns": "time,a:kW=load_kw_bus_s,b:kW=load_kw_bus_shop"}
    assert list(read_profiles(meters, FEEDER, options)[0].series[0, 2:]) == [1, 2]


def test_a_workbooks_own_dates_and_times(tmp_path):
    day = [(dt.date(2024, 1, 31), dt.timedelta(hours=hour), 1) for hour in (22, 23, 24)]
    expected = ["2024-01-31 22:00", "2024-01-31 23:00", "2024-02-01 00:00"]
    book = workbook(tmp_path, day=[("date", "time", "load"), *day])
    assert read_profiles(book, FEEDER)[0].names == expected
    xlwt = pytest.importorskip("xlwt")
    style = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for from_1904, first in ((False, 45322), (True, 43860)):
        book = xlwt.Workbook()
        book.dates_1904, page = from_1904, book.add_sheet("day")
        for place, name in enumerate(("date", "time", "load")):
            page.write(0, place, name)
        for row, hour in enumerate((22, 23, 24), 1):
            page.write(row, 0, first, style), page.write(row, 1, hour / 24, style)
            page.write(row, 2, 1)
        book.save(tmp_path / "day.xls")
        assert read_profiles(tmp_path / "day.xls", FEEDER)[0].names == expected


def test_a_span_keeps_the_periods_that_start_in_it_and_its_peak_is_the_whole_tables():
    frame = pd.DataFrame({"load": [800, 400, 200, np.nan]}, [*HOURS[:3], dt.datetime(2026, 1, 1)])
    options = {"since": "2025-06-02 10:30", "until": HOURS[3], "profile_peak": 1.2}
    profile, notes = read_profiles(frame, FEEDER, options)
    assert list(profile.series[:, 2]) == [0.6, 0.3] and "keeps 2 of 4" in " ".join(notes)
    for wrong, message in (
        ({"since": "2030-01-01"}, "no period starts then"),
        ({"since": "01/02/2025"}, "Write it as 2025-01-31"),
        ({"since": "2025-06-02", "until": "2025-06-02"}, "must be later"),
    ):
        with pytest.raises(InputError, match=message):
            read_profiles(frame[:3] / 800, FEEDER, wrong)
    with pytest.raises(InputError, match="no dates"):
        read_profiles(pd.DataFrame({"load": [1]}), FEEDER, {"since": "2025-01-01"})


def test_a_result_and_a_study_keep_what_the_options_made_of_the_profile(tmp_path):
    path = written(tmp_path, "Zeit,MW\n" + "".join(f"{time},{time.hour}\n" for time in HOURS))
    options = {"profiles": path, "formulation": "exhaustive", **pasted(path)}
    result = tiepoint.solve(FEEDER, until="2025-06-02T12:00", out=tmp_path / "out", **options)
    assert result.energy.hours == 2 and tiepoint.verify(tmp_path / "out").passed
    grid = {"until": ["2025-06-02T11:00", HOURS[2]]}
    study = tiepoint.study(
        {"case": FEEDER, "options": options, "grid": grid}, tmp_path / "s", workers=1
    )
    assert [study.solution(number).energy.hours for number in (1, 2)] == [1, 2]


@pytest.mark.parametrize("times", [[0, 15, 30, 45, 60], [0, 30, 100, 130, 200]])
def test_minutes_or_clock_readings_under_the_heading_hours_are_not_lengths(times):
    with pytest.raises(tiepoint.InputError, match="rise from 0"):
        tiepoint.flow("baran33", profiles=pd.DataFrame({"hours": times, "load": 1.0}))
    minutes = pd.DataFrame({"time_min": [0, 15, 30, 45, 60], "load": 1.0})
    assert tiepoint.flow("baran33", profiles=minutes).energy.hours == 1.25
