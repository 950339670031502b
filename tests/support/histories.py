"""Benches whose instruments never answer, and made-up histories for them."""

import math
import time

import msgspec
import numpy as np
from click.testing import CliRunner

from temcal.daemon.analyze.derive.repair import Repairer
from temcal.daemon.analyze.derive.setups import prepare_present_setup
from temcal.daemon.analyze.models.commands import ModelCommands
from temcal.daemon.analyze.models.fitting import RefitJob, refit
from temcal.daemon.cli.main import cli
from temcal.daemon.core.readings import Reading
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from tests.support.services import free_port

S = 10**9
HOUR = 3600 * S
START_NS = 1_750_000_000 * S

CELL = """
[cell]
width = "180mm"
height = "120mm"
gap = "23.5mm"
septum = "1mm"
impedance = 50.0
"""


def instrument(name, interval="1s", **units):
    channels = "".join(
        f'channels.{channel} = {{ query = "{channel}?", unit = "{unit}" }}\n'
        for channel, unit in units.items()
    )
    return (
        f'[instruments.{name}]\ndriver = "scpi"\ninterval = "{interval}"\n'
        f'resource = "TCPIP::127.0.0.1::{free_port()}::SOCKET"\n{channels}'
    )


def cell_bench(coupling="20.0", monitor='frequency = "100MHz"', drift="", meter_interval="1s"):
    return (
        f"{CELL}[monitor]\n{monitor}\n[drift]\n{drift}\n[reflectometer]\n"
        f"forward_coupling = {coupling}\nreflected_coupling = 21.0\nthrough_loss = 30.0\n"
        + instrument("analyzer", probe="dBm")
        + instrument("meter", meter_interval, forward="dBm", reflected="dBm", through="dBm")
        + instrument("logger", room="degC", cell="degC")
    )


def c_r_by_hand(incident_dbm, probe_dbm):
    field = math.sqrt(10 ** (incident_dbm / 10) / 1000 * 50) / 0.0595
    return field / math.sqrt(10 ** (probe_dbm / 10) / 1000)


def dbm(channel, time_ns, value, **marks):
    return Reading(channel, time_ns, value, "dBm", **marks)


def hours(count, *, start_ns=START_NS, slope=-0.1, step_s=30, lag_s=300.0, channel="probe"):
    """A cycling room, a wandering generator, and a probe that follows both."""
    rng = np.random.default_rng(abs(start_ns - START_NS))
    times_ns = start_ns + np.arange(int(count * 3600 / step_s)) * step_s * S
    time_s = (times_ns - START_NS) / S
    room, felt = np.full((2, len(time_s)), 23.0)
    for swing, period_s in ((1.2, 5000.0), (0.6, 1700.0)):
        omega = 2 * np.pi / period_s
        room += swing * np.sin(omega * time_s)
        felt += swing * (np.exp(1j * omega * time_s) / (1 + 1j * omega * lag_s)).imag
    forward = -10 + 0.3 * np.sin(2 * np.pi * time_s / 5000 + 0.3)
    probe = forward - 50 + slope * (felt - 23) + rng.normal(0, 0.005, len(time_s))
    columns = {channel: probe, "forward": forward, "room": room}
    if channel != "probe":
        columns = {channel: probe - forward, "room": room}
    return [
        Reading(name, time_ns, value, "degC" if name == "room" else "dBm", simulated=True)
        for name, values in columns.items()
        for time_ns, value in zip(times_ns.tolist(), values.tolist(), strict=True)
    ]


def put(config, readings=(), records=()):
    with open_store(config) as store:
        assert not store.write(WriteBatch(config.name, readings, records))


def values(bench, channel):
    return {reading.time_ns: reading.value for reading in bench.readings(channel)}


def command(bench, *arguments):
    """Its standard output. In this process, which spares a second of imports."""
    given = [*map(str, arguments), "-c", str(bench.file)]
    result = CliRunner().invoke(cli, given, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def fit_now(config, from_ns=None, **job):
    """One refit as the daemon makes it. Returns its outcome, with what it said as `events`."""
    records = []
    model_commands = ModelCommands(config, lambda: from_ns or time.time_ns(), records.extend)
    outcome = model_commands.weigh(refit(RefitJob(config, prepare_present_setup(config), **job)))
    events = [record.data["what"] for record in records if record.table == "event"]
    return {**msgspec.to_builtins(outcome), "records": records, "events": events}


def repair(config, stored_through_ns=None, *, refilled=False):
    """As a daemon that starts, does all there is to do, and stops."""
    with open_store(config) as store:
        repairer = Repairer(config, prepared := prepare_present_setup(config), store)
        repairer.plan_repairs(config, prepared)
        repairer.find_imports()
        if refilled:
            repairer.expect_refill()
        while repairer.follow(stored_through_ns) | repairer.fill():
            pass
        repairer.save()
        return repairer.written
