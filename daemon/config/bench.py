"""The whole of `bench.toml`, and the checks that span its sections."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from temcal.daemon.config import schema
from temcal.daemon.config.alerts import (
    THROUGH_RULE,
    Band,
    HealthSettings,
    Rule,
    Target,
    check_alerts,
)
from temcal.daemon.config.calibration import CalibrationSettings
from temcal.daemon.config.drift import DriftSettings
from temcal.daemon.config.instruments import InstrumentSettings
from temcal.daemon.config.lab import Lab
from temcal.daemon.config.rf import CellSettings, Monitor, ReflectometerSection
from temcal.daemon.config.schedule import Schedule
from temcal.daemon.config.schema import SettingError, named, setting, table, under
from temcal.daemon.config.secrets import Secret, secret
from temcal.daemon.config.services import InfluxDb, JournalSettings, Mqtt, StoreSettings
from temcal.daemon.config.web import WebSettings
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.names import DERIVED_UNITS, MEASURED_UNITS

FORMAT_VERSION = 1
LARGEST_FILE_BYTES = 1_000_000


@dataclass(frozen=True)
class Bench:
    name: str = setting("name", schema.name)
    data_dir: Path | None = setting("data_dir", schema.path, None)
    simulated: bool = setting("simulated", schema.flag, False)
    token: Secret | None = setting("token", secret, None)


@dataclass(frozen=True)
class Config:
    file: Path
    bench: Bench = setting("bench", table(Bench))
    version: int = setting("version", schema.count, FORMAT_VERSION)
    instruments: Mapping[str, InstrumentSettings] = setting(
        "instruments", named(table(InstrumentSettings)), {}
    )
    mqtt: Mqtt | None = setting("mqtt", table(Mqtt), None)
    influxdb: InfluxDb | None = setting("influxdb", table(InfluxDb), None)
    journal: JournalSettings = setting("journal", table(JournalSettings), JournalSettings())
    store: StoreSettings = setting("store", table(StoreSettings), StoreSettings())
    web: WebSettings = setting("web", table(WebSettings), WebSettings())
    cell: CellSettings | None = setting("cell", table(CellSettings), None)
    monitor: Monitor = setting("monitor", table(Monitor), Monitor())
    reflectometer: ReflectometerSection = setting(
        "reflectometer", table(ReflectometerSection), ReflectometerSection()
    )
    drift: DriftSettings = setting("drift", table(DriftSettings), DriftSettings())
    calibration: CalibrationSettings = setting(
        "calibration", table(CalibrationSettings), CalibrationSettings()
    )
    lab: Lab = setting("lab", table(Lab), Lab())
    schedule: Schedule = setting("schedule", table(Schedule), Schedule())
    alerts: Mapping[str, Rule] = setting("alerts", named(table(Rule)), {})
    notify: Mapping[str, Target] = setting("notify", named(table(Target)), {})
    health: HealthSettings = setting("health", table(HealthSettings), HealthSettings())

    def __post_init__(self) -> None:
        check_alerts(self.alerts, self.notify, self.health, self.units)
        if self.derives_c_r and self.reflectometer.forward_coupling is None:
            raise SettingError(
                "reflectometer.forward_coupling",
                "is missing, and C_r needs it. Give it in dB, or 0 if `forward` is the incident "
                "power itself.",
            )
        if self.influxdb and self.store.retention_s:
            raise SettingError(
                "store.retention", "is for the embedded store. Set it in InfluxDB instead."
            )

    @property
    def name(self) -> str:
        return self.bench.name

    @property
    def data_dir(self) -> Path:
        return self.bench.data_dir or self.file.parent / "data"

    @cached_property
    def instrument_units(self) -> dict[str, dict[str, str]]:
        """Instrument → channel → stored unit."""
        units = {}
        for name, instrument in self.instruments.items():
            with under(f"instruments.{name}"):
                units[name] = instrument.units(name)
        return units

    @cached_property
    def instrument_of(self) -> dict[str, str]:
        """Measured channel → the instrument that gives it."""
        found: dict[str, str] = {}
        for name, units in self.instrument_units.items():
            for channel, unit in units.items():
                with under(f"instruments.{name}.channels.{channel}"):
                    self._check_channel(channel, unit, found)
                found[channel] = name
        return found

    def _check_channel(self, channel: str, unit: str, taken: Mapping[str, str]) -> None:
        if channel in taken:
            raise ValueError(f'"{taken[channel]}" already gives this channel. Rename one of them.')
        if self.cell and channel in DERIVED_UNITS:
            raise ValueError("temcal derives a channel of this name. Choose another.")
        needed = MEASURED_UNITS.get(channel, unit)
        # Without a cell the RF names mean nothing, and `probe` may well be a thermometer.
        if unit != needed and (self.cell or unit not in MEASURED_UNITS.values()):
            raise SettingError(
                "unit",
                f'"{channel}" is kept in {needed}, and "{unit}" cannot be converted to that. '
                "Mend the unit, or rename the channel.",
            )

    @cached_property
    def measured_units(self) -> dict[str, str]:
        return {
            channel: self.instrument_units[name][channel]
            for channel, name in self.instrument_of.items()
        }

    @property
    def derives_c_r(self) -> bool:
        return self.cell is not None and {"probe", "forward"} <= self.measured_units.keys()

    @cached_property
    def units(self) -> dict[str, str]:
        """Every channel that this bench can have, measured or derived, with its unit."""
        measured = self.measured_units
        with under("drift"):
            corrected = self.drift.derived_units(measured)
        return {**(DERIVED_UNITS if self.cell else {}), **corrected, **measured}

    def require_instruments(self) -> None:
        if not self.instruments:
            raise UsageError(
                f"{self.file.name}: there is no instrument to poll. "
                "Add an [instruments.NAME] table, or leave `acquire` out with --only."
            )

    def interval_s(self, channel: str) -> float | None:
        """How often a measured channel is polled."""
        name = self.instrument_of.get(channel)
        return None if name is None else self.instruments[name].interval_s

    @property
    def slowest_interval_s(self) -> float:
        return max((each.interval_s for each in self.instruments.values()), default=0.0)

    def expected_interval_s(self, channel: str) -> float:
        """The time between a channel's readings. A derived channel has that of its source."""
        sources = (
            channel,
            "probe" if channel in DERIVED_UNITS else channel.rpartition("_")[0],
            "probe",
        )
        return next(filter(None, map(self.interval_s, sources)), self.slowest_interval_s or 1.0)

    def band_of(self, channel: str) -> Band | None:
        """The tightest limits that the channel's alert rules set."""
        rules = [rule for rule in self.alerts.values() if rule.channel == channel]
        below = max((rule.below for rule in rules if rule.below is not None), default=None)
        above = min((rule.above for rule in rules if rule.above is not None), default=None)
        return None if below is None and above is None else Band(below, above)

    @property
    def rules(self) -> dict[str, Rule]:
        """The user's alert rules, plus the through check, which is evaluated as a rule."""
        rules, health = dict(self.alerts), self.health
        if self.derives_c_r and "through" in self.measured_units and "through" not in health.ignore:
            within_db = health.through_within_db
            rules[THROUGH_RULE] = Rule(
                "through_check",
                -within_db,
                within_db,
                health.for_s,
                hysteresis=within_db / 5,
                flap_hold_s=health.flap_hold_s,
            )
        return rules


def _decode(content: bytes) -> str:
    # Windows editors add a byte-order mark, or save as UTF-16.
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None


def _toml_remedy(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
    if re.search("twice|overwrite", str(error)):
        return "It is given twice. Keep one, or merge the two."
    if "\\" in line:
        return "Put a path with backslashes in single quotes, as in 'C:\\data'."
    if re.search(r"= *[-+]?\d+,\d", line):
        return "Write numbers with a decimal point."
    if odd := re.search("[\u00a0\u3000\u2018-\u201e\uff01-\uff5e]", line):
        return f"It has a {unicodedata.name(odd[0]).lower()}. Type the plain character."
    return 'Text and quantities need quotes, as in "1s".'


def load_config(file: Path | str) -> Config:
    """Read and check `bench.toml`. Raises UsageError with one line that names the cause."""
    file = Path(file)
    base = schema.BASE_DIR.set(file.absolute().parent)
    try:
        with file.open("rb") as stream:
            content = stream.read(LARGEST_FILE_BYTES + 1)
        if len(content) > LARGEST_FILE_BYTES:
            raise ValueError("is larger than 1 MB, so it is no bench.toml.")
        document = tomllib.loads(text := _decode(content))
        if isinstance(version := document.get("version"), int) and version > FORMAT_VERSION:
            raise SettingError("version", f"{version} is from a newer temcal. Upgrade temcal.")
        return schema.read_table(Config, document, file=file.absolute())
    except FileNotFoundError:
        raise UsageError(
            f"{file}: no such file. Name yours with -c, or write one with `temcal init`."
        ) from None
    except OSError as error:
        remedy = "Name a file that this user may read."
        raise UsageError(f"{error.filename or file}: {error.strerror}. {remedy}") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file}: not valid TOML: {error}. {_toml_remedy(error, text)}") from None
    except ValueError as error:
        raise UsageError(f"{file}: {error}".replace("\n", "\\n")) from None
    finally:
        schema.BASE_DIR.reset(base)


def mentions_in(file: Path) -> schema.Mentions:
    """Every path and environment variable that `bench.toml` names."""
    token = schema.MENTIONS.set(mentions := schema.Mentions())
    try:
        load_config(file)
    finally:
        schema.MENTIONS.reset(token)
    return mentions
