"""Which probe a calibration is of, compared with the bench's own in `[lab]`."""

from temcal.daemon.config.lab import Lab


def bench_probe(lab: Lab) -> str:
    """Empty while it is unnamed."""
    return lab.serial or lab.item


def is_same_name(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()


def is_bench_probe(lab: Lab, item: str, serial: str) -> bool | None:
    """None if the two are named in ways that cannot be compared."""
    if not (item or serial):
        return True
    if serial and lab.serial:
        return is_same_name(serial, lab.serial)
    if not (item and lab.item):
        return None
    if not is_same_name(item, lab.item):
        return False
    return None if serial else True
