import re
from contextlib import suppress
from importlib import resources

import pytest
from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.config.bench import load_config
from temcal.daemon.core import quantities
from temcal.daemon.core.errors import UsageError

MINIMAL = """
[bench]
name = "lab"
[instruments.logger]
driver = "scpi"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
channels.room = { query = "T?", unit = "degC" }
"""
CELL = '[cell]\nwidth = "180mm"\nheight = "120mm"\ngap = "23.5mm"\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "bench.toml").write_text(text, encoding=encoding)
    return load_config(tmp_path / "bench.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_bench_and_one_instrument_are_enough(tmp_path, encoding):
    config = load(tmp_path, MINIMAL, encoding)
    assert config.data_dir == tmp_path / "data"
    assert config.units == {"room": "degC"}
    assert config.interval_s("room") == 1.0


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            MINIMAL + 'intervall = "1s"',
            'instruments.logger: unknown key "intervall". Did you mean "interval"?',
        ),
        (MINIMAL + 'interval = "1 sec"', 'instruments.logger.interval: "1 sec" is not a duration'),
        (MINIMAL + 'interval = "0s"', "instruments.logger.interval: must be at least"),
        (MINIMAL + 'interval = "1e30s"', 'instruments.logger.interval: "1e30s" is too large'),
        (MINIMAL + 'timeout = "90d"', "instruments.logger.timeout: must be at most"),
        (MINIMAL + '[schedule]\nzero = "sunday 2am"', '"Sun 02:30"'),
        (MINIMAL + "interval = 1s", "not valid TOML"),
        (MINIMAL.replace("degC", "celcius"), "instruments.logger.channels.room.unit"),
        (MINIMAL.replace('"scpi"', '"scip"'), "scpi"),
        (MINIMAL.replace("TCPIP::", "TCP:"), "instruments.logger.resource"),
        (MINIMAL.replace('"lab"', '"a/b"'), "bench.name: 'a/b' cannot be a name"),
        (MINIMAL.replace("channels.room", 'channels."a\\nb"'), "'a\\nb' cannot be a name"),
        (MINIMAL.replace('name = "lab"', ""), 'bench: "name" is missing'),
        (MINIMAL + '[mqtt]\nurl = "localhost:1883"', "mqtt.url: is not an address"),
        (MINIMAL + '[influxdb]\nurl = "http://h:99999"', "influxdb.url: is not an address"),
        (MINIMAL + "[influx]", 'Did you mean "influxdb"?'),
        (MINIMAL + CELL.replace("23.5mm", "90mm"), "cell.gap: leaves no septum"),
        (MINIMAL.replace("degC", "dBm") + CELL, 'is kept in degC, and "dBm" cannot'),
        (MINIMAL.replace("degC", "furlong"), "channels.room.unit"),
        (MINIMAL.replace("degC", "degX").replace("room", "hall"), "channels.hall.unit"),
        (MINIMAL + '[reflectometer]\nthrough_loss = "pad.s2p"', "through_loss: there is no file"),
        (MINIMAL + MINIMAL.split('"lab"')[1].replace("logger", "b"), "already gives this channel"),
        ("version = 2\n" + MINIMAL, "newer temcal"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(tmp_path, text, said):
    with pytest.raises(UsageError, match=re.escape(said)) as refusal:
        load(tmp_path, text)
    assert str(refusal.value).startswith(str(tmp_path / "bench.toml"))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "line",
    ['url = "mqtt://me:hunter2@host:x"', 'url = "mqtt://h"\npassword = ["hunter2"]'],
)
def test_a_mistake_does_not_quote_a_secret(tmp_path, line):
    with pytest.raises(UsageError) as refusal:
        load(tmp_path, f"{MINIMAL}[mqtt]\n{line}")
    assert "hunter2" not in str(refusal.value)


def test_secrets_come_from_the_url_a_file_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("KEY", "from-env")
    (tmp_path / "key").write_text("from-file\n")
    for given_as, expected in [('{ env = "KEY" }', "from-env"), ('{ file = "key" }', "from-file")]:
        config = load(tmp_path, f'{MINIMAL}[influxdb]\nurl = "http://h"\ntoken = {given_as}')
        assert config.influxdb.credentials() == f"temcal:{expected}"
    config = load(tmp_path, f'{MINIMAL}[mqtt]\nurl = "mqtt://me:p%40ss@h"')
    assert config.mqtt.credentials() == ("me", "p@ss")
    assert "p@ss" not in repr(config) + str(config.mqtt.url)


def test_a_derived_channel_comes_as_often_as_the_probe(tmp_path):
    def meter(channel, port, interval):
        return (
            f'[instruments.{channel}]\ndriver = "scpi"\ninterval = "{interval}"\n'
            f'resource = "TCPIP::127.0.0.1::{port}::SOCKET"\n'
            f'channels.{channel} = {{ query = "P?", unit = "dBm" }}\n'
        )

    config = load(tmp_path, MINIMAL + meter("probe", 5026, "30s") + meter("through", 5027, "2s"))
    assert config.expected_interval_s("through_check") == 30
    assert config.expected_interval_s("room_corrected") == config.expected_interval_s("room") == 1


def test_the_file_that_init_writes_loads_with_every_example_switched_on(tmp_path):
    text = (
        resources.files("temcal.daemon.config.templates").joinpath("bench.toml").read_text("utf-8")
    )
    rule = load(tmp_path, text).alerts["room-range"]
    assert (rule.below, rule.above) == (21, 25)
    assert load(tmp_path, re.sub(r"(?m)^# (?=\[|[\w.]+ = )", "", text)).derives_c_r


@given(st.text("0123456789.e-+ smhidnkMGHzW", max_size=12))
def test_a_quantity_is_a_finite_number_or_a_clear_error(text):
    for parse in (quantities.duration_s, quantities.frequency_hz, quantities.length_m):
        with suppress(ValueError):
            assert 0 <= parse(text) < float("inf")


def test_quantities():
    assert quantities.length_m("23.5 mm") == 0.0235
    assert quantities.duration_s("1.5min") == 90
    assert quantities.power_dbm("100mW") == quantities.power_dbm("+20dBm") == 20
