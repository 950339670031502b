"""Try every part of a bench once, side by side, and say what answered or why not."""

import asyncio
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from temcal.analysis.errors import InputError
from temcal.daemon.acquire.identity_memory import swap_problem
from temcal.daemon.acquire.stamping import correction_at
from temcal.daemon.alert.targets import recipients_of
from temcal.daemon.bench import datadir
from temcal.daemon.bench.head_factors import external_factors, factor_problems
from temcal.daemon.bus.api.acquire import AcquireDetail, InstrumentStatus
from temcal.daemon.bus.api.status import RoleStatus
from temcal.daemon.bus.api.sweeps import SweepRequest
from temcal.daemon.bus.session import connect
from temcal.daemon.config.alerts import Target
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.redaction import redact
from temcal.daemon.store import open_store
from temcal.drivers.faults import NO_SIGNAL
from temcal.drivers.instrument import Identity, Instrument, InstrumentFault, Sample
from temcal.drivers.kinds import Generator
from temcal.drivers.link import Trace
from temcal.drivers.units import hertz_text

if TYPE_CHECKING:
    from temcal.daemon.bench.physics import Physics

SERVICE_WITHIN_S = 12.0
_STATUS_WITHIN_S = 1.0
# Enough for a set-up in which optional queries go unanswered, and for putting settings back.
_INSTRUMENT_TIMEOUTS = 12
_SETTINGS_S = 30.0


@dataclass
class Finding:
    name: str
    ok: bool
    summary: str
    readings: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rf_on: bool | None = None
    own_factors: dict[str, bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Checkup:
    ok: bool
    instruments: list[Finding]
    services: list[Finding]


def check_setup(config: Config) -> "Physics | None":
    """Raise UsageError for a cell or a table from which no true C_r can come."""
    if config.cell is None:
        return None
    from temcal.analysis.calibration.checks import cell_size_problem  # numpy is slow to import
    from temcal.daemon.bench.physics import cell_of, directivity_of, physics_of

    try:
        if problem := cell_size_problem(cell_of(config.cell)):
            raise InputError(f"cell: {problem}.")
        directivity_of(config)
        if (physics := physics_of(config)) and config.monitor.frequency_hz:
            physics.reflectometer.require(config.monitor.frequency_hz)
    except InputError as error:
        raise UsageError(f"{config.file.name}: {error}") from None
    return physics


async def check_bench(
    config: Config, physics: "Physics | None", trace_of: Callable[[str], Trace | None]
) -> Checkup:
    """`physics` is what `check_setup` returned."""
    acquire: asyncio.Future[RoleStatus | None] = asyncio.get_running_loop().create_future()
    async with asyncio.TaskGroup() as group:
        broker = group.create_task(_broker(config, acquire))
        database = group.create_task(_database(config))
        instruments = await _instruments(config, acquire, trace_of)
    _excuse_missing_signal(instruments)
    services = [broker.result(), database.result(), _data_folder(config)]
    services += [await _target(f"notify.{name}", each) for name, each in config.notify.items()]
    if config.health.heartbeat:
        services.append(await _target("heartbeat", Target(webhook=config.health.heartbeat)))
    if physics and (tables := _tables(config, physics)):
        services.append(tables)
    if physics and config.derives_c_r:
        meters = [each.own_factors for each in instruments]
        if problems := list(factor_problems(config.reflectometer, physics.reflectometer, meters)):
            services.append(Finding("reflectometer", False, "; ".join(problems)))
    return Checkup(all(each.ok for each in instruments + services), instruments, services)


def _tables(config: Config, physics: "Physics") -> Finding | None:
    """Which column of which file is used, and whether it is plausible over the usual sweep."""
    from temcal.daemon.analyze.sweep.plan import frequencies_of
    from temcal.daemon.analyze.sweep.results import evaluation_setup

    try:
        setup = evaluation_setup(config, physics)
    except InputError as error:
        return Finding("tables", False, str(error))
    tables = {kind: table for kind, table in setup.reflectometer.tables.items() if table.column}
    finding = Finding("tables", True, "read from files")
    finding.readings = {kind: table.origin for kind, table in tables.items()}
    if setup.budget_notes:
        finding.readings["budget"], *finding.notes = setup.budget_notes
    for kind, table in tables.items():
        try:
            if table.doubt:
                table.require_plausible(frequencies_of(SweepRequest(), config.calibration))
        except InputError as error:
            finding.ok, finding.faults[kind] = False, f"within [calibration]'s sweep, {error}"
    return finding if finding.readings else None


async def _instruments(
    config: Config,
    acquire: asyncio.Future[RoleStatus | None],
    trace_of: Callable[[str], Trace | None],
) -> list[Finding]:
    # Through the broker, an `acquire` on another PC is seen too.
    status = await acquire
    if status or datadir.is_running(config.data_dir, "acquire"):
        states = (
            detail.instruments if status and (detail := status.detail_as(AcquireDetail)) else None
        )
        return [_as_acquire_sees_it(name, states) for name in config.instruments]
    async with asyncio.TaskGroup() as group:
        tries = [group.create_task(_try(config, n, trace_of(n))) for n in config.instruments]
    return [each.result() for each in tries]


def _as_acquire_sees_it(name: str, states: Mapping[str, InstrumentStatus] | None) -> Finding:
    left = "left to the running `acquire`"
    if states is None:
        return Finding(name, False, f"{left}, whose status cannot be had")
    if (state := states.get(name)) is None:
        return Finding(name, False, f"{left}, which does not know it yet; reload or restart it")
    said = state.problem if state.state == "down" else state.identity
    summary = f"{left}, which finds it {state.state}" + (f": {said}" if said else "")
    well = state.state in ("up", "starting")
    return Finding(
        name, well, summary, faults=state.faults, notes=state.notes, own_factors=state.own_factors
    )


async def _try(config: Config, name: str, trace: Trace | None) -> Finding:
    settings = config.instruments[name]
    timeouts = _INSTRUMENT_TIMEOUTS + 2 * len(settings.channels)
    limit_s = _SETTINGS_S + settings.timeout_s * timeouts
    reading = asyncio.get_running_loop().run_in_executor(None, _read_once, config, name, trace)
    try:
        await asyncio.wait([reading], timeout=limit_s)
    except asyncio.CancelledError:
        # Ctrl-C: the thread would end with the process, before it has put the settings back.
        await asyncio.wait([reading], timeout=limit_s)
        raise
    if reading.done():
        return reading.result()
    problem = f"has not finished after {limit_s:.0f} s, and its settings may not be put back"
    return Finding(name, False, f"{settings.resource} {problem}")


def _read_once(config: Config, name: str, trace: Trace | None) -> Finding:
    def refuse_a_swap(identity: Identity) -> None:
        if problem := swap_problem(config, name, identity):
            raise InstrumentFault(problem)

    finding = Finding(name, True, "")
    spec = config.instruments[name].spec(name)
    instrument = Instrument(spec, trace, check_identity=refuse_a_swap)
    instrument.set_external_factors(external_factors(config.reflectometer))
    instrument.tune(config.monitor.frequency_hz)
    try:
        with instrument.borrowed():
            for sample in instrument.poll():
                _take(finding, sample, config)
            if instrument.kind == "generator":
                instrument.use_as(Generator, lambda it: _read_tone(finding, it, config))
    except InstrumentFault as fault:
        finding.ok, finding.summary = False, str(fault)
    identity = instrument.identity.text if instrument.identity else ""
    finding.summary = ": ".join(filter(None, [identity, finding.summary])) or "it answers"
    finding.ok = finding.ok and not finding.faults
    finding.notes += instrument.notes
    finding.own_factors = instrument.own_factors
    return finding


def _take(finding: Finding, sample: Sample, config: Config) -> None:
    if (value := sample.value) is None:
        finding.faults[sample.channel] = sample.fault or "no value"
        return
    given = config.instruments[finding.name].channels.get(sample.channel)
    corrected = ""
    if given and given.correction is not None:
        value, corrected = value + correction_at(given.correction, value)[0], " (corrected)"
    digits = 12 if sample.unit == "Hz" else 6
    tone = f" at {hertz_text(sample.frequency_hz)}" if sample.frequency_hz else ""
    shown = f"{value:.{digits}g} {sample.unit}".strip()
    finding.readings[sample.channel] = shown + corrected + (tone if sample.unit != "Hz" else "")


def _read_tone(finding: Finding, generator: Generator, config: Config) -> None:
    finding.rf_on = generator.output_is_on()
    frequency_hz = generator.read_frequency_hz()
    finding.readings["RF"] = (
        f"{'on' if finding.rf_on else 'off'}, "
        f"set to {generator.read_level_dbm():g} dBm at {hertz_text(frequency_hz)}"
    )
    if not (watched_hz := config.monitor.frequency_hz):
        return
    if not generator.reaches(watched_hz):
        finding.faults["RF"] = f"it cannot make the {hertz_text(watched_hz)} of monitor.frequency"
    elif finding.rf_on and abs(frequency_hz - watched_hz) > generator.frequency_step_hz(watched_hz):
        finding.notes.append(f"its tone is not at monitor.frequency, {hertz_text(watched_hz)}")


def _excuse_missing_signal(findings: list[Finding]) -> None:
    """A check never switches RF on, so with RF off, no signal is the right answer."""
    if {finding.rf_on for finding in findings} - {None} != {False}:
        return
    for finding in findings:
        faults = finding.faults
        if faults and all(fault.startswith(NO_SIGNAL) for fault in faults.values()):
            finding.readings |= dict.fromkeys(faults, f"{NO_SIGNAL}, as RF is off")
            finding.ok, finding.faults = True, {}


async def _broker(config: Config, acquire: asyncio.Future[RoleStatus | None]) -> Finding:
    """Also sets the future `acquire` to that role's status, or to None if it is not running."""
    here = datadir.is_running(config.data_dir, "acquire")
    statuses: Mapping[str, RoleStatus] = {}
    try:
        if config.mqtt is None and not datadir.is_running(config.data_dir, "broker"):
            return Finding("broker", True, "embedded; `temcal run` starts it")
        async with asyncio.timeout(SERVICE_WITHIN_S), connect(config) as session:
            with suppress(TimeoutError):
                await asyncio.wait_for(session.statuses(), None if here else _STATUS_WITHIN_S)
            statuses = session.feed.statuses()
            if config.mqtt is None:
                return Finding("broker", True, "embedded answers")
            # A running `acquire` proves the topics that other programs read, with real messages.
            is_idle = not here and "acquire" not in statuses
            limit = await session.access.require(every_topic=is_idle)
            if limit is None:
                await session.access.require_large_messages()
        if denial := next((s.broker_problem for s in statuses.values() if s.broker_problem), None):
            return Finding("broker", False, denial)
        return Finding("broker", True, f"{config.mqtt.url} answers", notes=[limit] if limit else [])
    except (JobError, UsageError, TimeoutError) as error:
        return Finding("broker", False, _why(error))
    finally:
        acquire.set_result(statuses.get("acquire"))


async def _database(config: Config) -> Finding:
    def ask() -> str:
        with open_store(config) as store:
            return store.check()

    try:
        said = await asyncio.wait_for(asyncio.to_thread(ask), SERVICE_WITHIN_S)
    except (JobError, UsageError, TimeoutError) as error:
        return Finding("database", False, _why(error))
    return Finding("database", True, redact(said))


async def _target(name: str, target: Target) -> Finding:
    defects = [each.explain(each.defect) for each in await recipients_of(target) if each.defect]
    return Finding(name, not defects, " ".join(defects) or "its URL is valid; nothing was sent")


def _why(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"No answer within {SERVICE_WITHIN_S:g} s. Check that it runs, and its url."
    return redact(str(error))


def _data_folder(config: Config) -> Finding:
    folder = config.data_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    in_use = datadir.is_running(folder, "acquire")
    if in_use or (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        return Finding(
            "data", True, f"{folder}" + ("" if nearest == folder else " will be created")
        )
    remedy = "Run this as the daemon's user, or change bench.data_dir."
    return Finding("data", False, f"{nearest} is not a folder that can be written. {remedy}")
