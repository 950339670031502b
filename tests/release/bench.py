"""A simulated bench, used only by command line, HTTP and MQTT, so that any version can run it."""

import hashlib
import hmac
import json
import secrets
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import urlsplit

from paho.mqtt.client import CallbackAPIVersion, Client

from temcal.drivers.simulator import SimulatedBench, history
from tests.support.cli import TEMCAL, temcal
from tests.support.receivers import Thermometer, Webhook
from tests.support.services import Process, free_port, wait_until

NAME = "simulated"
ROLES = ("acquire", "record", "analyze", "alert", "web")
PREFIX = f"temcal/{NAME}/"

# Each address is followed by a comment that names it, which is how `point_at` finds it again.
SETTINGS = """\
# A simulated bench. Every reading from it is marked as simulated.

[bench]
name = "simulated"
simulated = true

[web]
listen = ""  # web
simulator = ""  # control

[cell]
width = "180mm"
height = "120mm"
gap = "23.5mm"
septum = "1mm"
length = "150mm"
impedance = 50.0

[monitor]
frequency = "100MHz"
field = "10V/m"

[reflectometer]
forward_coupling = "forward_coupling.csv"
reflected_coupling = "reflected_coupling.csv"
through_loss = "through_loss.csv"

[drift]
refit = "1d"

[calibration]
frequencies = ["100MHz", "200MHz", "300MHz"]
repeats = 2
readings = 3
settle = "0s"
zero_settle = "0s"
lease = "60s"

[lab]
item = "b"

[schedule]
calibrate = "3650d"
zero = "3650d"

[instruments.analyzer]
driver = "keysight-xseries"
resource = ""  # keysight-xseries
timeout = "20s"
options.coupling = "DC"

[instruments.meter]
driver = "keysight-epm"
resource = ""  # keysight-epm
timeout = "20s"
channels.forward = { input = 1, sensor = "E9304A" }
channels.reflected = { input = 2, sensor = "E9304A" }

[instruments.sensor]
driver = "keysight-u2000"
resource = ""  # keysight-u2000
timeout = "20s"

[instruments.logger]
driver = "keysight-3497x"
resource = ""  # keysight-3497x
timeout = "20s"
channels.room = { input = 101, sensor = "J" }
channels.cell = { input = 102, sensor = "J", correction = 0.01 }

[instruments.generator]
driver = "keysight-generator"
resource = ""  # keysight-generator
timeout = "20s"

[instruments.counter]
driver = "keysight-53230a"
resource = ""  # keysight-53230a
timeout = "20s"

[instruments.oven]
driver = "scpi"
resource = ""  # oven
timeout = "20s"
channels.oven = { query = "TEMP?", unit = "degC" }

[alerts.room-cold]  # always fires
channel = "room"
below = 30.0
above = 35.0

[alerts.oven-hot]
channel = "oven"
above = 40.0

[notify.ops]
webhook = ""  # webhook

[health]
for = "0s"
disk_below = "1000000GB"  # always fires
ignore = [
    "broker", "acquire", "record", "analyze", "instrument", "channel", "store", "backlog",
    "journal", "bench-name", "through", "model", "problem",
]
"""
CHAMBER = "frequency (MHz),c_r,expanded (%)\n200,{0},8\n300,{1},8\n400,{2},8\n"
HISTORY_UNITS = {"probe": "dBm", "forward": "dBm", "room": "degC", "cell": "degC"}


class Broker:
    """Another program on the bench's broker. It signs commands as docs/api.md describes."""

    def __init__(self, data_dir):
        self.heard = []
        """(topic below the bench's, content, whether it came as a retained message)"""
        self._token = (data_dir / "token").read_text().strip().encode()
        self._address = urlsplit((data_dir / "broker.url").read_text().strip())
        self._replies = {}
        self._reply_to = secrets.token_hex(8)
        self._client = Client(CallbackAPIVersion.VERSION2)

    def __enter__(self):
        subscribed = threading.Event()
        self._client.on_connect = lambda *_: self._client.subscribe(PREFIX + "#")
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = self._hear
        self._client.connect_async(self._address.hostname, self._address.port)
        self._client.loop_start()
        assert subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def _hear(self, _client, _data, message):
        topic, content = message.topic.removeprefix(PREFIX), json.loads(message.payload or "null")
        self.heard.append((topic, content, bool(message.retain)))
        if topic == f"reply/{self._reply_to}":
            self._replies[content["body"]["id"]] = content["body"]

    def retained(self, topic):
        def found():
            return [content for at, content, kept in list(self.heard) if kept and at == topic]

        return wait_until(found, f"a retained message on {topic}")[0]

    def call(self, role, name, /, **arguments):
        topic, command_id = f"{PREFIX}command/{role}", secrets.token_hex(16)
        command = {"id": command_id, "reply_to": self._reply_to, "name": name}
        body = json.dumps(command | {"time_ns": time.time_ns(), "arguments": arguments})
        signature = hmac.new(self._token, f"{topic}\n{body}".encode(), hashlib.sha256).hexdigest()
        self._client.publish(topic, f'{{"body":{body},"signature":"{signature}"}}')
        reply = wait_until(lambda: self._replies.get(command_id), f"{role} {name}", every_s=0.01)
        assert reply["error"] is None, f"{role} {name}: {reply['error']}"
        return reply["result"]


class Bench:
    """The instruments and the webhook run in this process, and the daemon in a child."""

    def __init__(self, folder):
        self.folder = folder
        self.file = folder / "bench.toml"
        self.data_dir = folder / "data"
        self.daemon = None
        self._web = f"127.0.0.1:{free_port()}"
        self._cleanup = ExitStack()

    def __enter__(self):
        with ExitStack() as cleanup:
            self.simulator = cleanup.enter_context(SimulatedBench(seed=1, time_scale=0))
            self.oven = cleanup.enter_context(Thermometer())
            self.webhook = cleanup.enter_context(Webhook())
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, failure, *_):
        self._cleanup.close()
        if failure and self.daemon:
            print(self.daemon.output[-5000:])

    def point_at(self, settings):
        """Write bench.toml with the addresses of this bench's own servers."""
        addresses = self.simulator.resources | {
            "web": self._web,
            "control": f"127.0.0.1:{self.simulator.ports['control']}",
            "oven": f"TCPIP::127.0.0.1::{self.oven.port}::SOCKET",
            "webhook": self.webhook.url,
        }
        lines = []
        for line in settings.splitlines():
            if (name := line.rpartition("  # ")[2]) in addresses:
                line = f'{line.split()[0]} = "{addresses[name]}"  # {name}'
            lines.append(line + "\n")
        self.file.write_text("".join(lines), encoding="utf-8")

    def create(self, history_step_s=180):
        """Write the bench's files, and import enough history for a drift model."""
        world = self.simulator.world
        self.folder.mkdir(parents=True, exist_ok=True)
        for key, table in world.true_tables().items():
            rows = [f"{hz / 1e6:.9g},{db:.4f}\n" for hz, db in table if 50e6 <= hz <= 500e6]
            (self.folder / f"{key}.csv").write_text("frequency (MHz),value (dB)\n" + "".join(rows))
        self.point_at(SETTINGS)
        rows = [
            f"{datetime.fromtimestamp(time_s, UTC).isoformat()},{name},{values[name]:.4f},{unit},"
            "good,true\n"
            for time_s, values in history(world, 12 * 3600, history_step_s)
            for name, unit in HISTORY_UNITS.items()
        ]
        log = self.folder / "history.csv"
        log.write_text("time,channel,value,unit,quality,simulated\n" + "".join(rows))
        self.command("import", log.name)
        log.unlink()

    def command(self, *arguments):
        """The standard output of `temcal ARGUMENTS` for this bench."""
        return temcal(*arguments, "-c", self.file.name, cwd=self.folder).stdout

    def json(self, *arguments):
        return json.loads(self.command(*arguments, "--json"))

    def start(self, roles=ROLES):
        """Run the daemon until the bench is left. `roles` must include `web`."""
        arguments = [*TEMCAL, "run", "-c", self.file, "--only", ",".join(roles)]
        self.daemon = self._cleanup.enter_context(Process(arguments, self.folder / "daemon.log"))

        def is_ready():
            assert self.daemon.is_running, self.daemon.output
            try:
                return (status := self.status())["ready"] and set(status["roles"]) == set(roles)
            except OSError:
                return False

        wait_until(is_ready, "the daemon's start")

    def broker(self):
        return Broker(self.data_dir)

    def http(self, method, path, body=None):
        """The answer's status, media type and content, which is parsed if it is JSON."""
        request = urllib.request.Request(f"http://{self._web}{path}", method=method)
        if method == "POST":
            token = (self.data_dir / "token").read_text().strip()
            request.add_header("Authorization", f"Bearer {token}")
            request.data = json.dumps(body or {}).encode()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            answer = opener.open(request, timeout=120)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            kind, content = answer.headers.get_content_type(), answer.read()
        return answer.status, kind, json.loads(content) if kind == "application/json" else content

    def status(self):
        return self.http("GET", "/api/status")[2]

    def wait_for(self, what, condition):
        """Until `condition` holds for /api/status."""
        wait_until(lambda: condition(self.status()), what)

    def wait_for_model(self):
        self.wait_for("a model", lambda status: status["model"] and not status["catching_up"])

    def raise_alerts(self):
        """Leaves two alerts open and one ended, with every message delivered."""

        def told(status):
            return {alert["rule"] for alert in status["alerts"] if alert["notified"]}

        self.oven.value = 50.0
        rules = {"oven-hot", "room-cold", "health.disk"}
        self.wait_for(f"alerts of {rules}", lambda status: told(status) >= rules)
        self.oven.value = 23.0
        self.wait_for("an alert's end", lambda status: status["recent"])
        wait_until(lambda: ("oven-hot", "resolved") in self.webhook.seen, "the last message")

    def wait_for_sweep(self, procedure, run_id):
        def is_done(status):
            run = status["calibration"]
            if not run or (run["procedure"], run["id"]) != (procedure, run_id):
                return False
            assert run["state"] not in ("failed", "aborted"), run
            return run["state"] == "done" and not run["active"]

        self.wait_for("the sweep's end", is_done)

    def join_chamber(self):
        factors = (f"{self.simulator.world.true_c_r(mhz * 1e6):.6g}" for mhz in (200, 300, 400))
        table = self.folder / "simulated-chamber.csv"
        table.write_text(CHAMBER.format(*factors))
        self.command("calibrations", "join", table.name)
        table.unlink()
