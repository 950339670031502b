"""Drivers by name: those that come with temcal, and those of the entry point `temcal.drivers`."""

import importlib
import threading

from temcal.drivers.driver import Driver
from temcal.drivers.replies import Identity
from temcal.drivers.settings import suggestion
from temcal.drivers.spec import SettingsError

_BUILT_IN = {
    "scpi": "scpi:Scpi",
    "keysight-xseries": "keysight_xseries:XSeries",
    "rs-fsv": "rs_fsv:Fsv",
    "rigol-dsa800": "rigol_dsa800:Dsa800",
    "keysight-epm": "keysight_epm:Epm",
    "keysight-u2000": "keysight_u2000:U2000",
    "rs-nrp": "rs_nrp:Nrp",
    "keysight-3497x": "keysight_3497x:Logger3497x",
    "fluke-1620a": "fluke_1620a:DewK",
    "lakeshore-218": "lakeshore:Model218",
    "lakeshore-336": "lakeshore:Model336",
    "omega-ithx": "omega_ithx:Ithx",
    "ds18b20": "ds18b20:Ds18b20",
    "keysight-generator": "keysight_generator:KeysightGenerator",
    "rs-smb100a": "rs_smb100a:Smb100a",
    "keysight-53230a": "keysight_53230a:Counter53230a",
}
# Threads that import a package and one of its modules at once can deadlock.
_importing = threading.RLock()


def _added() -> dict[str, str]:
    from importlib.metadata import entry_points  # Slow to import, and seldom needed.

    return {entry.name: entry.value for entry in entry_points(group="temcal.drivers")}


def driver_names() -> list[str]:
    return list(_BUILT_IN | _added())


def driver_class(name: str) -> type[Driver]:
    target = (
        f"temcal.drivers.families.{_BUILT_IN[name]}" if name in _BUILT_IN else _added().get(name)
    )
    if target is None:
        problem = f'unknown driver "{name}". {suggestion(name, driver_names())}'
        raise SettingsError("driver", problem)
    module, _, attribute = target.partition(":")
    try:
        with _importing:
            found = getattr(importlib.import_module(module.strip()), attribute.strip())
    except Exception as error:
        problem = (
            f'"{name}" cannot be loaded from {target}: {error}. Mend or reinstall its package.'
        )
        raise SettingsError("driver", problem) from error
    if not (isinstance(found, type) and issubclass(found, Driver)):
        raise SettingsError("driver", f"{target} is not a Driver. Mend or reinstall its package.")
    return found


def driver_for(identity: Identity) -> str | None:
    """The name of the driver that is made for this instrument."""
    for name in driver_names():
        try:
            if driver_class(name).fits(identity):
                return name
        except SettingsError:
            continue  # A broken package matters only to those who name its driver.
    return None
