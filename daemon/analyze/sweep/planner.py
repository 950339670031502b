"""Turns a request into a job that has been checked against the bench as it is now."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from statistics import fmean

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.checks import cell_size_problem
from temcal.analysis.calibration.evaluate import evaluate
from temcal.analysis.calibration.raw import Event, Series, Setup
from temcal.analysis.calibration.standing_wave import DEFAULT_DIRECTIVITY_DB
from temcal.analysis.storage import DamagedFileError
from temcal.daemon.analyze.derive.drift_source import HeldModel
from temcal.daemon.analyze.sweep import coupling, logbook, results
from temcal.daemon.analyze.sweep.logbook import Logbook
from temcal.daemon.analyze.sweep.plan import (
    Plan,
    calibration_plan,
    checks,
    estimate_s,
    frequencies_of,
)
from temcal.daemon.analyze.sweep.run import SweepJob
from temcal.daemon.bench import datadir
from temcal.daemon.bench.drive import Drive, drive_for_field
from temcal.daemon.bench.head_factors import factor_problems
from temcal.daemon.bench.physics import Physics, physics_of
from temcal.daemon.bus.api.steps import Procedure, Survey
from temcal.daemon.bus.api.sweeps import (
    CalibrateRequest,
    Check,
    PlannedLinearity,
    PlannedPoint,
    ReflectometerRequest,
    SweepPlan,
)
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.files import set_aside
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import MINUTE_NS, NS_PER_S
from temcal.daemon.store.base import Store, StoreError

EARLIER_ROOM_NS = 480 * MINUTE_NS
ROOM_STEP_NS = 2 * MINUTE_NS
# Most dual couplers have two arms of the same nominal coupling.
_ARMS_DIFFER_DB = 3.0


@dataclass(frozen=True)
class Planner:
    """Its methods block."""

    config: Config
    store: Store
    record: Callable[..., None]

    @property
    def archive(self) -> Archive:
        return Archive(self.config.data_dir / datadir.CALIBRATIONS)

    def unfinished(self) -> Logbook | None:
        found = Logbook.load(self.config.data_dir / logbook.FILE_NAME)
        if found is not None and self.archive.path(found.heading.blank.id).exists():
            found.discard()  # the daemon ended between storing the result and tidying up
            return None
        return found

    def _physics(self) -> Physics:
        if (physics := physics_of(self.config)) is None:
            raise UsageError(
                "A sweep needs [cell] and reflectometer.forward_coupling. "
                f"Add them to {self.config.file.name}."
            )
        return physics

    def calibration(
        self,
        request: CalibrateRequest,
        survey: Survey,
        model: HeldModel | str | None,
        scheduled: bool,
    ) -> tuple[SweepJob, SweepPlan]:
        """A text as `model` says why the bench's drift model must not be used for this run."""
        config, physics = self.config, self._physics()
        book = self._stopped_run(request) if request.resume else None
        plan = book.heading.plan if book else calibration_plan(request, config)
        setup = results.evaluation_setup(config, physics)
        setup.reflectometer.require([*plan.frequencies_hz, *plan.linearity_hz])
        places = dict.fromkeys((each.frequency_hz, each.field_v_per_m) for each in plan.stations)
        by_place = {place: drive_for_field(physics, *place) for place in places}
        drives = [by_place[each.frequency_hz, each.field_v_per_m] for each in plan.stations]
        found = [*checks("calibration", drives, survey, config), *_setup_checks(setup, survey)]
        found += _factor_checks(physics, survey, config)
        found.append(_model_check(model, config))
        if book and all(check.ok for check in found):
            _refuse_changes(book, results.conditions(config, survey))
        if not request.dry_run:
            _refuse_failures("calibration", found)
        if book is None:
            if not request.dry_run:
                self._archive_stopped_run()
            now_s = time.time()
            heading = results.heading(
                self.archive.new_id(now_s), now_s, plan, setup, config, survey
            )
            book = Logbook(heading, config.data_dir / logbook.FILE_NAME)
        job = SweepJob(
            "calibration",
            book,
            drives,
            self._conclude,
            model=None if isinstance(model, str) else model,
            scheduled=scheduled,
            earlier_events=self._alignments_since(book) if request.resume else (),
            earlier_room=self._earlier_room(),
        )
        return job, self._summary(job, found, survey)

    def reflectometer(
        self, request: ReflectometerRequest, survey: Survey
    ) -> tuple[SweepJob, SweepPlan]:
        config, physics, now_s = self.config, self._physics(), time.time()
        # The table must serve the monitored tone as well.
        frequencies_hz = {*frequencies_of(request, config.calibration), config.monitor.frequency_hz}
        plan = Plan(
            frequencies_hz=tuple(sorted(filter(None, frequencies_hz))),
            repeats=request.repeats or config.calibration.repeats,
        )
        power_dbm, meter = config.calibration.reflectometer_dbm, physics.reflectometer
        drives = [
            coupling.drive(meter, hz, power_dbm, request.pad_db) for hz in plan.frequencies_hz
        ] * plan.repeats
        setup = results.evaluation_setup(config, physics)
        found = [*checks("reflectometer", drives, survey, config), *_origins(setup)]
        found += _factor_checks(physics, survey, config)
        if not request.dry_run:
            _refuse_failures("reflectometer", found)
        stem = run_id = self.archive.new_id(now_s)
        while coupling.table_file(config.data_dir, run_id).exists():
            run_id = f"{stem}-{time.time_ns() % NS_PER_S}"
        job = SweepJob(
            "reflectometer",
            Logbook(results.heading(run_id, now_s, plan, setup, config, survey)),
            drives,
            partial(coupling.conclude, config.data_dir, request.pad_db),
            check=coupling.require_through,
            keep_off=coupling.KEEP_OFF,
        )
        return job, self._summary(job, found, survey)

    def _stopped_run(self, request: CalibrateRequest) -> Logbook:
        plain = CalibrateRequest(resume=True, dry_run=request.dry_run, attached=request.attached)
        if request != plain:
            raise UsageError("A resumed run keeps its own plan. Leave the other options out.")
        if (book := self.unfinished()) is None:
            raise UsageError("There is no stopped run to resume. Start one without --resume.")
        return book

    def _archive_stopped_run(self) -> None:
        """A new run replaces the logbook, so archive the stopped run's points as unfinished."""
        try:
            book = self.unfinished()
        except DamagedFileError:
            set_aside(self.config.data_dir / logbook.FILE_NAME, "unreadable")
            return
        if book is not None:
            if book.measured:
                self.archive.save(evaluate(results.raw_sweep(book)))
            book.discard()

    def _conclude(self, book: Logbook) -> None:
        calibration = evaluate(results.raw_sweep(book))
        self.record(*results.records(calibration))
        self.archive.save(calibration)
        book.discard()

    def _alignments_since(self, book: Logbook) -> tuple[Event, ...]:
        """While the run was stopped, the analyzer was free to align itself."""
        since_ns = round(results.raw_sweep(book).finished_s * NS_PER_S)
        found: list[Record] = []
        with suppress(StoreError):
            found = self.store.records(
                self.config.name, "event", since_ns, tags={"kind": "alignment"}
            )
        return tuple(Event(r.time_ns / NS_PER_S, "alignment", str(r.fields["text"])) for r in found)

    def _earlier_room(self) -> Series | None:
        """Slow parts keep the heat of an excursion that ended before the run."""
        now_ns = time.time_ns()
        with suppress(StoreError):
            span = (now_ns - EARLIER_ROOM_NS, now_ns)
            if buckets := self.store.buckets(self.config.name, "room", *span, ROOM_STEP_NS):
                times_s = tuple((each.time_ns + ROOM_STEP_NS / 2) / NS_PER_S for each in buckets)
                return Series(times_s, tuple(round(each.mean, 3) for each in buckets))
        return None

    def _summary(self, job: SweepJob, found: Sequence[Check], survey: Survey) -> SweepPlan:
        plan, visits = job.logbook.heading.plan, len(job.logbook.unfinished)
        return SweepPlan(
            id=job.logbook.heading.blank.id,
            simulated=job.logbook.heading.blank.simulated,
            frequencies=plan.frequencies_hz,
            repeats=plan.repeats,
            field=plan.field_v_per_m or None,
            linearity=PlannedLinearity(plan.linearity_hz, plan.linearity_v_per_m),
            points=[_powers(drive, survey) for drive in job.drives[: len(plan.frequencies_hz)]],
            visits=visits,
            checks=list(found),
            seconds=estimate_s(visits, plan.readings, survey, self.config.calibration),
            item=plan.item,
            serial=plan.serial,
        )


def _powers(drive: Drive, survey: Survey) -> PlannedPoint:
    return PlannedPoint(
        frequency=drive.frequency_hz,
        incident_dbm=drive.incident_dbm,
        forward_dbm=drive.incident_dbm - drive.forward_db,
        generator_dbm=drive.incident_dbm - survey.amplifier_gain_db,
    )


def _origins(setup: Setup) -> list[Check]:
    return [Check(True, text.removesuffix(".")) for text in setup.origins]


def _setup_checks(setup: Setup, survey: Survey) -> Iterator[Check]:
    if problem := cell_size_problem(setup.cell):
        yield Check(False, problem)
    yield from _origins(setup)
    if "through" in survey.parts and setup.reflectometer.through_loss is None:
        yield Check(
            False, "the through sensor needs reflectometer.through_loss, to check the power"
        )
    meter = setup.reflectometer
    arms = (meter.forward_coupling, meter.reflected_coupling or meter.forward_coupling)
    forward_db, reflected_db = (fmean(arm.values_db) for arm in arms)
    if abs(forward_db - reflected_db) > _ARMS_DIFFER_DB:
        couplings = f"{forward_db:.0f} dB forward and {reflected_db:.0f} dB reflected"
        yield Check(True, f"the couplings are {couplings}; nothing can confirm the second")
    if "reflected" in survey.parts and meter.directivity is None:
        assumed = f"{DEFAULT_DIRECTIVITY_DB:g} dB is assumed, which widens the uncertainty"
        yield Check(True, f"without reflectometer.directivity, {assumed}")


def _factor_checks(physics: Physics, survey: Survey, config: Config) -> list[Check]:
    meters = [part.own_factors for part in survey.parts.values()]
    problems = factor_problems(config.reflectometer, physics.reflectometer, meters)
    found = [Check(False, problem) for problem in problems]
    if (forward := survey.parts.get("forward")) and not (
        forward.problem or "forward" in forward.own_factors
    ):
        remedy = "name it as the channel's `sensor`, so that its factor is applied exactly once"
        found.append(Check(True, f"the forward head is not known; {remedy}"))
    return found


def _model_check(model: HeldModel | str | None, config: Config) -> Check:
    reference = f"{config.drift.reference_c:g} °C"
    if model is None:
        return Check(True, f"without a usable drift model, points are not corrected to {reference}")
    if isinstance(model, str):
        return Check(True, f"points are not corrected to {reference}: {model}")
    return Check(True, f"points are corrected to {reference} with the drift model {model.id}")


def _refuse_failures(procedure: Procedure, found: Sequence[Check]) -> None:
    if failures := [check.text for check in found if not check.ok]:
        raise JobError(f"The {procedure} cannot start: {'; '.join(failures)}.")


def _refuse_changes(book: Logbook, now: dict[str, str]) -> None:
    before = book.heading.conditions
    if changed := sorted(name for name in {*before, *now} if before.get(name) != now.get(name)):
        raise UsageError(
            f"Run {book.heading.blank.id} cannot be resumed: {', '.join(changed)} changed since. "
            "Undo that, or start a new run; the finished points are then stored as they are."
        )
