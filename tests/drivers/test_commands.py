"""The exact commands of each driver, on a socket. None may be refused by the driver's twin."""

import pytest

from temcal.drivers.simulator import SimulatedBench
from temcal.drivers.spec import ChannelSpec
from tests.drivers.mocks import opened, values

# The driver, what it sets when tuned to 100 MHz, and what it sends for one reading of each channel.
CASES = [
    (
        "keysight-xseries",
        ":INST:SEL SA; :CONF:SAN:NDEF; :FORM ASC; :POW:ATT:AUTO OFF; "
        ":CALC:MARK:PEAK:SEAR:MODE MAX; :UNIT:POW DBM; :INIT:CONT 0; :BAND:RES 1000; :POW:ATT 10; "
        ":DISP:WIND:TRAC:Y:RLEV 0; :FREQ:SPAN 10000; :CALC:MARK1:MODE POS; :CALC:MARK1:FUNC OFF; "
        ":AVER:STAT OFF; :BAND:VID:AUTO ON; :SWE:TIME:AUTO ON; :DISP:WIND:TRAC:Y:RLEV:OFFS 0; "
        ":CORR:CSET:ALL OFF; :POW:GAIN OFF; :CORR:IMP 50; :TRIG:SOUR IMM; :TRAC1:TYPE WRIT; "
        ":DET:TRAC1 POS; :CALC:MARK1:TRAC 1; :TRAC1:UPD ON; :FEED RF; :CORR:SA:GAIN 0; "
        ":FREQ:OFFS 0; :FREQ:CENT 100000000",
        ":STAT:OPER:COND?; :CAL:TIME:LALL?; :INIT:IMM; *OPC?; :CALC:MARK1:MAX; :CALC:MARK1:Y?; "
        ":STAT:QUES:INT:COND?; SYST:ERR?",
    ),
    (
        "rs-fsv",
        "INST:SEL SAN; FORM ASC; CORR:TRAN:STAT OFF; UNIT:POW DBM; INIT:CONT 0; BAND:RES 1000; "
        "INP:ATT 10; DISP:WIND:TRAC:Y:SCAL:RLEV 0; FREQ:SPAN 10000; CALC1:MARK1:FUNC:NOIS OFF; "
        "BAND:VID:AUTO ON; SWE:TIME:AUTO ON; DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS 0; "
        "INP:GAIN:STAT OFF; INP:IMP 50; TRIG:SOUR IMM; DISP:TRAC1:MODE WRIT; DET POS; "
        "CALC1:MARK1:TRAC 1; FREQ:OFFS 0; CALC1:MATH:STAT OFF; CALC1:MARK1:X:SLIM OFF; "
        "FREQ:CENT 100000000",
        "INIT; *OPC?; CALC1:MARK1:MAX; CALC1:MARK1:Y?; STAT:QUES:POW:COND?; SYST:ERR?",
    ),
    (
        "rigol-dsa800",
        ":UNIT:POW DBM; :INIT:CONT OFF; :SENS:BAND 1000; :SENS:POW:RF:ATT 10; "
        ":DISP:WIN:TRAC:Y:SCAL:RLEV 0; :SENS:FREQ:SPAN 10000; :CALC:MARK1:STAT ON; "
        ":SENS:BAND:VID:AUTO ON; :SENS:SWE:TIME:AUTO ON; :DISP:WIN:TRAC:Y:SCAL:RLEV:OFFS 0; "
        ":SENS:CORR:CSET:ALL:STAT OFF; :SENS:POW:RF:GAIN:STAT OFF; :INP:IMP 50; "
        ":TRIG:SEQ:SOUR IMM; :TRAC1:MODE WRIT; :SENS:DET:FUNC POS; :CALC:MARK1:TRAC 1; "
        ":CALC:MARK1:MODE POS; :CALC:MARK1:FUNC OFF; :SENS:FREQ:CENT 100000000",
        ":INIT:IMM; :STAT:OPER:COND?; :CALC:MARK1:MAX:MAX; :CALC:MARK1:Y?; SYST:ERR?",
    ),
    (
        "keysight-epm",
        "FORM ASC; "
        + "".join(
            f"SENS{n}:MRAT NORM; "
            f"CONF{n} DEF,3,(@{n}); UNIT{n}:POW DBM; INIT{n}:CONT OFF; TRIG{n}:SOUR IMM; "
            f"TRIG{n}:DEL:AUTO ON; SENS{n}:AVER:STAT 1; SENS{n}:AVER:COUN:AUTO 0; "
            f"SENS{n}:AVER:COUN 4; SENS{n}:CORR:GAIN2:STAT OFF; "
            for n in (1, 2)
        )
        + "".join(
            f"{command.format(n)}; "
            for command in (
                *("SENS{}:CORR:DCYC:STAT OFF", "CALC{}:GAIN:STAT OFF", "CALC{}:REL:STAT OFF"),
                *("SENS{}:POW:AC:RANG:AUTO ON", 'CALC{0}:MATH "(SENS{0})"'),
                "SENS{}:CORR:CSET2:STAT OFF",
            )
            for n in (1, 2)
        )
        + "SENS1:FREQ 100000000; SENS2:FREQ 100000000",
        "READ1?; SYST:ERR?; READ2?; SYST:ERR?",
    ),
    (
        "keysight-u2000",
        "SENS:MRAT NORM; FORM ASC; UNIT:POW DBM; INIT:CONT OFF; TRIG:SOUR IMM; "
        "SENS:AVER:COUN:AUTO 0; SENS:CORR:GAIN2 0; SENS:AVER:COUN 4; TRIG:DEL:AUTO ON; "
        "SENS:AVER:STAT 1; SENS:CORR:DCYC:STAT OFF; CALC:GAIN:STAT OFF; CALC:REL:STAT OFF; "
        "SENS:POW:AC:RANG:AUTO ON; SENS:FREQ 100000000",
        "READ?; SYST:ERR?",
    ),
    (
        "rs-nrp",
        'INIT:CONT OFF; SENS:FUNC "POW:AVG"; FORM ASC; UNIT:POW W; SENS:AVER:COUN:AUTO OFF; '
        "SENS:AVER:COUN 4; SENS:AVER:STAT ON; SENS:AVER:TCON REP; SENS:CORR:OFFS:STAT OFF; "
        "TRIG:SOUR IMM; TRIG:COUN 1; SENS:POW:AVG:BUFF:STAT OFF; SENS:CORR:DCYC:STAT OFF; "
        "SENS:SGAM:CORR:STAT OFF; SENS:RANG:AUTO ON; SENS:FREQ 100000000",
        "INIT:IMM; SYST:ERR?; *OPC?; STAT:OPER:MEAS:COND?; FETCH?; STAT:QUES:POW:COND?; SYST:ERR?",
    ),
    (
        "keysight-3497x",
        "CONF:TEMP TC,J,(@101); CONF:TEMP TC,J,(@102); ROUT:SCAN (@101,102); "
        "UNIT:TEMP C,(@101,102); SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@101,102); "
        "SENS:TEMP:TRAN:TC:CHECK ON,(@101,102); CALC:SCAL:STAT OFF,(@101,102); TRIG:SOUR IMM; "
        "TRIG:COUN 1; FORM:READ:UNIT OFF; FORM:READ:TIME OFF; FORM:READ:CHAN OFF; "
        "FORM:READ:ALAR OFF",
        "READ?; SYST:ERR?; READ?; SYST:ERR?",
    ),
    (
        "keysight-53230a",
        "SYST:TIM 7.5; CONF:FREQ 10000000,DEF,(@1); INP1:IMP 50; INP1:COUP AC; "
        "SENS:FREQ:GATE:TIME 0.1; FORM ASC; INP1:FILT OFF; SENS:FREQ:GATE:SOUR TIME; "
        "TRIG:SOUR IMM; TRIG:COUN 1; SAMP:COUN 1; CALC:STAT OFF; CONF:FREQ 100000000,DEF,(@1); "
        "INP1:IMP 50; INP1:COUP AC; SENS:FREQ:GATE:TIME 0.1",
        "READ?; SYST:ERR?",
    ),
    ("fluke-1620a", "FORM:TDST:STAT 1", "; ".join(2 * ["STAT:MEAS:COND?; READ? 1; SENS1:STAT?"])),
    ("lakeshore-218", "", "KRDG? 1; RDGST? 1; KRDG? 2; RDGST? 2"),
    ("lakeshore-336", "", "KRDG? A; RDGST? A; KRDG? B; RDGST? B"),
    ("omega-ithx", "*SRTC; *SRH", "*SRTC; *SRH"),
]


def without_repeats(commands):
    return [now for now, before in zip(commands, ["", *commands], strict=False) if now != before]


@pytest.mark.parametrize(("driver", "set_up", "reading"), CASES, ids=[case[0] for case in CASES])
def test_set_up_and_reading(driver, set_up, reading):
    with (
        SimulatedBench(drivers=[driver], time_scale=0) as bench,
        opened(driver, bench.resources[driver]) as instrument,
    ):
        twin = bench.twins[driver]
        instrument.tune(100e6)
        assert values(instrument)
        settings = [c for c in twin.commands if "?" not in c]
        assert "; ".join(settings).startswith(set_up)
        assert set(settings) <= {*set_up.split("; "), *reading.split("; ")}

        def read_each(it):
            twin.commands.clear()
            for name in it.channels:
                it.read(name)
            return without_repeats(list(twin.commands))

        assert "; ".join(instrument.use(read_each)) == reading
        assert not twin.refusals


@pytest.mark.parametrize(
    ("driver", "expected"),
    [
        (
            "keysight-generator",
            "OUTP:MOD OFF; SOUR:FREQ:MODE CW; SOUR:POW:MODE FIX; UNIT:POW DBM; SOUR:FREQ:OFFS 0; "
            "SOUR:POW:OFFS 0; SOUR:CORR:STAT OFF; SOUR:POW:ATT:AUTO ON; SOUR:POW:REF:STAT OFF; "
            "SOUR:FREQ:REF:STAT OFF; SOUR:FREQ:MULT 1; "
            "SOUR:FREQ 123456789; SOUR:POW -3.25 DBM; OUTP:STAT ON; OUTP:STAT OFF",
        ),
        (
            "rs-smb100a",
            "MOD:STAT 0; SOUR:FREQ:MODE CW; SOUR:POW:MODE CW; UNIT:POW DBM; SOUR:FREQ:OFFS 0; "
            "SOUR:POW:OFFS 0; SOUR:CORR:STAT OFF; OUTP:AMOD AUTO; "
            "FREQ 123456789; SOUR:POW -3.25; OUTP:STAT ON; OUTP:STAT OFF",
        ),
    ],
)
def test_a_generator_is_only_read_until_asked_for_a_tone(driver, expected):
    with (
        SimulatedBench(drivers=[driver], time_scale=0) as bench,
        opened(driver, bench.resources[driver]) as instrument,
    ):
        twin = bench.twins[driver]
        instrument.tune(200e6)
        assert values(instrument) == {}
        assert all("?" in command for command in twin.commands)
        instrument.use(lambda it: (it.set_frequency_hz(123456789), it.set_level_dbm(-3.25)))
        instrument.use(lambda it: (it.set_output(True), it.set_output(False)))
        assert "; ".join(c for c in twin.commands if "?" not in c) == expected
        assert not twin.refusals


def test_a_scan_gives_each_value_to_its_channel_whatever_the_order_in_the_file():
    channels = {"cell": ChannelSpec(input="102", sensor="pt100"), "room": ChannelSpec(sensor="K")}
    with (
        SimulatedBench(drivers=["keysight-3497x"], time_scale=0) as bench,
        opened("keysight-3497x", bench.resources["keysight-3497x"], channels=channels) as logger,
    ):
        twin = bench.twins["keysight-3497x"]
        assert values(logger) == {answer.channel: answer.value for answer in twin.readings}
        assert {"CONF:TEMP TC,K,(@101)", "CONF:TEMP FRTD,85,(@102)"} <= set(twin.commands)


def test_one_wire_sensors_share_a_bus(tmp_path):
    scratchpad = "5e ff 4b 46 7f ff 0e 10 57 "
    (folder := tmp_path / "28-0000000000aa").mkdir()
    (folder / "w1_slave").write_text(f"{scratchpad}: crc=57 YES\n{scratchpad}t=-10125\n")
    channels = {
        "room": ChannelSpec(input="28-0000000000bb"),
        "cell": ChannelSpec(input=folder.name),
    }
    with opened("ds18b20", str(tmp_path), channels=channels) as bus:
        assert values(bus) == {"room": None, "cell": -10.125}
