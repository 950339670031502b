"""The files of `systemd/`, filled in for one installation and one bench."""

import os
import re
import shlex
import site
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import resources
from pathlib import Path

from temcal.daemon.bench.datadir import TOKEN_VARIABLE
from temcal.daemon.config.bench import Config, load_config, mentions_in
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.names import ROLES
from temcal.daemon.tools.service_access import TEMPORARY, Access, is_within

UNITS = ("temcal.service", "temcal@.service")
COMPANIONS = ("temcal-sysusers.conf", "70-temcal.rules", "mosquitto-temcal.conf", "temcal.acl")
SECRETS = "temcal.env"

_SHIPPED_COMMAND = "/opt/temcal/bin/temcal run -c /etc/temcal/bench.toml"
_SHIPPED_DATA = "ReadWritePaths=/var/lib/temcal"


def _quoted(word: object) -> str:
    if not str(word).isprintable():
        raise UsageError(f"{str(word)!r} cannot stand in a unit. Use a path of plain characters.")
    return '"' + re.sub(r'(["\\])', r"\\\1", str(word)).replace("%", "%%") + '"'


def _command(bench_file: Path) -> str:
    # systemd allows these characters in an argument, but not in the program's own path.
    through_env = "/usr/bin/env " if set(sys.executable) & set("\\\"'$") else ""
    command = f"{through_env}{_quoted(sys.executable)} -m temcal.daemon run -c "
    return (command + _quoted(bench_file)).replace("$", "$$")


def _python_variables() -> Iterator[str]:
    """Those by which this Python finds temcal, or a plug-in driver."""
    if searched := list(filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))):
        yield "PYTHONPATH=" + os.pathsep.join(str(Path(each).absolute()) for each in searched)
    if site.getusersitepackages() in sys.path:
        yield f"PYTHONUSERBASE={site.getuserbase()}"


def _named_files(config: Config, paths: Mapping[str, Path]) -> Iterator[Path]:
    for written, path in paths.items():
        if Path(written).parts[:1] == ("~",):
            raise UsageError(
                f'{config.file.name}: to the service, "{written}" is in another home folder. '
                f'Write "{path}".'
            )
        if path != config.bench.data_dir:
            try:
                path.stat()
            except PermissionError:
                pass  # the service's user may well have the right
            except OSError as error:
                raise UsageError(
                    f"{config.file.name} names {path}: {error.strerror}. Create that file first."
                ) from None
            yield path
    libraries = (Path(each.visa_library.partition("@")[0]) for each in config.instruments.values())
    yield from (library for library in libraries if library.is_absolute())


def _secrets_text(config: Config, variables: Iterable[str]) -> str:
    names = set(variables)
    if config.bench.token is None and os.environ.get(TOKEN_VARIABLE):
        names.add(TOKEN_VARIABLE)
    lines = []
    for name in sorted(names):
        if not (name.isascii() and name.isidentifier()):
            raise UsageError(
                f"{config.file.name}: systemd cannot set the variable {name!r}. "
                "Name it with letters, digits and _ alone."
            )
        if name not in os.environ:
            raise UsageError(
                f"{config.file.name} takes a secret from {name}, which is not set. Set it and run "
                "this again, without sudo, to have it copied for the service. It may be empty if "
                "no role on this PC uses it."
            )
        escaped = re.sub(r'(["\\`$])', r"\\\1", os.environ[name])
        lines.append(f'{name}="{escaped}"\n')
    return "".join(lines)


class Service:
    """Raises UsageError, with the remedy, for a bench that could not start as a service."""

    def __init__(self, config: Config) -> None:
        self._config = config = load_config(config.file.parent.resolve() / config.file.name)
        if 0 < (port := config.web.listen[1]) < 1024:
            raise UsageError(
                f"{config.file.name}: web.listen: the service may not use port {port}. "
                "Choose one above 1023."
            )
        mentions = mentions_in(config.file)
        self._named = list(_named_files(config, mentions.paths))
        self._access = Access(config.file, config.data_dir, self._named)
        self._secrets = _secrets_text(config, mentions.variables)

    def _path_settings(self) -> str:
        access = self._access
        writable = "BindPaths" if access.is_data_hidden else "ReadWritePaths"
        lines = [f"Environment={_quoted(setting)}" for setting in _python_variables()]
        # With "-", a folder that the bench has stopped using may be deleted.
        lines += [f"BindReadOnlyPaths={_quoted(f'-{path}')}" for path in access.read_only]
        return "\n".join([*lines, f"{writable}={_quoted(access.data_dir)}"])

    def files(self) -> dict[str, str]:
        shipped = resources.files("temcal.systemd")
        files = {name: shipped.joinpath(name).read_text("utf-8") for name in (*UNITS, *COMPANIONS)}
        for unit in UNITS:
            files[unit] = files[unit].replace(_SHIPPED_COMMAND, _command(self._config.file))
            files[unit] = files[unit].replace(_SHIPPED_DATA, self._path_settings())
        return files | ({SECRETS: self._secrets} if self._secrets else {})

    def _cautions(self) -> Iterator[str]:
        for file in self._access.alone:
            yield f"After replacing {file}, restart the service: a reload would see the old file."
        for path in (self._config.file, self._access.data_dir, *self._named, Path(sys.prefix)):
            if is_within(path.resolve(), TEMPORARY):
                yield f"The system may delete {path}, at a restart or with age. Move it."

    def next_steps(self, folder: Path) -> str:
        config = self._config
        without_acquire = " ".join(f"temcal@{role}" for role in ROLES if role != "acquire")
        units = "temcal" if config.instruments else without_acquire
        commands = [
            f"cd {shlex.quote(str(folder.resolve()))}",
            "sudo install -D -m 644 temcal-sysusers.conf /etc/sysusers.d/temcal.conf"
            " && sudo systemd-sysusers",
            *self._access.commands(),
            *([f"sudo install -m 600 {SECRETS} /etc/{SECRETS}"] if self._secrets else []),
            "sudo install -m 644 70-temcal.rules /etc/udev/rules.d/ && sudo udevadm trigger",
            "sudo install -m 644 temcal.service temcal@.service /etc/systemd/system/",
            f"sudo systemctl daemon-reload && sudo systemctl enable --now {units}",
        ]
        listed = "\n  ".join(commands)
        cautions = "".join(f"{caution}\n" for caution in self._cautions())
        return f"""\
Read them, stop any temcal that you started by hand, then run:

  {listed}

{cautions}Do all this again when {config.file.name} names another file or variable.
For single roles, enable temcal@acquire, temcal@record and so on instead of temcal.

To give Mosquitto passwords and access rules:

  sudo install -m 644 mosquitto-temcal.conf /etc/mosquitto/conf.d/temcal.conf
  sudo install -o mosquitto -m 600 temcal.acl /etc/mosquitto/
  sudo touch /etc/mosquitto/temcal.passwd && sudo chmod 600 /etc/mosquitto/temcal.passwd
  sudo mosquitto_passwd /etc/mosquitto/temcal.passwd {config.name}
  sudo chown mosquitto: /etc/mosquitto/temcal.passwd && sudo systemctl restart mosquitto

Then set username = "{config.name}" and its password under [mqtt]."""
