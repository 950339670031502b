"""Which item a certificate may name, and why it may not be signed."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import NamedTuple

from temcal.analysis.calibration.curve import c_r_and_budget
from temcal.analysis.calibration.item import Item
from temcal.analysis.calibration.raw import RawSweep
from temcal.analysis.calibration.result import Calibration
from temcal.daemon.config.lab import Lab
from temcal.daemon.reports import fonts

_WORDS = ("name", "serial number")
_REQUIRED = ("name", "address", "customer", "condition", "traceability", "authorised_by")


class Identification(NamedTuple):
    item: Item
    note: str = ""  # for the certificate's reader
    advice: str = ""  # for its author alone: it may name another probe


def identify(raw: RawSweep, lab: Lab, given: Item) -> Identification:
    """[lab] describes today's probe, which need not be the one that was measured."""
    recorded = Item(raw.item.strip(), raw.serial.strip())
    item = Item(given.name.strip() or recorded.name, given.serial.strip() or recorded.serial)
    if item.contradicts(recorded):
        return Identification(item, f"This differs from what the run recorded: {recorded}.")
    if not any(recorded):
        filled = Item(*lab.item_and_serial(*item))
        taken = [w for w, a, b in zip(_WORDS, item, filled, strict=True) if a != b]
        note = (
            "The run recorded no item. The laboratory's settings at the date of issue supplied "
            f"its {' and '.join(taken)}."
        )
        return Identification(filled, note if taken else "")
    # A serial number tells which probe it is. A name does not: many probes may bear it.
    ours, todays = item.folded(), Item(lab.item, lab.serial).folded()
    if not ours.name and ours.serial == todays.serial:
        return Identification(Item(lab.item, item.serial))
    if not ours.serial and todays.serial and ours.name == todays.name:
        advice = (
            f"The run recorded no serial number, so none is printed. If it was {lab.serial}, "
            "as in [lab], give that with --serial."
        )
        return Identification(item, advice=advice)
    return Identification(item)


def draft_reasons(calibration: Calibration, lab: Lab, other_text: str) -> Iterator[str]:
    """`lab` has the item as it is printed. `other_text` is the user's words besides those."""
    if missing := [key for key in _REQUIRED if not getattr(lab, key).strip()]:
        yield f"[lab] does not give {', '.join(missing)}."
    if not lab.item:
        yield "The item is not named. Give it with --item."
    if characters := fonts.unprintable(other_text + "".join(astuple(lab))):
        codes = ", ".join(f"U+{ord(character):04X}" for character in sorted(characters))
        yield f"These characters cannot be printed: {codes}. Write them in another script."
    if not calibration.raw.complete:
        yield "The run was stopped before its end. Calibrate again."
    valid = calibration.valid_points
    if unchecked := sum(point.through_error_db is None for point in valid):
        yield (
            f"Nothing checked the power at {unchecked} of the {len(valid)} valid points. "
            "That needs a through sensor, and reflectometer.through_loss."
        )
    lines = (line for point in valid for line in c_r_and_budget(point)[1].sources)
    if borrowed := dict.fromkeys(line.source for line in lines if line.origin == "paper"):
        yield (
            f"The uncertainty rests on the paper's values for {', '.join(borrowed)}. "
            "Give the laboratory's own in calibration.budget, or recompute with --budget."
        )
