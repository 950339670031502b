"""The running role, against a real HTTP server and a real SMTP server."""

import asyncio
import json
import signal
import socket
from urllib.request import urlopen

import pytest

from temcal.daemon.alert import role
from temcal.daemon.alert.state import load_state
from temcal.daemon.bus import session
from temcal.daemon.runtime.supervisor import Supervisor
from tests.support.alerts import target
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.receivers import Mailbox, Thermometer, Webhook
from tests.support.services import free_port, wait_until

RULE = '[alerts.range]\nchannel = "room"\nbelow = 21\nabove = 25\nfor = "0.3s"\n'
FIRING, RESOLVED = ("range", "firing"), ("range", "resolved")
SECRET = "s3cret-t0ken"


@pytest.fixture
def hook():
    with Webhook(f"/hook?key={SECRET}") as server:
        yield server


@pytest.fixture
def room():
    with Thermometer() as thermometer:
        yield thermometer


@pytest.fixture
def mail():
    with Mailbox() as mailbox:
        yield mailbox


def wait_until_saved_as_sent(bench):
    wait_until(lambda: not any(load_state(bench.data_dir / "alerts.json")[0].outbox.values()))


def retained(bench, rule):
    async def fetch():
        found = []
        async with session.connect(bench.config) as connected:
            connected.bus.subscribe(topic := f"temcal/bench/alert/{rule}", found.append)
            await connected.bus.fetch_retained(topic)
        return json.loads(found[-1].payload)

    return asyncio.run(fetch())


def test_kills_and_a_dead_target_lose_no_message_and_repeat_none(tmp_path, mosquitto, room, hook):
    sections = room.toml() + RULE + target("ops", hook.url)
    with Bench(tmp_path, sections, broker=mosquitto) as bench:
        bench.start("acquire", "record")
        alert = bench.start("alert")
        hook.status, room.value = 503, 26.0
        wait_until(lambda: hook.tries >= 2)
        listed = temcal("alerts", "-c", bench.file).stdout
        assert "firing  range" in listed and "HTTP 503" in listed
        alert.kill()

        hook.status = 200
        alert = bench.start("alert")
        assert hook.wait_for(1)["value"] == 26
        assert retained(bench, "range")["state"] == "firing"
        wait_until_saved_as_sent(bench)
        alert.kill()

        # The first excursion ends, and a whole second one passes, while `alert` is down.
        for value in (23.0, 19.0, 23.0):
            room.hold(value, polls=8)
        bench.start("alert")
        past = hook.wait_for(3)
        room.value = 27.0
        hook.wait_for(4)
        assert hook.seen == [FIRING, RESOLVED, ("range", "past"), FIRING]
        assert (past["state"], past["kind"], past["peak"]) == ("resolved", "below", 19)

        wait_until(lambda: len(bench.events("alert")) == 4)
        everything = listed + repr(bench.statuses()) + repr(bench.events("alert"))
        everything += "".join(f.read_text() for f in tmp_path.glob("daemon-*.log"))
        assert SECRET not in everything + (bench.data_dir / "alerts.json").read_text()


def test_a_broker_outage_is_one_message_and_its_backlog_is_judged(tmp_path, mosquitto, room, hook):
    health = '[health]\nfor = "3s"\nignore = ["backlog", "acquire", "record"]\n'
    sections = room.toml() + RULE + target("ops", hook.url) + health
    with Bench(tmp_path, sections, broker=mosquitto) as bench:
        bench.start("acquire", "record", "alert")
        mosquitto.kill()
        for value in (23.0, 28.0, 23.0):
            room.hold(value, polls=8)
        assert hook.wait_for(1)["rule"] == "health.broker"
        mosquitto.start()
        hook.wait_for(3)
        assert sorted(hook.seen) == [
            ("health.broker", "firing"),
            ("health.broker", "resolved"),
            ("range", "past"),
        ]


def test_a_night_on_call(tmp_path, room, hook, mail):
    note = 'Tür <b>offen</b>\r\nBcc: x@lab.test\n=1+1 "東京"'
    with socket.create_server(("127.0.0.1", 0)) as hanging:
        sections = room.toml() + RULE + 'silent_for = "2s"\n'
        sections += target("a-hanging", f"http://127.0.0.1:{hanging.getsockname()[1]}/")
        sections += 'timeout = "10min"\n' + target("ops", hook.url)
        with Bench(tmp_path, sections) as bench:
            daemon = bench.start("acquire", "record", "alert")
            bench.write(
                sections
                + target("mail", mail.url, "apprise")
                + f'[health]\nheartbeat = "{hook.url}"'
            )
            daemon.process.send_signal(signal.SIGHUP)
            wait_until(lambda: hook.gets, "the heartbeat")

            room.value = 26.0
            hook.wait_for(1)
            temcal(
                "alerts", "acknowledge", "range", "--by", "佐藤", "--note", note, "-c", bench.file
            )
            assert bench.detail("alert")["alerts"][0]["state"] == "acknowledged"
            room.value = 23.0
            assert hook.wait_for(2)["acknowledged"]["note"] == note
            wait_until(lambda: len(mail) == 2)
            assert mail[0]["Subject"] == "[temcal] FIRING: range at bench (simulated)"
            assert "above 25 °C since" in mail[0].get_body(["plain"]).get_content()
            assert "佐藤" in mail[1].get_body(["plain"]).get_content()
            html = mail[1].get_body(["html"])  # which only older versions of apprise add
            assert html is None or "<b>" not in html.get_content()
            assert mail[1]["Bcc"] is None

            room.stop()
            assert hook.wait_for(3)["kind"] == "silence"
            room.start()
            hook.wait_for(4)

            temcal("alerts", "-c", bench.file, "silence", "--all", "--for", "1h")
            room.hold(19.0, polls=8)
            assert temcal("alerts", "test", "ops", "-c", bench.file).stdout == "ops: delivered\n"
            temcal("alerts", "unsilence", "--all", "-c", bench.file)
            hook.wait_for(6)
            assert hook.seen == [*[FIRING, RESOLVED] * 2, ("test", "test"), FIRING]
            assert daemon.stop() == 0

    report = temcal("report", "-c", bench.file, "-o", "-").stdout
    assert "佐藤" in report


def test_a_test_message_needs_no_daemon_and_names_what_failed(tmp_path, hook):
    dead = f"127.0.0.1:{free_port()}"
    sections = target("moved", hook.url) + target("dead", f"http://user:{SECRET}@{dead}/{SECRET}")
    sections += target("mail", f"mailto://u:{SECRET}@{dead}?from=a@lab.test", "apprise")
    sections += target("odd", f"nothing://{SECRET}", "apprise")
    hook.status = 302
    result = temcal("alerts", "test", "-c", Bench(tmp_path, sections).file, expect=1)
    for said in ("HTTP 302", "Connection refused", "could not send", "does not understand"):
        assert said in result.stdout
    assert SECRET not in result.stdout + result.stderr


def test_a_refused_address_is_reported_everywhere_and_a_flapping_value_is_damped(
    tmp_path, room, hook, mail
):
    mail.refused.add("gone@lab.test")
    sections = room.toml() + '[alerts.range]\nchannel = "room"\nabove = 25\nflap_hold = "1h"\n'
    sections += target("mail", mail.url_for("to=gone@lab.test,ops@lab.test"), "apprise")
    sections += target("ops", hook.url) + '[health]\nfor = "1s"\nignore = ["backlog", "record"]\n'
    with Bench(tmp_path, sections) as bench:
        daemon = bench.start("acquire", "record", "alert", "web")
        for value in (25.01, 24.99) * 6 + (25.01,):
            room.hold(value, polls=2)
        wait_until(lambda: ("health.notify.mail", "firing") in hook.seen)
        wait_until(lambda: len(mail) >= 6)
        assert "gone@lab.test" in temcal("status", "-c", bench.file).stdout
        with urlopen(f"http://127.0.0.1:{bench.web_port}/api/status") as answer:
            assert "gone@lab.test" in json.load(answer)["verdicts"]["health"]["detail"]
        assert retained(bench, "range")["state"] == "firing"
        assert daemon.stop() == 0

        room.value, file = 23.0, bench.data_dir / "alerts.json"
        saved_by_a_clock_ahead = json.loads(file.read_text()) | {"clock_ns": 4 * 10**18}
        file.write_text(json.dumps(saved_by_a_clock_ahead))
        bench.write(sections.replace('"1h"', '"1s"'))
        bench.start("acquire", "record", "alert")
        wait_until(lambda: mail.labels_for("ops@lab.test").count("RESOLVED: range") == 3)
        wait_until(lambda: hook.seen.count(RESOLVED) == 3)
        # On a slow machine the value stays out long enough for an update.
        told = [n["reason"] for n in hook.posts if n["rule"] == "range" and n["reason"] != "update"]
        assert told == ["firing", "resolved"] * 3
        assert mail.labels_for("ops@lab.test").count("FIRING: range") == 3


async def test_an_alert_role_that_keeps_crashing_says_so_and_sends_no_heartbeat(
    tmp_path, hook, monkeypatch
):
    beats = []

    async def crash_three_times(alerter):
        if len(beats) < 3:
            await asyncio.to_thread(wait_until, lambda: hook.gets > len(beats))
            beats.append(hook.gets)
            raise RuntimeError("a bug")
        await limits(alerter)

    limits = role.Alerter._limits
    monkeypatch.setattr(role.Alerter, "_limits", crash_three_times)
    monkeypatch.setattr(role, "TICK_S", 0.05)
    monkeypatch.setattr("temcal.daemon.runtime.context.DRAIN_S", 0)
    health = f'[health]\nfor = "1d"\nheartbeat = "{hook.url}"'
    supervisor = Supervisor(Bench(tmp_path, target("ops", hook.url) + health).config, ["alert"])
    running = asyncio.create_task(supervisor.run())
    try:
        notice = await asyncio.to_thread(hook.wait_for, 1)
    finally:
        supervisor.stop()
        await running
    assert (notice["rule"], "keeps crashing" in notice["text"]) == ("health.problem.alert", True)
    assert hook.gets == beats[-1]
