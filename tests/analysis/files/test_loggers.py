"""Real loggers' files, and small files in the shapes that other makers' programs write."""

import numpy as np
import pytest

from temcal.analysis.files.log import read_log
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import pick_temperatures
from tests.support.logs import contents, read, times
from tests.support.outside_data import outside_file

REAL = {
    "elitech_rc5.tsv": (200, "2016-03-12T12:21:30", "2016-03-12T18:59:30", 25.5, 21.3),
    "hobo_rh_us_dates.csv": (
        200,
        "2016-06-21T12:50:13-04",
        "2016-06-29T15:50:13-04",
        26.256,
        33.548,
    ),
    "hobo_semicolon_ymd.txt": (
        200,
        "2021-04-08T23:00:00+02",
        "2021-04-11T00:45:00+02",
        18.771,
        8.12,
    ),
    "ibutton_ds1921g.csv": (200, "2012-10-11T12:14:00", "2012-10-19T19:14:00", 22, 21),
    "labview_pressure_temperature.lvm": (
        9,
        "2020-08-07T09:47:02.101",
        "2020-08-07T09:47:11.824",
        5.479238,
        5.407475,
    ),
    "tandd_ondotori.csv": (10, "2021-08-21T08:06:00", "2021-08-21T10:21:00", 22.7, 23.0),
}


@pytest.mark.parametrize("name", REAL)
def test_real_logger(name):
    rows, start, end, first, last = REAL[name]
    log = read_log(outside_file(f"loggers/{name}"), ReadOptions())
    (temperature,) = pick_temperatures(log)
    values = temperature.values[~np.isnan(temperature.values)]
    assert (log.rows, log.skipped, temperature.unit) == (rows, 0, "degC")
    assert times(log)[0].startswith(start) and times(log)[-1].startswith(end)
    assert (values[0], values[-1]) == (first, last)


SHAPES = {
    "channel table above the header, milliseconds after a colon, alarm columns": (
        """
        Name:,Run 1
        Acquisition Date:,3/4/2019 9:00:00 AM
        Channel,Name,Function,Gain,Offset,Low,High
        101,Room,Temp (Type K),1,0,0,1
        102,,DC Voltage,1,0,0,1
        103,,DC Voltage,1,0,0,1
        Scan,Time,101 <Room> (C),Alarm 101,102 (VDC),Alarm 102
        1,3/14/2019 09:00:00:015,23.1,0,1.5,0
        2,3/14/2019 09:00:10:000,+9.90000E+37,0,1.6,0
        """,
        "2019-03-14T09:00:00.015",
        {"101 <Room>": ("degC", [23.1, None]), "102": ("VDC", [1.5, 1.6])},
    ),
    "logger's name over the row numbers, serial number in the first row": (
        """
        Lab 3,Time,Fahrenheit(°F),High Alarm,Humidity(%rh),Serial Number
        1,2020-05-01 10:00:00,68,90,45.5,010012345
        2,2020-05-01 10:05:00,77,90,45.0
        """,
        "2020-05-01T10:00:00",
        {"Fahrenheit": ("degC", [20, 25]), "Humidity": ("%rh", [45.5, 45])},
    ),
    "a nameless unit column after each value": (
        """
        Date,Time,T1,,H1,
        04/25/2020,10:00:00,68,F,45.0,%
        04/25/2020,10:00:10,23.2,C,45.1,%
        """,
        "2020-04-25T10:00:00",
        {"T1": ("degC", [20, 23.2]), "H1": ("%", [45, 45.1])},
    ),
    "no header, numbered channels, time before date": (
        """
        1,23.1,C,10:00:00,04/25/2020
        2,24.1,C,10:00:00,04/25/2020
        1,23.2,C,10:00:10,04/25/2020
        2,24.2,C,10:00:10,04/25/2020
        """,
        "2020-04-25T10:00:00",
        {"1": ("degC", [23.1, 23.2]), "2": ("degC", [24.1, 24.2])},
    ),
    "units in cells that change with the range": (
        """
        Reading,Sample,Start Time
        1,950 mV DC,25/04/2020 10:00:00
        2,1.25 V DC,25/04/2020 10:00:01
        3,OL,25/04/2020 10:00:02
        """,
        "2020-04-25T10:00:00",
        {"Sample": ("mV DC", [950, 1250, None])},
    ),
    "units in the titles, markers round the header": (
        """
        [#1],,,
        Humidity = %rh,,,
        Temperature = °F,,,
        Low Alarm Threshold = 13,,,
        [#H],,,
        Date,Time,Humidity,Temperature
        ,,,
        [#D],,,
        24/01/2020,13:37:22,37.9,68
        """,
        "2020-01-24T13:37:22",
        {"Humidity": ("%rh", [37.9]), "Temperature": ("degC", [20])},
    ),
    "statistics in the titles, semicolons, decimal commas": (
        """
        Startzeit: 22.03.2021 10:00:00;;Minimum;Maximum
        Kanäle: 2;Kanal 1 [°C];21,1;21,3
        Messwerte: 2;Kanal 2 [%rF];40,1;40,3

        id;Datum/Uhrzeit;Kanal 1 [°C];Kanal 2 [%rF]
        1;22.03.2021 10:00:00;21,1;40,1
        2;22.03.2021 10:01:00;----;40,2
        """,
        "2021-03-22T10:00:00",
        {"Kanal 1": ("degC", [21.1, None]), "Kanal 2": ("%rF", [40.1, 40.2])},
    ),
    "a row of units, a column of milliseconds, signs set apart": (
        """
        Start time,2021-03-04,10:00:00
        CH,Signal name,Input,Span
        CH1," CH 1",TEMP,70.0,20.0,degC
        Data
        Number,Date&Time,ms,CH1,CH2,Alarm1-10
        NO.,Time,ms,"degC","V",A1234567890
        1,2021/03/04 10:00:00,500,+ 23.1,- 0.125,LLLLLLLLLL
        2,2021/03/04 10:00:01,0, BURNOUT,+++++++,LLLLLLLLLL
        """,
        "2021-03-04T10:00:00.500",
        {"CH1": ("degC", [23.1, None]), "CH2": ("V", [-0.125, None])},
    ),
    "numbered columns, named further down": (
        """
        ,Time,1,2
        S/N,,123456,123456
        Property,,Temperature,Humidity
        1,2021-07-26 14:26:00,20.5 °C,53.4 %RH
        """,
        "2021-07-26T14:26:00",
        {"Temperature": ("degC", [20.5]), "Humidity": ("%RH", [53.4])},
    ),
    "a dashboard's formatted cells": (
        """
        sep=,
        "Time","room","probe"
        2024-03-01 10:00:00,23.1 °C,−20.1 dBm
        2024-03-01 10:00:10,undefined,-20.2 dBm
        """,
        "2024-03-01T10:00:00",
        {"room": ("degC", [23.1, None]), "probe": ("dBm", [-20.1, -20.2])},
    ),
    "series as rows": (
        """
        Series;Time;Value
        "room";"2024-03-01T10:00:00+01:00";23.1
        "room";"2024-03-01T10:00:10+01:00";null
        "cell";"2024-03-01T10:00:00+01:00";24.1
        """,
        "2024-03-01T10:00:00+01:00",
        {"room": ("", [23.1, None]), "cell": ("", [24.1])},
    ),
    "InfluxDB 1: tags, nanoseconds, a header for each series": (
        """
        name,tags,time,value
        reading,channel=room,1709287200000000001,23.1
        name,tags,time,value
        reading,channel=cell,1709287200000000001,24.1
        """,
        "2024-03-01T10:00:00.000000001+00:00",
        {"room": ("", [23.1]), "cell": ("", [24.1])},
    ),
    "InfluxDB 2: annotated tables with different columns": (
        """
        #group,false,false,true,false,false,true,true,true
        #datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
        #default,_result,,,,,,,
        ,result,table,_start,_time,_value,_field,_measurement,channel
        ,,0,2024-03-01T00:00:00Z,2024-03-01T10:00:00Z,23.1,value,reading,room
        ,,1,2024-03-01T00:00:00Z,2024-03-01T10:00:00Z,-20,value,reading,probe

        #datatype,string,long,dateTime:RFC3339,double,dateTime:RFC3339,string,string
        ,result,table,_start,_value,_time,_field,_measurement
        ,,2,2024-03-01T00:00:00Z,45,2024-03-01T10:00:00Z,rh,air
        """,
        "2024-03-01T10:00:00+00:00",
        {"room": ("", [23.1]), "probe": ("", [-20]), "rh air": ("", [45])},
    ),
    "columns apart by spaces": (
        """
        # a note
        Date Time Temp (K) RH (%)
        2020-01-01 10:00:00   296.15 40
        """,
        "2020-01-01T10:00:00",
        {"Temp": ("degC", [23]), "RH": ("%", [40])},
    ),
    "group names above twin headings": (
        """
        ,Room,Cell
        Time,Temp,Temp
        2020-01-01 10:00,21.5,22.5
        """,
        "2020-01-01T10:00:00",
        {"Room Temp": ("", [21.5]), "Cell Temp": ("", [22.5])},
    ),
    "channels told only by their units": (
        """
        Date/Time,Unit,Value
        2020-01-01 10:00,C,21.5
        2020-01-01 10:00,%RH,40
        """,
        "2020-01-01T10:00:00",
        {"Value (degC)": ("degC", [21.5]), "Value (%RH)": ("%RH", [40])},
    ),
    "an odd heading for the channel, each on its own clock": (
        """
        time,what,value
        2020-01-01 10:00,room,21.5
        2020-01-01 10:01,probe,-20.5
        2020-01-01 10:02,room,21.6
        2020-01-01 10:03,probe,-20.6
        """,
        "2020-01-01T10:00:00",
        {"room": ("", [21.5, 21.6]), "probe": ("", [-20.5, -20.6])},
    ),
    "one unit for all channels in a title, and a column for the zone": (
        """
        Units: Fahrenheit
        Date,Time,Zone,Ch1,Ch2
        2020-01-01,10:00,+09:00,68,77
        """,
        "2020-01-01T10:00:00+09:00",
        {"Ch1": ("degC", [20]), "Ch2": ("degC", [25])},
    ),
    "two runs joined, with the columns swapped": (
        """
        time,a,b
        2020-01-01 10:00,1.5,10
        time,b,a
        2020-01-01 10:01,20,2.5
        """,
        "2020-01-01T10:00:00",
        {"a": ("", [1.5, 2.5]), "b": ("", [10, 20])},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shape(shape, tmp_path):
    text, start, expected = SHAPES[shape]
    log = read(tmp_path, text)
    assert contents(log) == expected
    assert times(log)[0].startswith(start)
    assert log.skipped == 0
