"""Exports of meters, portals and PV calculators, read by the options of the first message."""

import shlex

import numpy as np
import pandas as pd
import pytest

from tests.formats.test_profiles import FEEDER
from tiepoint import InputError
from tiepoint.formats.profiles.read import read_profiles
from tiepoint.model.profile import DG_OUTPUT, Profile

PVGIS = """Latitude (decimal degrees):\t45.000
Longitude (decimal degrees):\t8.000
Elevation (m):\t250
Radiation database:\tPVGIS-SARAH3


Slope: 35 deg.
Azimuth: 0 deg.
Nominal power of the PV system (c-Si) (kWp):\t2.0
System losses (%):\t14.0
time,P,G(i),H_sun,T2m,WS10m,Int
20200101:0910,0.0,0.0,0.0,2.1,1.2,0.0
20200101:1010,800.0,500.3,17.2,4.5,1.1,0.0
20200101:1110,1600.0,910.0,21.0,6.0,0.9,0.0

P: PV system power (W)
G(i): Global irradiance on the inclined plane (plane of the array) (W/m2)
H_sun: Sun height (degree)
T2m: 2-m air temperature (degree Celsius)
WS10m: 10-m total wind speed (m/s)
Int: 1 means solar radiation values are reconstructed


PVGIS (c) European Union, 2001-2025
"""
PVWATTS = """"PVWatts: Hourly PV Performance Data"
"Requested Location:","golden, co"
"Lat (deg N):","39.73"
"Long (deg W):","105.18"
"Elev (m):","1819.6"
"DC System Size (kW):","4"
"Module Type:","Standard"
"Array Tilt (deg):","20"
"Array Azimuth (deg):","180"
"System Losses:","14.08"
"DC to AC Size Ratio:","1.2"

"Month","Day","Hour","Beam Irradiance (W/m^2)","Ambient Temperature (C)",\
"DC Array Output (W)","AC System Output (W)"
"1","31","23","0","-3","0","0"
"2","1","0","400","-2","1050.5","1000"
"2","1","1","800","1","3100.25","3000"
"Totals"," "," ","1200","-4","4150.75","4000"
"""
NINJA = """# Renewables.ninja Solar PV (Point API) - 47.000, 8.000 - Version: 1.3
# Units: time in UTC, local_time in Europe/Zurich, electricity in kW, temperature in °C
# {"params": {"local_time": true, "lat": "47", "capacity": "10", "tilt": "35"}, "units": {}}
time,local_time,electricity,temperature
2019-03-31 00:00,2019-03-31 01:00,0,3.5
2019-03-31 01:00,2019-03-31 03:00,2.5,4.25
2019-03-31 02:00,2019-03-31 04:00,5,7
"""
ENTSOE = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU",'
ENTSOE += '"Actual Total Load [MW] - BZN|DE-LU"\n'
NEW_ENTSOE = '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Load Forecast (MW)"\n'


def entsoe(day, hours, values):
    rows = zip(hours, values, strict=True)
    return ENTSOE + "".join(f'{day} {h:02}:00 - {day} {h + 1:02}:00,"9","{v}"\n' for h, v in rows)


def day_a_row(labels):
    days = (f"1{day}.02.2025;" + ";".join(["0,5"] * len(labels)) for day in (3, 4))
    return "\n".join(["Einheit: kWh", ";".join(["Datum", *labels]), *days])


# The text; the first start; the hours; what follows it; and that summed over the hours.
EXPORTS = {
    "PVGIS": (PVGIS, "2020-01-01 09:10", 3, "dg", 2.4 / 2),
    "PVWatts": (PVWATTS, "2001-01-31 23:00", 3, "dg", 4 / 4),
    "renewables.ninja": (NINJA, "2019-03-31 00:00", 3, "dg", 7.5 / 10),
    "renewables.ninja, by country": (
        "# Renewables.ninja Wind - national\ntime,national\n"
        "2019-01-01 00:00,0.2\n2019-01-01 01:00,0.3\n",
        *("2019-01-01 00:00", 2, "dg", 0.5),
    ),
    "ENTSO-E in spring": (
        entsoe("31.03.2024", range(6), [400, 500, "", 250, "n/e", "-"]),
        *("2024-03-31 00:00", 3, "load", 2.3),
    ),
    "ENTSO-E in autumn": (
        entsoe("27.10.2024", [1, 2, 2, 3], [400, 500, 500, 250]),
        *("2024-10-27 01:00", 4, "load", 3.3),
    ),
    "ENTSO-E with zones": (
        NEW_ENTSOE
        + "30/03/2025 01:30:00 - 30/03/2025 01:45:00,BZN|NL,100.50,n/e\n"
        + "30/03/2025 01:45:00 (CET) - 30/03/2025 03:00:00 (CEST),BZN|NL,201.00,n/e\n"
        + "30/03/2025 03:00:00 - 30/03/2025 03:15:00,BZN|NL,100.50,n/e\n",
        *("2025-03-30 01:30", 0.75, "load", 0.5),
    ),
    "ENTSO-E generation": (
        '"Area","MTU","Biomass  - Actual Aggregated [MW]","Solar  - Actual Aggregated [MW]"\n'
        '"BZN|AT","01.06.2024 10:00 - 01.06.2024 10:15 (CET/CEST)","n/e","400"\n'
        '"BZN|AT","01.06.2024 10:15 - 01.06.2024 10:30 (CET/CEST)","n/e","800"\n',
        *("2024-06-01 10:00", 0.5, "dg", 0.375),
    ),
    "German meter": (
        "Name;Müller\nZählpunkt;DE0001\nZeitraum;01.02.2025 - 02.02.2025\n\n"
        "Datum;Zeit von;Zeit bis;Verbrauch, gemessen [kWh];Status\n"
        "01.02.2025;23:30;23:45;1,5;W\n01.02.2025;23:45;00:00;0,25;W\n02.02.2025;00:00;00:15;1;E\n"
        "Summe;;;2,75;\n",
        *("2025-02-01 23:30", 0.75, "load_kw", 2.75),
    ),
    "stamped at the ends": (
        "Datum;Uhrzeit;Wert\n;;kWh\n"
        + "".join(f"13.02.2025;{hour % 24:02}:00;{hour % 12},5\n" for hour in (6, 12, 18, 24)),
        *("2025-02-13 00:00", 24, "load_kw", 14),
    ),
    "English meter": (
        'Meter,Interval End,"Usage ""net"" ($, kWh)",Cost\n'
        "71,2/13/2025 12:30 AM,2,0.4\n71,2/13/2025 1:00 AM,1.5,0.3\n",
        *("2025-02-13 00:00", 1, "load_kw", 3.5),
    ),
    "register": (
        "Zeit;Zählerstand (kWh)\n13.02.2025 08:00;12.345,5\n13.02.2025 08:15;12.346\n"
        "13.02.2025 08:30;12.348,25\n",
        *("2025-02-13 08:00", 0.5, "load_kw", 2.75),
    ),
    "Green Button": (
        'Name,A B\nAddress,"1 Main St, Town"\nAccount Number,123\nService,Service 1\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
        "Electric usage,2025-01-05,00:00,00:14,1500,Wh,$0.20,\n"
        "Electric usage,2025-01-05,00:15,00:29,500,Wh,$0.07,\n",
        *("2025-01-05 00:00", 0.5, "load_kw", 2),
    ),
    "export beside import": (
        "Start,Import (kWh),Export (kWh)\n2025-06-01T12:00+02:00,1,0\n2025-06-01T12:30+02:00,0,4\n",
        *("2025-06-01 12:00", 1, "gen_kw", 4),
    ),
    "SolarEdge": (
        "Time,Consumption (Wh),Export (Wh),Import (Wh),Self Consumption (Wh),Production (Wh)\n"
        "06/13/2025 10:00,500,0,400,100,100\n06/13/2025 10:15,300,700,0,300,1000\n",
        *("2025-06-13 10:00", 0.5, "load_kw", 0.4),
    ),
    "consumption beside production": (
        "Time,Energy Produced (Wh),Energy Consumed (Wh),Exported (Wh)\n"
        "06/13/2025 10:00,100,500,0\n06/13/2025 10:15,1000,300,700\n",
        *("2025-06-13 10:00", 0.5, "gen_kw", 1.1),
    ),
    "two tariffs": (
        "Zeit;Bezug HT (kWh);Bezug NT (kWh)\n13.06.2025 21:45;1,5;0\n13.06.2025 22:00;0;2,5\n",
        *("2025-06-13 21:45", 0.5, "load_kw", 4),
    ),
    "registers of two tariffs, one of them at rest": (
        "time,Import T1 kWh,Import T2 kWh\n2025-06-13 10:00,5000.5,3000\n"
        "2025-06-13 10:15,5001,3000\n2025-06-13 10:30,5003,3000\n",
        *("2025-06-13 10:00", 0.5, "load_kw", 2.5),
    ),
    "three phases": (
        "time,L1 (kW),L2 (kW),L3 (kW)\n2025-06-13 10:00,1,2,3\n2025-06-13 10:30,2,2,2\n",
        *("2025-06-13 10:00", 1, "load_kw", 6),
    ),
    "Fronius": (
        "Date and time,Energy | Symo 8.2-3-M (1),PV production\n[dd.MM.yyyy HH:mm],[Wh],[Wh]\n"
        "13.06.2024 12:00,250,250\n13.06.2024 12:05,500,500\n",
        *("2024-06-13 12:00", 1 / 6, "dg", 0.125),
    ),
    "SMA": (
        "sep=;\nVersion CSV1|Tool SE|Delimiter semicolon|Decimalpoint comma\n\n;SN: 21;SN: 21\n"
        ";Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW\n"
        "13.06.2024 12:00;9000,100;1,200\n13.06.2024 12:30;9000,700;2,400\n"
        "13.06.2024 13:00;9001,900;2,400\n",
        *("2024-06-13 12:00", 1.5, "dg", 1.25),
    ),
    "Elia": (
        "Datetime;Resolution code;Total Load;Most recent forecast\n"
        "2024-10-27T02:00:00+01:00;PT15M;8000;1\n2024-10-27T02:45:00+02:00;PT15M;4000;1\n"
        "2024-10-27T02:30:00+02:00;PT15M;4000;1\n",
        *("2024-10-27 02:30", 0.75, "load", 0.5),
    ),
    "Open Power System Data": (
        "utc_timestamp,cet_cest_timestamp,AT_load_actual_entsoe_transparency,AT_solar_generation\n"
        "2014-12-31T23:00:00Z,2015-01-01T00:00:00+0100,,\n"
        "2015-01-01T00:00:00Z,2015-01-01T01:00:00+0100,6000,\n"
        "2015-01-01T01:00:00Z,2015-01-01T02:00:00+0100,3000,\n",
        *("2015-01-01 00:00", 2, "load", 1.5),
    ),
    "a day a row": (
        day_a_row(["06:00", "12:00", "18:00", "00:00"]),
        *("2025-02-13 00:00", 48, "load_kw", 4),
    ),
    "a day a row, by hour": (
        day_a_row([f"H{hour}" for hour in range(1, 25)]),
        *("2025-02-13 00:00", 48, "load_kw", 24),
    ),
    "no header": (
        "2025-02-13 08:00,30\n2025-02-13 08:30,60\n",
        *("2025-02-13 08:00", 1, "load", 0.75),
    ),
    "no unit": (
        "Zeit;Verbrauch\n13.02.2025 08:00;0,5\n13.02.2025 08:30;0,25\n",
        *("2025-02-13 08:00", 1, "load", 0.75),
    ),
}


def pasted(given, network=FEEDER, **options):
    """The options that the first message ends with, as a shell passes them on."""
    with pytest.raises(InputError) as caught:
        read_profiles(given, network, options)
    message = str(caught.value.findings[0])
    assert "Use --" in message
    flags = message.rpartition(" Use ")[2]
    assert not {*flags} & {*"$`!%\\"}
    words = shlex.split(flags)
    return options | {
        flag[2:].replace("-", "_"): value
        for flag, value in zip(words[::2], words[1::2], strict=True)
    }


def summed(profile, what):
    """A factor, or the kW at the one bus that has its own, times the hours."""
    if what == "dg":
        return profile.hours @ profile.series[:, DG_OUTPUT]
    (term,) = (
        term
        for term in profile.terms
        if ((term.quantity, term.bus) == ("load_kw", None) if what == "load" else term.size)
        and term.quantity.startswith(what)
    )
    return profile.hours @ profile.series[:, term.series] * (term.size or 1)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_by_the_options_of_its_first_message(tmp_path, name):
    text, first, hours, what, total = EXPORTS[name]
    (path := tmp_path / "export.csv").write_text(text, "cp1252")
    profile = Profile.of(read_profiles(path, FEEDER, pasted(path))[0])
    assert (profile.names[0], profile.hours.sum()) == (first, pytest.approx(hours))
    assert summed(profile, what) == pytest.approx(total)


def test_a_year_of_entsoe_has_both_changes_of_the_clock():
    true = pd.date_range("2024-01-01", "2025-01-01", freq="h", tz="Europe/Berlin")[:-1]
    wall = true.tz_localize(None).append(pd.DatetimeIndex(["2024-03-31 02:00"])).sort_values()
    spans = wall.strftime("%d.%m.%Y %H:%M - ") + (wall + true.freq).strftime("%d.%m.%Y %H:%M")
    load = np.where(wall == "2024-03-31 02:00", np.nan, 5e4)
    frame = pd.DataFrame({"MTU": spans, "Load [MW]": load})
    profile, _ = read_profiles(frame, FEEDER, pasted(frame))
    assert summed(profile, "load") == profile.hours.sum() == 8784


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("Zeit,E (kWh)", "Zeit=time,E (kWh)=load_kw_bus_shop", "in kWh.*load_kwh_bus_ID"),
        ("Zeit,P [MW]", "Zeit=time,P [MW]=load_kw_bus_shop", "in MW.*load_mw_bus_ID"),
        ("Zeit,S (kVA)", "Zeit=time,S (kVA)=load_kw_bus_shop", "in kVA"),
        ("Zeit,P (kW)", "Zeit=time,P (kW)=load", "in kW.*--profile-peak 1"),
        ("Zeit,P", "P=load", 'column Zeit: it is skipped.*"Zeit=time,P=load"'),
        ("Zeit,P", "Zeit=time,Q=load", "no column Q. Name one of Zeit, P"),
        ("P,P", "P=load", "more than one column P"),
        ("Zeit,P", "=", "cannot be '='"),
    ],
)
def test_columns_that_would_be_misread_are_refused(tmp_path, header, columns, message):
    (path := tmp_path / "p.csv").write_text(f"{header}\n2025-02-13 08:00,1\n2025-02-13 08:15,0.5\n")
    with pytest.raises(InputError, match=message):
        read_profiles(path, FEEDER, {"profile_columns": columns})


def test_columns_may_be_a_text_a_list_or_a_mapping():
    frame = pd.DataFrame({"hours": [1, 2], "a, b": [0.5, 1], "c": [9, 9]})
    forms = ("hours,a, b=load", ["hours", "#2=load"], {"Hours": "hours", "a, b": "load"})
    for columns in (*forms, "hours=hours,a, b=load"):
        periods, _ = read_profiles(frame, FEEDER, {"profile_columns": columns})
        assert [(period.hours, period.load) for period in periods] == [(1, 0.5), (2, 1)]


def test_the_named_columns_show_which_row_is_the_header(tmp_path):
    (path := tmp_path / "p.csv").write_text("Wann,Last\nfrüh,n/e\nspät,1\nnachts,1\n")
    with pytest.raises(InputError, match="row 2, column Last"):
        read_profiles(path, FEEDER, {"profile_columns": "Wann=period,Last=load"})
