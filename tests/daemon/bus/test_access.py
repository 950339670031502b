"""Mosquittos whose access rules deny some of a bench's topics."""

import asyncio
import json
import signal
import urllib.request
from importlib import resources
from pathlib import Path

import pytest

from temcal.daemon.bus import access
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.session import connect
from temcal.daemon.config.bench import load_config
from temcal.daemon.runtime.context import RoleContext
from tests.drivers.mocks import LineServer
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.listener import Listener
from tests.support.services import Mosquitto, unavailable, wait_until

OUR_RULES = resources.files("temcal.systemd").joinpath("temcal.acl").read_text()
KINDS = ["batch", "receipt", "command", "reply", "hello", "status", "owner", "reading", "alert"]


def logger(resource="TCPIP::127.0.0.1::1::SOCKET"):
    channel = 'channels.room = { query = "A?", unit = "degC" }'
    return f'[instruments.logger]\ndriver = "scpi"\nresource = "{resource}"\n{channel}\n'


def rules_for(user, *, without, left):
    rights = {kind: left if kind == without else "readwrite" for kind in KINDS}
    lines = [f"topic {may} temcal/{user}/{kind}/#\n" for kind, may in rights.items() if may]
    return f"\nuser {user}\n" + "".join(lines)


class Guarded(Mosquitto):
    """With no password file, Mosquitto takes a user's name on trust."""

    def __init__(self, folder, rules):
        self.folder, self.rules = folder, folder / "acl"
        self.rules.write_text(rules)
        super().__init__(folder, f"allow_anonymous true\nacl_file {self.rules}")

    def change(self, rules):
        self.rules.write_text(rules)
        self.process.send_signal(signal.SIGHUP)


def bench_of(broker, folder, user, sections="", name="bench"):
    login = f'[mqtt]\nurl = "{broker.url}"\nusername = "{user}"\n'
    return Bench(folder / user, login + sections, name=name)


async def verdict(config):
    try:
        async with connect(config) as session:
            return await session.access.require(every_topic=True)
    except BrokerError as error:
        return str(error).partition("these topics: ")[2].partition(". ")[0]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
def prompt(monkeypatch):
    monkeypatch.setattr(access, "PROBE_PERIOD_S", 0.05)
    monkeypatch.setattr(access, "LATE_WITHIN_S", 0.05)


async def test_each_denied_topic_is_named_in_either_direction(tmp_path):
    tried = [kind for kind in KINDS if kind not in ("reading", "alert")]
    cases = {f"{k}-{left}": (k, left) for k in tried for left in ("read", "write", None)}
    rules = "".join(rules_for(user, without=k, left=left) for user, (k, left) in cases.items())
    cases["one-role"] = ("batch", "readwrite")
    rules += rules_for("one-role", without=None, left=None)
    rules += "topic deny temcal/one-role/batch/acquire/#\n"
    with Guarded(tmp_path, rules) as broker:
        configs = [bench_of(broker, tmp_path, user, logger(), user).config for user in cases]
        found = await asyncio.gather(*map(verdict, configs))
    assert found == [f"temcal/{user}/{kind}" for user, (kind, _) in cases.items()]


async def test_check_sends_other_programs_nothing_that_they_could_misread(tmp_path, mosquitto):
    config = bench_of(mosquitto, tmp_path, "bench", logger()).config
    patterns = [f"temcal/bench/{kind}" for kind in ("reading/#", "alert/#", "status", "end")]
    with Listener(mosquitto.port, *patterns) as listener:
        assert await verdict(config) is None
        listener.client.publish(patterns[-1], '{"state": "end"}')
        await until(lambda: listener.contents("/end"))
    assert [content["state"] for content in listener.contents()] == ["offline", "end"]


async def test_every_user_of_our_own_rules_passes_and_so_does_the_template(tmp_path):
    template = resources.files("temcal.daemon.config.templates").joinpath("bench.toml").read_text()
    with Guarded(tmp_path, OUR_RULES) as broker:
        filled = template.replace("# [mqtt]", f'[mqtt]\nurl = "{broker.url}"')
        (tmp_path / "bench.toml").write_text(filled.replace("# username", "username", 1))
        with Listener(broker.port, "unused", login=("bench", None)) as acquire:
            offline = '{"bench": "bench", "role": "acquire", "origin": "a", "state": "offline"}'
            acquire.client.publish("temcal/bench/status", offline, 1, True).wait_for_publish(60)
        found = await asyncio.gather(
            verdict(load_config(tmp_path / "bench.toml")),
            verdict(bench_of(broker, tmp_path, "recorder", name="recorder").config),
            verdict(bench_of(broker, tmp_path, "operator").config),
            verdict(bench_of(broker, tmp_path, "viewer").config),
            verdict(bench_of(broker, tmp_path / "polls", "viewer", logger()).config),
        )
    assert found[:2] == [None, None]
    assert "send commands" in found[2] and "only listen" in found[3]
    assert "temcal/bench/batch" in found[4]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("topic read temcal/+/batch/#", "temcal/+/batch"),
        ("topic write temcal/+/receipt/+", "temcal/+/receipt"),
        ("topic readwrite temcal/+/owner", "temcal/+/owner"),
        ("~check", None),  # the first release's rules
    ],
)
async def test_the_recorder_proves_the_topics_of_other_benches(tmp_path, prompt, line, named):
    rules = "\n".join(each for each in OUR_RULES.splitlines() if line not in each)
    with Guarded(tmp_path, rules) as broker:
        config = bench_of(broker, tmp_path, "recorder", name="recorder").config
        assert await verdict(config) == named


async def test_a_refused_subscription_is_named(tmp_path, prompt):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        unavailable("Mosquitto's dynamic security is not installed")
    own = [{"acltype": "subscribePattern", "topic": "temcal/bench/#", "allow": True}]
    defaults = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}
    rules = {
        "defaultACLAccess": defaults | {"unsubscribe": True},
        "roles": [{"rolename": "own", "acls": own}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "own"}]}],
        "anonymousGroup": "all",
    }
    (file := tmp_path / "rules.json").write_text(json.dumps(rules))
    settings = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {file}"
    with Mosquitto(tmp_path, settings) as broker:
        config = Bench(tmp_path, logger(), broker=broker).config
        assert await verdict(config) == "temcal/+/batch, temcal/+/owner"
        config.data_dir.mkdir()
        role = RoleContext("record", config)
        async with role.serving():
            await role.bus.connected.wait()
            role.bus.subscribe("temcal/+/batch/+/+", print)
            await until(lambda: role.bus.problem)
            assert "topics: temcal/+/batch." in role.status().problem


@pytest.mark.parametrize("denied", ["receipt/+", "batch/+/backlog", "status", "reading/+"])
async def test_a_role_follows_a_change_of_the_rules(tmp_path, prompt, denied):
    kind = denied.split("/")[0]
    with Guarded(tmp_path, OUR_RULES) as broker:
        config = bench_of(broker, tmp_path, "bench").config
        config.data_dir.mkdir()
        role = RoleContext("acquire", config)

        def problem_after_publishing():
            role.status_changed()
            role.bus.publish("temcal/bench/reading/room", b"{}")
            return role.bus.problem

        async with role.serving():
            await until(lambda: role.bus.problem is None)
            broker.change(f"{OUR_RULES}user bench\ntopic deny temcal/bench/{denied}\n")
            await until(lambda: f"temcal/bench/{kind}" in (problem_after_publishing() or ""))
            async with connect(config) as session:
                await until(lambda: problem_after_publishing() and session.feed.status("acquire"))
                assert f"temcal/bench/{kind}" in session.feed.status("acquire").problem
            broker.change(OUR_RULES)
            await until(lambda: problem_after_publishing() is None)


def test_a_wrong_user_is_named_by_check_status_the_log_and_the_page(tmp_path):
    with (
        LineServer({"A?": "23.5"}) as thermometer,
        Guarded(tmp_path, OUR_RULES) as broker,
        bench_of(broker, tmp_path, "temcal", logger(thermometer.resource)) as bench,
    ):
        named = "these topics: temcal/bench/"
        assert named in temcal("check", "-c", bench.file, expect=1).stdout
        daemon = bench.start("acquire", "web", wait=False)
        wait_until(lambda: named in daemon.output, "the refusal in the log")
        assert named in temcal("status", "-c", bench.file, expect=1).stderr

        def health():
            with urllib.request.urlopen(f"http://127.0.0.1:{bench.web_port}/api/status") as page:
                return json.load(page)["verdicts"]["health"]

        wait_until(lambda: named in " ".join(health().values()), "the refusal on the page")
        assert health()["level"] == "bad"
