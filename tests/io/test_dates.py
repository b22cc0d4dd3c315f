"""Histories with dates, and the spellings of their units."""

import numpy as np
import pytest
from reference import close

from septa import InputError, SeptaWarning, read_case

HEAD = """[units]
length = "m"
time = "h"
u = "degC"
[medium]
widths = [0.2]
diffusivity = 1e-3
left = inf
right = inf
[evolve]
t = [12, 36]
"""


@pytest.fixture
def histories(write):
    def histories(keys='left_value = "a.csv"', **tables):
        for name, text in tables.items():
            write(f"{name}.csv", text.replace("|", "\n"))
        return read_case(write("case.toml", HEAD + keys)).requests[0].options

    return histories


@pytest.mark.parametrize(
    ("table", "hours"),
    [
        ("date,T|2024-03-01 11:00 AM,1|2024-03-01 12:30 PM,2|2024-03-02 12:00 am,3", [0, 1.5, 13]),
        ("date,T|1 de marzo de 2024,1|2 de marzo de 2024,2|3 de marzo de 2024,3", [0, 24, 48]),
        (
            "date,T|2024-03-01 01:00 +0100,1|2024-03-01 03:00 +0200,2|2024-03-01 02:00 +0000,3",
            [0, 1, 2],
        ),
        ("date,T|3/15/24 11:30 AM,1|3/15/24 1:30 PM,2|3/16/24 11:30 AM,3", [0, 2, 24]),
        ("date;T|15.03.24 11:30;1|15.03.24 13:30;2|16.03.24 11:30;3", [0, 2, 24]),
        ("elapsed (mm:ss),T|00:00,1|30:00,2|90:00,3", [0, 0.5, 1.5]),
        ("time (dd:hh:mm),T|00:00:00,1|00:06:30,2|01:00:00,3", [0, 6.5, 24]),
        ("elapsed,T|2:00:00,1|2:30:00,2|3:00:00,3", [2, 2.5, 3]),
        ("date,T|1er août 2024,1|2 août 2024,2|3 août 2024,3", [0, 24, 48]),
        ("date,T|2024-03-01 23:00,1|2024-03-01 24:00,2|2024-03-02 1:00,3", [0, 1, 2]),
        ("date,T|12/03/2024 06:00,1|13/03/2024 06:00,2|14/03/2024,3", [0, 24, 42]),
        ("date,T|3/12/2024 6:00,1|3/13/2024 6:00,2|3/14/2024,3", [0, 24, 42]),
        ("date;T|31.03.2024 23:00;1|01.04.2024 00:00;2|01.04.2024 02:00;3", [0, 1, 3]),
        ("date,T|01/02/2024 01:00,1|01/02/2024 02:00,2|01/02/2024 04:00,3", [0, 1, 3]),
        ("date,T|2024-03-31T01:00+01:00,1|2024-03-31T03:00+02:00,2|2024-03-31T02:00Z,3", [0, 1, 2]),
        ("date,time,T|2024-03-01,22:00,1|2024-03-01,23:00,2|2024-03-02,00:30,3", [0, 1, 2.5]),
        ("Time,Date,T|10:00 PM,3/13/2024,1|11:00 PM,3/13/2024,2|1:00 AM,3/14/2024,3", [0, 1, 3]),
        ("date,hour,T|2024-03-01,23,1|2024-03-01,24,2|2024-03-02,2,3", [0, 1, 3]),
        ("date time T|2024-03-01 22:00 1|2024-03-01 23:00 2|2024-03-02 00:30 3", [0, 1, 2.5]),
        ("date,T|29-Feb-2024 23:00:00,1|01-Mar-2024 00:00:00,2|01-MAR-24 2:00,3", [0, 1, 3]),
        ('date,T|"March 1st, 2024",1|"Mar 2, 2024 6:00 PM",2|Mar 3 2024,3', [0, 42, 48]),
        ("date,T|Fri Mar  1 00:00:00 2024,1|2024-Mar-02,2|03MAR2024:01:00:00,3", [0, 24, 49]),
        ("date T|1-Mar-2024 22:00 1|1-Mar-2024 23:00 2|2-Mar-2024 00:30 3", [0, 1, 2.5]),
        ("date,time,T|1 Mar 2024,22:00,1|1 Mar 2024,23:00,2|2 Mar 2024,00:30,3", [0, 1, 2.5]),
        ("Datum;T|30. April 2024;1|1. Mai 2024;2|3. Mai 2024;3", [0, 24, 72]),
        ("Datum;Uhrzeit;T|13.03.2024;22:00;1|13.03.2024;23:00;2|14.03.2024;00:30;3", [0, 1, 2.5]),
        ("DATE,TIME,t|2024-03-01,22:00,1|2024-03-01,23:00,2|2024-03-02,00:30,3", [0, 1, 2.5]),
        ("when,what,why|2024-03-01,1,start|2024-03-02,2,|2024-03-04,3,2 doors open", [0, 24, 72]),
        ("Wert,wann|1,2024-03-01|2,2024-03-02|3,2024-03-04", [0, 24, 72]),
    ],
)
def test_dates_as_they_are_written(histories, table, hours):
    line = histories(a=table)["left_value"]
    close([line.knots, line.values], [hours, [1, 2, 3]], 1e-12)


@pytest.mark.parametrize(
    "table",
    [
        "elapsed,T|0,1|20,2|40,3",
        "ELAPSED,t|0,1|20,2|40,3",
        "T,elapsed|1,0|2,20|3,40",
        "elapsed,T|0:00:00,1|20:00:00,2|40:00:00,3",
        "T;time (hh:mm:ss)|1;00:00:00,0|2;20:00:00,0|3;40:00:00,0",
        "0:00:00,1|20:00:00,2|40:00:00,3",
        "T,t|1,0|2,20|3,40",
        "min,T|0,1|1200,2|2400,3",
        "Logger,A|Interval,20|time,T|0,1|20,2|40,3",
        "time,T,comment|0,1,runs 1 2|20,2,step 2 3|40,3,at 10 20",
        "T,value|0,1|20,2|40,3",
        "temperature,T|1,0|2,20|3,40",
        "temperature,tau|1,0|2,20|3,40",
        "T (degC),tau|1,0|2,20|3,40",
        "tau (min),T|0,1|1200,2|2400,3",
        "elapsed_min,T|0,1|1200,2|2400,3",
        "minutes since the start,T|0,1|1200,2|2400,3",
        "time,air,Remarks|0,1,start|20,2,|40,3,end",
        "state,tau,air,why|on,0,1,|on,20,2,|off,40,3,",
    ],
)
def test_the_time_is_told_from_the_values_and_from_remarks(histories, table):
    line = histories(a=table)["left_value"]
    close([line.knots, line.values], [[0, 20, 40], [1, 2, 3]], 1e-12)


@pytest.mark.parametrize("times", [("08:00:00", "09:00:00"), ("0:00", "0:30"), ("0:00:00", "5")])
def test_a_clock_that_could_be_read_in_two_ways_is_refused(histories, times):
    with pytest.raises(InputError, match="h:mm:ss from 0:00:00"):
        histories(a="time,T|{},1|{},2".format(*times))


def test_columns_that_could_each_be_the_time_are_refused_unless_one_falls(histories):
    with pytest.raises(InputError, match=r"name one with the key evolve\.left_value\.t"):
        histories(a="tau,T|0,1|20,2|40,3")
    close(histories(a="tau,T|0,3|20,2|40,1")["left_value"].knots, [0, 20, 40], 0)


@pytest.mark.parametrize("named", ["date", "time"])
def test_a_date_and_its_time_of_day_are_one_column_whichever_is_named(histories, named):
    table = "date,time,T,RH|2024-03-01,00:00,1,50|2024-03-01,06:00,2,50|2024-03-01,12:00,3,50"
    keys = f'left_value = {{ file = "a.csv", column = "T", t = "{named}" }}'
    close(histories(keys, a=table)["left_value"].knots, [0, 6, 12], 1e-12)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("tau,air,why|n/a,1,on|20,2,on|40,3,off", "line 2: t is missing"),
        ("tau,air,why|?,1,on|20,2,on|40,3,off", "line 2: t must be a number"),
        ("date,T|31 Feb 2024,1|1 Mar 2024,2", "line 2.*must be a date"),
        ("date,T|01/02/2024,1|02/02/2024,2", "the day or the month first"),
        ("date,T|15/03/24,1|16/03/24,2", "or a short year"),
        ("time (mm:ss:cc),T|00:00:00,1|00:30:50,2", "must be h:mm:ss"),
        ("date,T|13/02/2024,1|02/14/2024,2", "line 3.*one form throughout"),
        ("date,T|2024-03-01,1|2024-03-01,2|2024-03-01,3", "line 4.*same date repeats"),
        ("date,T|2024-03-01 24:30,1|2024-03-02 13:00 PM,2", "line 2.*must be a date"),
    ],
)
def test_dates_that_are_left_open_are_refused(histories, table, words):
    with pytest.raises(InputError, match=words):
        histories(a=table)


def test_dated_histories_share_one_origin(histories):
    keys = 'left_value = "b.csv"\nright_value = "a.csv"'
    found = histories(
        keys, a="date,T|2024-03-01,0|2024-03-03,48", b="date,T|2024-03-02,24|2024-03-03,48"
    )
    close([found["right_value"].knots, found["left_value"].knots], [[0, 48], [24, 48]], 1e-12)
    with pytest.warns(SeptaWarning, match="left_value runs from t = 240 to 264, wholly outside"):
        histories(keys, b="date,T|2024-03-11,24|2024-03-12,48")
    with pytest.raises(InputError, match="leaves day and month open"):
        histories(keys, b="date,T|02/03/2024 01:00,24|02/03/2024 02:00,48")


@pytest.mark.parametrize(
    ("unit", "boiling"),
    [("DEGC", 100), ("Deg C", 100), ("degrees c", 100), ("DEG F", 212), ("°c", 100)],
)
def test_temperatures_in_any_letter_case(histories, unit, boiling):
    close(
        histories(a=f"time (h),T ({unit})|0,{boiling}|40,{boiling}")["left_value"].values,
        100,
        1e-12,
    )


def test_a_layer_table_in_capitals(write):
    write("layers.csv", "WIDTH (MM),K (W/(M K)),DENSITY (KG/M^3),CP (J/(KG K))\n20,2,1000,500\n")
    medium = read_case(
        write("case.toml", '[units]\nlength = "m"\ntime = "s"\n[medium]\nlayers = "layers.csv"')
    ).medium
    close(np.r_[medium.widths, medium.diffusivity], [0.02, 4e-6], rtol=1e-14)
