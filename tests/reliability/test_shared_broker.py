"""Several PCs on one broker, one name given twice, and junk."""

import random
import signal

import pytest

from temcal.daemon.bus.embedded import log_in_to_broker
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.fault_run import assert_all_stored, wait_until_stored
from tests.support.listener import Listener
from tests.support.numbered import CHANNEL_CODES, NumberedInstruments
from tests.support.services import wait_until


def refusal(bench):
    status = bench.statuses().get("acquire")
    return (status and status.refused) or ""


def rename(bench, daemon, name, toml):
    bench.name = name
    bench.write(toml)
    daemon.process.send_signal(signal.SIGHUP)


def test_a_namesake_keeps_its_readings_until_it_is_renamed(
    tmp_path, instruments, mosquitto, influx, monkeypatch
):
    monkeypatch.setenv("TEMCAL_TOKEN", "copied with the whole disk")
    services = {"broker": mosquitto, "influx": influx}
    with (
        NumberedInstruments() as others,
        Bench(tmp_path / "first", instruments.toml(), **services) as first,
        Bench(tmp_path / "second", others.toml(), **services) as second,
        Bench(tmp_path / "office", **services) as office,
        Listener(mosquitto.port, "temcal/bench/reading/+") as listener,
    ):
        first_daemon = first.start()
        wait_until_stored(first)
        second_daemon = second.start()
        wait_until(lambda: "Change bench.name" in refusal(second), "the refusal")
        assert "readings refused" in second_daemon.output
        temcal("note", "-c", first.file, "meant for the first")

        # The first is away, and the only `record` is the second's, which starts afresh.
        assert first_daemon.stop() == second_daemon.stop() == 0
        assert "Another PC" in temcal("refill", "-c", second.file, expect=1).stderr
        second_daemon = second.start("acquire", "record")
        wait_until(lambda: "Change bench.name" in refusal(second), "the refusal")
        assert "acquire" not in office.statuses()
        first.start("acquire", "record")

        rename(second, second_daemon, "renamed", others.toml())
        assert_all_stored(first, instruments, influx)
        assert_all_stored(second, others, influx)
        assert (len(first.events("note")), len(second.events("note"))) == (1, 0)
    heard = {reading["value"] % CHANNEL_CODES for reading in listener.contents()}
    assert heard == set(instruments.codes.values())


def test_one_record_serves_several_benches_and_a_replacement_claims_a_name(
    tmp_path, instruments, mosquitto
):
    with (
        NumberedInstruments() as others,
        NumberedInstruments() as replacements,
        Bench(tmp_path / "server", name="server", broker=mosquitto) as server,
        Bench(tmp_path / "a", instruments.toml(), name="a", broker=mosquitto) as a,
        Bench(tmp_path / "b", others.toml(), name="b", broker=mosquitto) as b,
        Bench(tmp_path / "new", replacements.toml(), name="b", broker=mosquitto) as new,
    ):

        def stored(bench, wired):
            def of(channel):
                server.name = bench.name
                found = [(r.time_ns, r.value) for r in server.readings(channel)]
                return [row for row in found if row[1] % CHANNEL_CODES == wired.codes[channel]]

            wait_until(lambda: wired.answered, "polling")
            return wired.compare(of, wait_until_stored(bench))[1:] == ([], 0, 0)

        a.start("acquire", wait=False)
        old = b.start("acquire")
        server.start("record")
        assert stored(b, others)
        new.start("acquire")
        wait_until(lambda: "temcal claim" in refusal(new), "the refusal")
        old.stop()
        assert "records as" in temcal("claim", "-c", new.file).stdout
        assert stored(new, replacements)
        assert stored(a, instruments)


def test_a_data_folder_that_has_moved_records_at_once(tmp_path, instruments):
    with Bench(tmp_path, instruments.toml()) as bench:
        bench.data_dir.mkdir()
        claims = '{"bench": {"origin": "elsewhere", "since_ns": 1, "version": 1}}'
        (bench.data_dir / "claims.json").write_text(claims)
        daemon = bench.start("acquire", "record")
        assert_all_stored(bench, instruments)
        assert "refused" not in daemon.output


@pytest.mark.parametrize("embedded", [True, False], ids=["embedded", "mosquitto"])
def test_junk_on_every_topic_stops_nothing(tmp_path, instruments, mosquitto, embedded):
    chance = random.Random(0)
    junk = [b"", b"{}", b"[]", b"null", b"\xff\xfe", b"[" * 5000, b'{"x":' * 5000, b"1e999"]
    junk += [b'{"version":1,"bench":"bench"}', chance.randbytes(100), b'{"body":1}']
    topics = ["batch/acquire/live", "batch/x/backlog", "owner", "status", "status/record"]
    topics += ["command/acquire", "command/record", "hello", "reading/c0-0"]
    with Bench(tmp_path, instruments.toml(), broker=None if embedded else mosquitto) as bench:
        daemon = bench.start("acquire", "record")
        wait_until(lambda: instruments.answered, "polling")
        broker = log_in_to_broker(bench.config)
        with Listener(broker.url.port, "unused", login=broker.credentials()) as tool:
            for n in range(3000):
                payload = bytes(2_000_000) if n == 0 else chance.choice(junk)
                topic = f"temcal/bench/{chance.choice(topics)}"
                tool.client.publish(topic, payload, retain=n % 50 == 1)
            tool.client.publish("last", b"", qos=1).wait_for_publish(60)
        assert_all_stored(bench, instruments)
        assert "crashed" not in daemon.output and "not handled" not in daemon.output
        assert len(daemon.output.splitlines()) < 80
