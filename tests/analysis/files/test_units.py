import pytest

from temcal.analysis.files.units import normal_unit, split_heading


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("stage_temp_k", "stage_temp", "K"),
        ("Temperature (k)", "Temperature", "K"),
        ("temp_type_k", "temp_type_k", ""),
        ("Coverage (k)", "Coverage (k)", ""),
        ("CH3 ﾟC", "CH3", "degC"),
        ("CH3(゜F)", "CH3", "degF"),
        ("CH3 [ßC]", "CH3", "degC"),
        ("ﾊﾟﾜｰ (W)", "パワー", "W"),
        ("Panel_Min", "Panel_Min", ""),
        ("T_min", "T_min", ""),
        ("Temp (min)", "Temp (min)", ""),
        ("Temp (°F) (min)", "Temp (min)", "degF"),
        ("temp_f_max", "temp_f_max", "degF"),
        ("t_min", "t", "min"),
        ("Elapsed Min", "Elapsed", "Min"),
        ("Laufzeit_min", "Laufzeit", "min"),
        ("Soak (min)", "Soak", "min"),
        ("Soak in min", "Soak", "min"),
        ("Purge L/min", "Purge", "L/min"),
        ("wind_m/s", "wind", "m/s"),
        ("Ramp °C/h", "Ramp", "°C/h"),
        ("Rate counts/s", "Rate", "counts/s"),
        ("mL/min", "mL/min", "mL/min"),
        ("Run time/s", "Run time", "s"),
        ("Probe A/°C", "Probe A", "degC"),
        ("Current_A", "Current", "A"),
        ("Voltage_A", "Voltage_A", ""),
        ("Power_h", "Power_h", ""),
        ("time_h", "time", "h"),
        ("Limit (± %)", "Limit", "%"),
        ("Limit [+/-dB]", "Limit", "dB"),
        ("S21(DEG)", "S21", "deg"),
        ("Temp (deg)", "Temp (deg)", ""),
        ("Temp deg F", "Temp", "degF"),
        ("Level (dB(µV))", "Level", "dBµV"),
    ],
)
def test_a_heading_is_split_into_name_and_unit(heading, name, unit):
    assert split_heading(heading) == (name, unit)


@pytest.mark.parametrize("spelling", ["dBuV", "DBUV", "dBμV", "dB µV", "dB(uV)", "dBÂµV", "dB?V"])
def test_decibel_microvolts_have_one_spelling(spelling):
    assert normal_unit(spelling) == "dBµV"
    assert normal_unit(spelling + "/m") == "dBµV/m"
