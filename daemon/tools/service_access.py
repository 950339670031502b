"""What the service must be shown, and allowed to read, of the places that its unit hides."""

import os
import shlex
import stat
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from temcal import analysis, daemon, drivers
from temcal.daemon.core.errors import UsageError

USER = "temcal"
TEMPORARY = tuple(map(Path, ("/tmp", "/var/tmp", "/run/user")))
# ProtectHome and PrivateTmp hide these from the service.
_HIDDEN = (Path("/home"), Path("/root"), *TEMPORARY)
_SYSTEM = tuple(map(Path, ("/", "/etc", "/opt", "/usr", "/usr/local", "/var", "/var/lib")))


def is_within(path: Path, folders: Iterable[Path]) -> bool:
    return any(map(path.is_relative_to, folders))


def _outermost(paths: Collection[Path]) -> list[Path]:
    return [path for path in sorted(paths) if not any(other in paths for other in path.parents)]


def _is_shared(folder: Path) -> bool:
    """Whether it holds much besides a bench's files, as a person's home does."""
    is_home = folder.parent == Path("/home") and folder.name != USER
    return is_home or folder in (*_HIDDEN, *_SYSTEM)


def _links_to(path: Path) -> Iterator[Path]:
    """The symbolic links that opening `path` follows."""
    for place in (path, *path.parents):
        with suppress(OSError):  # it is no link
            link = place.parent.resolve() / place.name
            target = link.parent / link.readlink()
            yield link
            yield from _links_to(target)


def _is_closed(path: Path) -> bool:
    """Whether the service's user may not enter this folder, or read this file."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    bit = stat.S_IXOTH if stat.S_ISDIR(mode) else stat.S_IROTH
    if sys.platform != "win32":
        with suppress(KeyError):  # an id without a name
            if path.owner() == USER or (mode & bit << 3 and path.group() == USER):
                return False
    return not mode & bit


def _grant(path: Path, is_whole: bool) -> str:
    name, flag = shlex.quote(str(path)), "-R " if is_whole else ""
    right = "rX" if is_whole else "x" if path.is_dir() else "r"
    if path.stat().st_mode & stat.S_IRWXG:  # its present group must keep its rights
        return f"sudo setfacl {flag}-m u:{USER}:{right} {name}"
    return f"sudo chgrp {flag}{USER} {name} && sudo chmod {flag}g+{right} {name}"


def _program_folders() -> set[Path]:
    # The first entry is where the command was started, which the service does not share.
    searched = sys.path if sys.flags.safe_path else sys.path[1:]
    folders = {Path(each).absolute() for each in (sys.prefix, sys.base_prefix, *searched)}
    return {folder for folder in folders if os.access(folder, os.F_OK) and not _is_shared(folder)}


def _program_files() -> set[Path]:
    """An editable install, of temcal or of a plug-in driver, lies outside the search path."""
    loaded = [m for name, m in sys.modules.items() if "." not in name and name != "__main__"]
    files = (getattr(module, "__file__", None) for module in loaded)
    packages = (Path(package.__path__[0]) for package in (analysis, daemon, drivers))
    return {Path(sys.executable), *packages, *(Path(file).absolute() for file in files if file)}


class Access:
    """Raises UsageError for a layout that no unit can serve."""

    def __init__(self, bench_file: Path, data_dir: Path, named_files: Iterable[Path]) -> None:
        self.data_dir = data_dir.resolve()
        if _is_shared(self.data_dir):
            raise UsageError(
                f"The service would take over all of {self.data_dir}. "
                'Give bench.data_dir a folder of its own, such as "/var/lib/temcal".'
            )
        # Its folder is shown, not the file alone, or a reload would miss an editor's new file.
        bench_folders = {bench_file.parent, bench_file.resolve().parent}
        for folder in bench_folders.intersection(_HIDDEN):
            raise UsageError(
                f"The service cannot be shown all of {folder}. "
                f"Move {bench_file.name} into a folder of its own, such as /etc/temcal."
            )
        program = _program_folders()
        self._program = {folder.resolve() for folder in program}
        files = {bench_file, *named_files, *_program_files()}
        self._needed = {path.resolve() for path in (*files, *program)}
        links = {link for path in (*files, *program, data_dir) for link in _links_to(path)}

        self._shown = {*bench_folders, *self._program}
        self.alone: list[Path] = []
        """Shown without their folders, which are private."""
        for path in (*sorted(links), *sorted(self._needed)):
            self._show(path)
        if any(link in self._shown for link in _links_to(data_dir)):
            raise UsageError(
                f"The service cannot follow the link to {data_dir}. "
                f'Set bench.data_dir to "{self.data_dir}".'
            )
        self._entered = {
            folder for path in (*self._needed, *links, self.data_dir) for folder in path.parents
        }

    def _show(self, path: Path) -> None:
        if self._is_visible(path):
            return
        if not (_is_shared(path.parent) or _is_closed(path.parent)):
            self._shown.add(path.parent)
        elif os.access(path, os.F_OK) and path.is_dir():
            self._shown |= {path, path.resolve()}.difference(_HIDDEN)  # a link shows its target
        else:
            self._shown.add(path)
            self.alone.append(path)

    def _is_visible(self, path: Path) -> bool:
        return not is_within(path, _HIDDEN) or is_within(path, [*self._shown, self.data_dir])

    @property
    def is_data_hidden(self) -> bool:
        return is_within(self.data_dir, _HIDDEN)

    @property
    def read_only(self) -> list[Path]:
        """What is hidden, and whatever of the program lies in the writable data folder."""
        outside = {path for path in self._shown if not path.is_relative_to(self.data_dir)}
        hidden = {path for path in outside if is_within(path, _HIDDEN)}
        inside = {path for path in self._program if self.data_dir in path.parents}
        return [*_outermost(hidden), *_outermost(inside)]

    def commands(self) -> list[str]:
        """They give the service's user its data folder, and let it read what it needs."""
        data_dir = shlex.quote(str(self.data_dir))
        if any(path.is_relative_to(self.data_dir) for path in self._needed):
            # Their owner keeps them, and can go on editing bench.toml.
            take = f"sudo chgrp -R {USER} {data_dir} && sudo chmod -R g+rwX {data_dir}"
        else:
            take = f"sudo mkdir -p {data_dir} && sudo chown -R {USER}: {data_dir}"
        closed = {
            path
            for path in self._entered | self._needed
            if self._is_visible(path)
            and not path.is_relative_to(self.data_dir)
            and _is_closed(path)
        }
        whole = _outermost({path for path in closed & self._needed if path.is_dir()})
        single = [path for path in sorted(closed) if not is_within(path, whole)]
        return [take, *(_grant(path, path in whole) for path in (*single, *whole))]
