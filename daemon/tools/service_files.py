"""The files of `systemd/`, filled in for one installation and one bench."""

import shlex
import sys
from importlib import resources
from pathlib import Path

from temcal import analysis, daemon, drivers
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError

UNITS = ("temcal.service", "temcal@.service")
COMPANIONS = ("temcal-sysusers.conf", "70-temcal.rules", "mosquitto-temcal.conf", "temcal.acl")

_SHIPPED_COMMAND = "/opt/temcal/bin/temcal run -c /etc/temcal/bench.toml"
_SHIPPED_DATA = "ReadWritePaths=/var/lib/temcal"
# ProtectHome and PrivateTmp hide these from the service.
_HIDDEN = tuple(map(Path, ("/home", "/root", "/tmp", "/var/tmp")))


def _quoted(path: Path) -> str:
    if not str(path).isprintable() or set(str(path)) & set("\\\"'$:"):
        raise UsageError(
            f"{str(path)!r} cannot stand in a unit. Use a path without \\ \" ' $ or :."
        )
    return '"' + str(path).replace("%", "%%") + '"'


def _is_hidden(path: Path) -> bool:
    return any(map(path.is_relative_to, _HIDDEN))


def _path_settings(config: Config) -> str:
    packages = (Path(package.__path__[0]).parent for package in (analysis, daemon, drivers))
    needed = {p.absolute() for p in (Path(sys.prefix), Path(sys.base_prefix), *packages)}
    needed.add(config.file.parent.resolve())
    outermost = [p for p in sorted(needed) if not any(other in p.parents for other in needed)]
    lines = [f"BindReadOnlyPaths={_quoted(path)}" for path in outermost if _is_hidden(path)]
    data_dir = config.data_dir.resolve()
    lines.append(f"{'BindPaths' if _is_hidden(data_dir) else 'ReadWritePaths'}={_quoted(data_dir)}")
    return "\n".join(lines)


def service_files(config: Config) -> dict[str, str]:
    shipped = resources.files("temcal.systemd")
    files = {name: shipped.joinpath(name).read_text("utf-8") for name in (*UNITS, *COMPANIONS)}
    bench_file = config.file.parent.resolve() / config.file.name
    command = f"{_quoted(Path(sys.executable))} -m temcal.daemon run -c {_quoted(bench_file)}"
    for unit in UNITS:
        files[unit] = files[unit].replace(_SHIPPED_COMMAND, command)
        files[unit] = files[unit].replace(_SHIPPED_DATA, _path_settings(config))
    return files


def next_steps(config: Config, folder: Path) -> str:
    data_dir, here = shlex.quote(str(config.data_dir.resolve())), shlex.quote(str(folder.resolve()))
    return f"""\
Read them, stop any temcal that you started by hand, then run:

  cd {here}
  sudo install -D -m 644 temcal-sysusers.conf /etc/sysusers.d/temcal.conf && sudo systemd-sysusers
  sudo mkdir -p {data_dir} && sudo chown -R temcal: {data_dir}
  sudo install -m 644 70-temcal.rules /etc/udev/rules.d/ && sudo udevadm trigger
  sudo install -m 644 temcal.service temcal@.service /etc/systemd/system/
  sudo systemctl daemon-reload && sudo systemctl enable --now temcal

The user temcal must be able to read {config.file.name} and the files that it names.
For single roles, enable temcal@acquire, temcal@record and so on instead of temcal.

To give Mosquitto passwords and access rules:

  sudo install -m 644 mosquitto-temcal.conf /etc/mosquitto/conf.d/temcal.conf
  sudo install -o mosquitto -m 600 temcal.acl /etc/mosquitto/
  sudo touch /etc/mosquitto/temcal.passwd
  sudo mosquitto_passwd /etc/mosquitto/temcal.passwd {config.name}
  sudo chown mosquitto: /etc/mosquitto/temcal.passwd && sudo systemctl restart mosquitto

Then set username = "{config.name}" and its password under [mqtt]."""
