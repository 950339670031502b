"""The alert role's decisions on a made-up clock, with a real store and state file."""

import msgspec

from temcal.daemon.alert.evaluator import Evaluator
from temcal.daemon.alert.health import BenchSnapshot
from temcal.daemon.alert.records import alert_event
from temcal.daemon.alert.state import State
from temcal.daemon.bus.api.acquire import AcquireDetail
from temcal.daemon.bus.api.status import AnalyzeDetail, RecordDetail, RoleStatus, Statuses
from temcal.daemon.bus.messages import Batch
from temcal.daemon.config.bench import load_config
from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from tests.support.structs import filled

S = 10**9
START_NS = 1_800_000_000 * S
DETAILS = {"acquire": AcquireDetail, "record": RecordDetail, "analyze": AnalyzeDetail}
BENCH = """
[bench]
name = "lab"
[instruments.logger]
driver = "scpi"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
channels.room = { query = "A?", unit = "degC" }
channels.cell = { query = "B?", unit = "degC" }
[notify.ops]
webhook = "http://127.0.0.1:9000/hook"
"""
RULE = """
[alerts.range]
channel = "room"
below = 21
above = 25
for = "10s"
hysteresis = 0.2
"""


def config_of(folder, sections=RULE):
    (folder / "bench.toml").write_text(BENCH + sections, encoding="utf-8")
    return load_config(folder / "bench.toml")


def target(name, url, kind="webhook"):
    return f'[notify.{name}]\n{kind} = "{url}"\n'


class Rig:
    """`run` plays seconds of a bench. The attributes say what works meanwhile."""

    def __init__(self, folder, sections=RULE):
        self.folder = folder
        self.config = config_of(folder, sections)
        self.now_ns, self.steady_s = START_NS, 0.0
        self.broker = self.storing = self.alerting = True
        self.instruments = {"logger": {"state": "up", "problem": None}}
        self.roles = {"acquire": {}, "record": {"stored": 1}}
        self.acquire = {}
        self.snapshot = {}
        self.events, self.journal = [], []
        self._number, self._stored_through_ns = 0, None
        self._start(State())

    def _start(self, state, written_ns=None):
        self.evaluator = Evaluator(
            self.config, state, lambda: self.now_ns, lambda: self.steady_s, self._changed
        )
        self.life_cycle = self.evaluator.life_cycle
        self.evaluator.follow(self.config, written_ns)

    def _changed(self, alert):
        if alert is not None:
            self.events.append(alert_event(alert))

    def start_for_the_first_time(self, written_ns):
        self.alerting = True
        self._start(State(), written_ns)
        return self

    def restart(self):
        self.alerting = True
        self._start(msgspec.json.decode(msgspec.json.encode(self.life_cycle.state), type=State))

    def import_readings(self, start_ns, values):
        readings = [Reading("room", start_ns + n * S, v, "degC") for n, v in enumerate(values)]
        span = {"start": iso(start_ns), "end": iso(readings[-1].time_ns)}
        self.journal += readings
        self.events.append(event("import", "Imported.", self.now_ns, channels=["room"], **span))

    def reload(self, sections):
        self.config = config_of(self.folder, sections)
        self.evaluator.follow(self.config)

    def sent(self, target="ops"):
        return msgspec.to_builtins(self.life_cycle.state.outbox.get(target, []))

    def deliver(self, target="ops"):
        self.life_cycle.state.outbox[target].clear()

    def seen(self, target="ops"):
        return [(notice["rule"], notice["reason"]) for notice in self.sent(target)]

    def fail(self, name="logger"):
        self.instruments[name] = {"state": "down", "problem": "no answer"}

    def mend(self, name="logger"):
        self.instruments[name] = {"state": "up", "problem": None}

    def run(self, seconds, value=23.0, quality="good"):
        for _ in range(seconds):
            self.now_ns += S
            self.steady_s += 1
            if value is not None:
                channels = (("room", value), ("cell", 23.0))
                self.publish([Reading(n, self.now_ns, v, "degC", quality) for n, v in channels])
            if self.broker and self.storing:
                self._stored_through_ns = self.now_ns
            if self.alerting:
                self._tick()
        return self

    def publish(self, readings, records=(), source="acquire"):
        self.journal += readings
        first = self._number if source == "acquire" else 0
        end = first + len(readings) * (source == "acquire")
        self._number += end - first
        if self.broker and self.alerting:
            where = {
                "bench": "lab",
                "source": source,
                "origin": "o",
                "session": "s",
                "journal": "j",
            }
            content = {"readings": readings, "records": list(records)}
            self.evaluator.take(
                Batch(version=1, first=first, end=end, live=True, **where, **content)
            )

    def flush(self):
        self.config.data_dir.mkdir(exist_ok=True)
        with open_store(self.config) as store:
            store.write(WriteBatch("lab", self.journal, self.events))
        self.journal = []

    def _tick(self):
        statuses = Statuses()
        usual = {"instruments": self.instruments, "disk_free_bytes": 10**12}
        for role, detail in self.roles.items() if self.broker else ():
            own = role == "acquire"
            statuses[role] = RoleStatus(
                bench="lab",
                role=role,
                origin="o",
                state="online",
                stored_through_ns=self._stored_through_ns,
                detail=filled(DETAILS[role], usual | detail if own else detail),
                **(self.acquire if own else {}),
            )
        snapshot = BenchSnapshot(
            None if self.broker else "The broker is away.", statuses, **self.snapshot
        )
        self.evaluator.tick(snapshot)
        for runner, plan in self.evaluator.catch_ups(snapshot):
            self.flush()
            with open_store(self.config) as store:
                plan.read(store, "lab")
            self.evaluator.take_over(runner, plan)
