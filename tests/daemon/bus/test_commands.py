"""Commands, against a real daemon on each broker."""

import asyncio
import secrets
import time

import pytest

from temcal.daemon.bench import datadir
from temcal.daemon.bus.commands import Request, sign
from temcal.daemon.bus.session import connect
from temcal.daemon.core.errors import JobError, UsageError
from tests.support.daemon import Bench, ask
from tests.support.services import Mosquitto, wait_until

TOPIC = "temcal/bench/command/record"


@pytest.fixture(params=["embedded", "mosquitto"])
def bench(request, tmp_path):
    if request.param == "embedded":
        with Bench(tmp_path) as bench:
            yield bench
    else:
        with Mosquitto(tmp_path / "broker") as broker, Bench(tmp_path, broker=broker) as bench:
            yield bench


def signed(bench, *, token=None, age_s=0):
    command = Request(secrets.token_hex(8), "0" * 8, "refill", time.time_ns() - age_s * 10**9)
    return sign(token or datadir.token(bench.config), TOPIC, command)


def outcomes_after(bench, payload, *, retain=False):
    """What is recorded for one more message."""

    async def send():
        async with connect(bench.config) as session:
            session.bus.publish(TOPIC, payload, retain=retain)
            await session.statuses()

    before = len(bench.events("command"))
    asyncio.run(send())
    return [e.fields["text"] for e in wait_until(lambda: bench.events("command")[before:])]


def test_only_a_fresh_signed_first_message_is_executed(bench, monkeypatch):
    daemon = bench.start("record")
    genuine = signed(bench)

    assert outcomes_after(bench, genuine) == ["refill: done"]
    assert outcomes_after(bench, genuine) == ["refill: refused: it is a repeat"]
    assert "token" in outcomes_after(bench, signed(bench, token="another"))[0]
    assert "token" in outcomes_after(bench, signed(bench).replace(b"refill", b"claims"))[0]
    assert "stale" in outcomes_after(bench, signed(bench, age_s=61))[0]
    assert "not a signed command" in outcomes_after(bench, b'{"name": "refill"}')[0]
    assert "retained" in outcomes_after(bench, signed(bench), retain=True)[0]

    daemon.kill()
    bench.start("record")
    assert "refill: refused: it is a repeat" in outcomes_after(bench, genuine)
    assert [e.data["outcome"] for e in bench.events("command")].count("done") == 1

    with pytest.raises(JobError, match="does not offer"):
        ask(bench.config, "record", "nonsense")
    monkeypatch.setenv("TEMCAL_TOKEN", "not-the-token")
    with pytest.raises(UsageError, match="refused the token"):
        ask(bench.config, "record", "refill")


def test_the_token_is_for_its_owner_alone(tmp_path):
    config = Bench(tmp_path).config
    datadir.create(config.data_dir)
    token = datadir.token(config, create_missing=True)
    assert len(token) > 40
    assert datadir.token(config, create_missing=True) == token
    assert (config.data_dir / "token").stat().st_mode & 0o777 == 0o600
