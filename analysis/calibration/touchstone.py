"""Losses and couplings from a network analyzer's Touchstone file."""

import codecs
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from temcal.analysis.calibration.table import FrequencyTable
from temcal.analysis.errors import InputError

Array = NDArray[np.float64]

_COUPLED_PORT = {"forward_coupling": "forward", "reflected_coupling": "reflected"}
_PORT_NAMES = ("input", "output", "forward", "reflected")
# A path with more loss than this is a coupled arm, not the main line.
_MAIN_LINE_DB = 5.0
_NOTHING_DB = 999.0


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix, re.IGNORECASE))


def ports_of(path: Path, parameter: str) -> dict[str, int]:
    """The ports of an S-parameter, which is what a Touchstone file has for a column."""
    if not (match := re.fullmatch(r"S(\d)(\d)", parameter, re.IGNORECASE)):
        raise InputError(f'{path} has no column "{parameter}". Name a path, such as "S21".')
    return {"input": int(match[2]), "output": int(match[1])}


def read_touchstone(path: Path, kind: str, ports: Mapping[str, int]) -> FrequencyTable:
    """The loss from `input` to `output`, or a coupler's coupling referred to its `output`.

    A two-port file is one path, from port 1 to port 2 unless `ports` says otherwise.
    """
    frequency_hz, loss_db = _losses(path)
    count = loss_db.shape[1]
    arm = _COUPLED_PORT.get(kind) if count > 2 else None
    named = {"input": 1, "output": 2, **ports} if count == 2 else dict(ports)
    _check_ports(path, named, ("input", "output", *filter(None, [arm])), loss_db)

    def between(source: str, sink: str) -> Array:
        return loss_db[:, named[sink] - 1, named[source] - 1]

    def parameter(source: str, sink: str) -> str:
        return f"S{named[sink]}{named[source]}"

    values_db, column = between("input", "output"), parameter("input", "output")
    if arm:
        near, far = ("input", "output") if arm == "forward" else ("output", "input")
        if np.median(values_db) > _MAIN_LINE_DB:
            raise InputError(f"{path}: input to output is no main line. {_levels(loss_db)}")
        if np.median(between(near, arm) - between(far, arm)) > 0:
            raise InputError(
                f"{path}: port {named[arm]} is isolated from the {near}, so it is not the "
                f"{arm} port. {_levels(loss_db)}"
            )
        # Refer the forward coupling to the output by subtracting the main line's loss. The
        # reflected one already starts there.
        values_db = between(near, arm) - (values_db if arm == "forward" else 0)
        column = parameter(near, arm) + (f"/{column}" if arm == "forward" else "")
    if not np.isfinite(values_db).any():
        raise InputError(f"{path} has no transmission between those ports. {_levels(loss_db)}")
    # A point without transmission, as at 0 Hz, is refused only where it is used.
    values_db = np.nan_to_num(values_db, nan=_NOTHING_DB, posinf=_NOTHING_DB, neginf=-_NOTHING_DB)
    return replace(FrequencyTable.of(frequency_hz, values_db, path.name), column=column)


def _losses(path: Path) -> tuple[Array, Array]:
    """Frequencies, and the loss in dB indexed [frequency, to, from]."""
    # Not skrf.Network, which first tries to unpickle a file and so would run what is in it.
    from skrf.io.touchstone import Touchstone

    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    # Strip comments, since the parser reads some of them as data.
    lines = [line.partition("!")[0].strip("\x1a \t") for line in text.splitlines()]
    if not any(line.startswith("#") for line in lines):
        raise InputError(f'{path} has no option line. Add one, such as "# MHz S DB R 50".')
    stream = io.StringIO("\n".join(filter(None, lines)) + "\n")
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(stream)
            frequency_hz, s = file.get_sparameter_arrays()
            loss_db = -20 * np.log10(np.abs(s))
    except MemoryError:
        raise
    except Exception as error:  # the parser has no exception type of its own
        raise InputError(
            f"{path} cannot be read as Touchstone ({' '.join(str(error).split())}). "
            "Save it again from the network analyzer."
        ) from None
    if not len(frequency_hz) or s.shape[1] < 2:
        raise InputError(f"{path} holds no transmission. Give a file of two or more ports.")
    if not np.allclose(file.z0, 50):
        raise InputError(f"{path} is not referred to 50 Ω. Save it again for 50 Ω.")
    return frequency_hz, loss_db


def _check_ports(
    path: Path, ports: Mapping[str, int], needed: tuple[str, ...], loss_db: Array
) -> None:
    count = loss_db.shape[1]
    for name, number in ports.items():
        if name not in _PORT_NAMES:
            raise InputError(f'{path}: no port is called "{name}". Use {", ".join(_PORT_NAMES)}.')
        if not 1 <= number <= count:
            raise InputError(f"{path} has ports 1 to {count}, so {name} cannot be {number}.")
    if len(set(ports.values())) < len(ports):
        raise InputError(f"{path}: two names share a port. Give each its own.")
    if not set(needed) <= set(ports):
        raise InputError(
            f"{path} has {count} ports. Name those that are {', '.join(needed)}. {_levels(loss_db)}"
        )


def _levels(loss_db: Array) -> str:
    typical = np.median(loss_db[:, 1:, 0], axis=0)
    levels = ", ".join(f"{db:.1f} dB to port {port}" for port, db in enumerate(typical, 2))
    return f"From port 1, the loss is about {levels}."
