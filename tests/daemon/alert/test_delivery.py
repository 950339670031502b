"""A target's queue, against real HTTP and SMTP servers."""

import asyncio
import os
import shutil
import socket
from dataclasses import replace

import pytest

from temcal.daemon.alert import delivery
from temcal.daemon.alert.send_test import send_test
from temcal.daemon.alert.state import load_state
from temcal.daemon.alert.targets import recipients_of
from temcal.daemon.config.alerts import Target
from temcal.daemon.config.bench import load_config
from temcal.daemon.config.secrets import Secret
from temcal.daemon.core.logs import stderr_log
from temcal.daemon.tools.checkup import check_bench
from tests.support.alerts import RULE, Rig, config_of, target
from tests.support.frozen import FORMATS
from tests.support.receivers import Mailbox, Webhook
from tests.support.services import wait_until

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr':DeprecationWarning")  # from apprise

FIRING, RESOLVED = ("range", "firing"), ("range", "resolved")


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 1e-4)


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


async def deliver(rig, file, until, name="web"):
    """Returns the saver. The sender is `rig.sender`."""
    saver = delivery.StateSaver(rig.life_cycle.state, file, stderr_log())
    rig.sender = delivery.Sender(name, rig.life_cycle, saver, stderr_log(), lambda: None)
    async with asyncio.TaskGroup() as group:
        running = [group.create_task(saver.run()), group.create_task(rig.sender.run())]
        await asyncio.to_thread(wait_until, until, every_s=0.01)
        for task in running:
            task.cancel()
    return saver


async def test_each_address_gets_each_mail_once_whoever_is_refused(tmp_path):
    good, bad = ["a@lab.test", "c@lab.test", "e@lab.test"], ["b@lab.test", "d@lab.test"]
    both, file = ["FIRING: range", "RESOLVED: range"], tmp_path / "alerts.json"
    with Mailbox() as mail:
        url = mail.url_for(f"to={bad[0]},{good[0]}&cc={good[1]},{bad[1]},{good[0]}&bcc={good[2]}")
        mail.refused.update(bad)
        rig = Rig(tmp_path, RULE + target("web", url, "apprise")).run(20, 26).run(1)

        def is_done():
            settled = rig.life_cycle.state.settled.get("web", {})
            return [len(keys) for keys in list(settled.values())] == [3, 3] and mail.refusals > 8

        await deliver(rig, file, is_done)
        fault = rig.sender.fault()
        assert fault.reaches_some and all(address in fault.text for address in bad)

        rig.restart()
        rig.reload(RULE + target("web", mail.url_for(f"to={','.join(good)},f@lab.test"), "apprise"))
        await deliver(rig, file, lambda: not rig.sent("web"))
        assert [mail.labels_for(address) for address in (*good, "f@lab.test")] == [both] * 4
        assert rig.sender.fault() is None and rig.life_cycle.state.settled == {"web": {}}


async def test_the_services_and_topics_of_one_url_are_recipients_too(tmp_path, hook):
    hook.status = lambda content: 500 if content.get("topic") == "bad" else 200
    with socket.create_server(("127.0.0.1", 0)) as hanging:
        urls = f"json://127.0.0.1:{hanging.getsockname()[1]}?rto=600, "
        urls += f"ntfy://127.0.0.1:{hook.port}/bad/good?mode=private"
        rig = Rig(tmp_path, RULE + target("web", urls, "apprise")).run(20, 26).run(1)
        await deliver(rig, tmp_path / "alerts.json", lambda: len(hook.posts) > 1 and hook.tries > 6)
    assert [post["title"].split()[1] for post in hook.posts] == ["FIRING:", "RESOLVED:"]


@pytest.mark.parametrize("status", [422, 500])
@pytest.mark.parametrize(
    ("failing", "expected"),
    [
        (lambda n: n["reason"] == "firing", ["above resolved", "below resolved"]),
        (lambda n: n["kind"] == "above", ["below firing", "below resolved"]),
    ],
)
async def test_a_failing_message_holds_no_newer_one_back_and_never_follows_its_end(
    tmp_path, hook, status, failing, expected
):
    hook.status = lambda notice: status if failing(notice) else 200
    rig = Rig(tmp_path, RULE + target("web", hook.url)).run(20, 26).run(20, 19).run(1)
    await deliver(rig, tmp_path / "alerts.json", lambda: len(hook.posts) == 2)
    assert [f"{post['kind']} {post['reason']}" for post in hook.posts] == expected

    hook.status = 200
    await deliver(rig, tmp_path / "alerts.json", lambda: not rig.sent("web"))
    for kind in ("above", "below"):
        states = [post["state"] for post in hook.posts if post["kind"] == kind]
        assert "firing" not in states[1:]


async def test_after_an_outage_all_arrive_in_order(tmp_path, hook):
    rig = Rig(tmp_path, RULE + target("web", hook.url)).run(20, 26).run(1).run(20, 26).run(1)
    hook.status = lambda _: 503 if hook.tries < 9 else 200
    await deliver(rig, tmp_path / "alerts.json", lambda: not rig.sent("web"))
    assert hook.seen == [FIRING, RESOLVED] * 2 and rig.sender.fault() is None


MAIL = "mailto://127.0.0.1?from=t@x.org&"


@pytest.mark.parametrize(
    ("url", "good", "bad"),
    [
        (MAIL + "to=a@x.org,bob.x.org,carl@x,dan@@x.org", 1, ["bob.x.org", "carl@x", "dan@@x.org"]),
        (MAIL + "to=a@x.org&cc=bob&bcc=c@x.org;d@", 2, ["bob", "d@"]),
        (MAIL + "to=bob.x.org a@x.org carl", 1, ["bob.x.org", "carl"]),
        (MAIL + "to=bob&cc=a@x.org", 1, ["bob"]),
        (MAIL + "to=a@x.org&b@x.org&to=c@x.org;pass=secret", 1, ["a@x.org", "b@x.org"]),
        (MAIL + "to=R%26D <o'b+c@x.org>&user=u@x.org&pass=se;cret", 1, []),
        (MAIL + "to=bob", 0, ["bob"]),
        (MAIL + 'to=J.R. Doe <A@x.org>,"Doe, B" <b@x.org>,Cy c%2Bd@x.org e@x.org,&reply=z', 4, []),
        (MAIL + "to=a@x.org,b@x?pass=se,cret", 1, ["a recipient in URL 1"] * 2),
        ("mailto://127.0.0.1/a@x.org/secret?from=t@x.org", 1, ["a recipient in URL 1"]),
        ("clickatell://secret/15551234567/12", 1, ["a recipient in URL 1"]),
        ("json://127.0.0.1, nonsense://secret", 1, ["recipient 2"]),
    ],
)
async def test_what_apprise_leaves_out_is_a_failing_recipient(url, good, bad):
    recipients = await recipients_of(Target(apprise=Secret(url)))
    assert [each.label for each in recipients if each.defect] == bad
    assert len(recipients) == good + len(bad)


async def test_a_malformed_address_fails_while_the_others_get_their_mail(tmp_path):
    with Mailbox() as mail:
        url = mail.url_for("to=a@lab.test,b.lab.test")
        rig = Rig(tmp_path, RULE + target("web", url, "apprise")).run(20, 26)
        await deliver(rig, tmp_path / "alerts.json", lambda: mail.labels_for("a@lab.test"))
        assert rig.sender.fault().reaches_some and "b.lab.test" in rig.sender.fault().text
        assert (await send_test(rig.config, "web"))["web"].startswith("To b.lab.test: ")


@pytest.mark.parametrize("kind", ["webhook", "apprise"])
@pytest.mark.parametrize("content", [None, "", "nonsense://127.0.0.1/secret"])
async def test_an_unusable_url_is_a_problem_before_any_alert_until_it_is_mended(
    tmp_path, hook, monkeypatch, kind, content
):
    monkeypatch.setattr(delivery, "READ_URL_EVERY_S", 0.01)
    file, faults = tmp_path / "url", []
    if content is not None:
        file.write_text(content)
    rig = Rig(tmp_path, f'[notify.web]\n{kind} = {{ file = "url" }}')
    checkup = await check_bench(replace(rig.config, instruments={}), None, lambda _: None)
    assert [each.name for each in checkup.services if not each.ok] == ["notify.web"]

    def has_come_and_gone():
        if (fault := rig.sender.fault()) and not faults:
            faults.append(fault.text)
            file.write_text(hook.url if kind == "webhook" else f"json://127.0.0.1:{hook.port}")
        return faults and not fault

    await deliver(rig, tmp_path / "alerts.json", has_come_and_gone)
    assert "/secret" not in faults[0] and hook.tries == 0


async def test_a_restart_does_not_clear_a_failing_target_but_another_url_does(tmp_path, hook):
    hook.status, file = 400, tmp_path / "alerts.json"
    rig = Rig(tmp_path, RULE + target("web", hook.url)).run(20, 26)
    await deliver(rig, file, lambda: not rig.sent("web"))
    rig.snapshot = {"targets": {"web": rig.sender.fault()}}
    rig.run(40, 26).restart()
    rig.snapshot = {}  # the URL has not been read yet
    assert rig.run(20, 26).seen() == [FIRING, ("health.notify.web", "firing")]
    await deliver(rig, file, lambda: rig.sender.knows_recipients.is_set())
    assert "HTTP 400" in rig.sender.fault().text

    rig.config = config_of(tmp_path, RULE + target("web", "http://127.0.0.1:9000/another"))
    rig.restart()
    await deliver(rig, file, lambda: rig.sender.knows_recipients.is_set())
    assert rig.sender.fault() is None


def test_retries_back_off_to_a_minute(monkeypatch):
    monkeypatch.undo()
    delays_s = [delivery.retry_delay_s(failures) for failures in (1, 2, 4, 10, 30, 10**6)]
    assert delays_s == [0.5, 1, 4, 10, 30, 60]


async def test_a_target_that_hangs_is_a_problem_before_its_timeout(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "HANGING_AFTER_S", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as hanging:
        url = f"http://127.0.0.1:{hanging.getsockname()[1]}/"
        rig = Rig(tmp_path, RULE + target("web", url) + 'timeout = "1h"').run(20, 26)
        await deliver(rig, tmp_path / "alerts.json", lambda: rig.sender.fault())


async def test_the_released_queue_is_delivered(tmp_path, hook):
    file = shutil.copy(FORMATS / "alerts-v1.json", tmp_path / "alerts.json")
    rig = Rig(tmp_path)
    rig.config.file.write_text(rig.config.file.read_text().replace("9000", str(hook.port)))
    rig.config, rig.life_cycle.state = load_config(rig.config.file), load_state(file)[0]
    rig.restart()
    await deliver(rig, file, lambda: not rig.sent(), "ops")
    assert [post["id"] for post in hook.posts] == ["6f58081c0c99-firing"]


@pytest.mark.parametrize("variable", ["http_proxy", "ALL_PROXY"])
async def test_only_other_hosts_are_reached_through_the_proxy(
    tmp_path, hook, monkeypatch, variable
):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with Webhook() as proxy:
        monkeypatch.setenv(variable, f"http://127.0.0.1:{proxy.port}")
        monkeypatch.setenv("no_proxy", "intranet.invalid")
        sections = target("a", f"json://127.0.0.1:{hook.port}", "apprise") + target("b", hook.url)
        sections += target("c", f"json://localhost:{hook.port}", "apprise")
        sections += target("d", "json://elsewhere.invalid", "apprise")
        if variable == "http_proxy":  # aiohttp knows no other
            sections += target("e", "http://elsewhere.invalid/")
        config = config_of(tmp_path, sections)
        for name in config.notify.keys() - {"ops"}:
            assert await send_test(config, name) == {name: None}
    assert (len(hook.posts), len(proxy.posts)) == (3, len(config.notify) - 4)


async def test_a_disk_that_cannot_be_written_stops_no_alert(tmp_path, hook):
    rig = Rig(tmp_path, RULE + target("web", hook.url)).run(20, 26).run(1)
    saver = await deliver(rig, tmp_path / "gone" / "alerts.json", lambda: not rig.sent("web"))
    assert hook.seen == [FIRING, RESOLVED]
    assert "cannot be written" in saver.problem


async def test_a_message_that_the_receiver_rejects_does_not_block_the_next(tmp_path, hook):
    rig = Rig(tmp_path, RULE + target("web", hook.url)).run(20, 26).run(1)
    hook.status = 422
    await deliver(rig, tmp_path / "alerts.json", lambda: not rig.sent("web"))
    assert hook.tries == 2 * delivery.TRIES_WHEN_REFUSED


async def test_the_state_is_saved_unasked_once_the_disk_takes_it_again(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "SAVE_RETRY_S", 0.01)
    file = tmp_path / "gone" / "alerts.json"
    saver = delivery.StateSaver(Rig(tmp_path).run(20, 26).life_cycle.state, file, stderr_log())
    running = asyncio.create_task(saver.run())
    await asyncio.to_thread(wait_until, lambda: saver.problem)
    file.parent.mkdir()
    await asyncio.to_thread(wait_until, lambda: not saver.problem, timeout_s=30)
    running.cancel()
    assert load_state(file)[0].open
