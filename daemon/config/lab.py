"""`[lab]`: text for the certificate, such as the lab's address and the customer."""

from dataclasses import dataclass

from temcal.daemon.config.schema import setting, text

_LONGEST = 2000


def _words(given: object) -> str:
    if len(words := text(given).strip()) > _LONGEST:
        raise ValueError(f"is too long for a certificate. Keep it to {_LONGEST} characters.")
    return words


@dataclass(frozen=True)
class Lab:
    name: str = setting("name", _words, "")
    address: str = setting("address", _words, "")
    place: str = setting("place", _words, "")
    traceability: str = setting("traceability", _words, "")
    operator: str = setting("operator", _words, "")
    authorised_by: str = setting("authorised_by", _words, "")
    customer: str = setting("customer", _words, "")
    item: str = setting("item", _words, "")
    serial: str = setting("serial", _words, "")
    condition: str = setting("condition", _words, "")
    remarks: str = setting("remarks", _words, "")

    def item_and_serial(self, item: str, serial: str) -> tuple[str, str]:
        """Those of a run. What it leaves out comes from here, but never another item's serial."""
        item, serial = item.strip(), serial.strip()
        is_same_item = item.casefold() in ("", self.item.casefold())
        return item or self.item, serial or (self.serial if is_same_item else "")
