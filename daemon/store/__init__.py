"""The database of readings and events: InfluxDB, or SQLite when none is configured."""

from temcal.daemon.bench import datadir
from temcal.daemon.config.bench import Config
from temcal.daemon.store.base import Store
from temcal.daemon.store.one_unit import OneUnitStore

SQLITE_FILE = "store.db"


def open_store(config: Config) -> Store:
    """Touches neither disk nor network until it is used."""
    if config.influxdb is not None:
        from temcal.daemon.store.influx import InfluxStore

        return InfluxStore(config.influxdb)
    if datadir.runs_elsewhere(config, "record", SQLITE_FILE):
        from temcal.daemon.store.remote import RemoteStore

        return RemoteStore(config)
    from temcal.daemon.store.sqlite import SqliteStore

    return SqliteStore(config.data_dir / SQLITE_FILE)


def open_in_present_units(config: Config) -> Store:
    """For what computes or judges: a channel's readings in an earlier unit are left out."""
    return OneUnitStore(open_store(config), config.units.get)


def store_identity(config: Config) -> str | None:
    """Identifies the store that this PC reads, so that only its `record` sends receipts.

    None for a PC that only acquires, with no store in its file: any `record` may serve it.
    """
    if config.influxdb is not None:
        # Not the URL: two PCs may know one server by different names.
        return f"influxdb:{config.influxdb.bucket}"
    if (config.data_dir / "record.lock").exists():
        return f"sqlite:{datadir.origin(config.data_dir)}"
    return None
