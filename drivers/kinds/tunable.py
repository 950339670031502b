"""An instrument that is set to a frequency, within the range of its model."""

from functools import partial

from temcal.drivers.faults import OutOfRange, Refusal
from temcal.drivers.ieee488 import Ieee488Driver
from temcal.drivers.settings import Options
from temcal.drivers.units import hertz_text


class Tunable(Ieee488Driver):
    """The base class of instruments with a frequency setting, within `frequency_range_hz`."""

    frequency_range_hz = (0.0, 0.0)

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self._lowest_hz = options.number("min_frequency_hz", None, 0, 1e12)
        self._highest_hz = options.number("max_frequency_hz", None, self._lowest_hz or 0, 1e12)
        self._asked_hz: float | None = None

    @property
    def model(self) -> str:
        """The model's name in upper case. Empty before the first connection."""
        return self.identity.model.upper() if self.identity else ""

    def model_range_hz(self) -> tuple[float, float]:
        """Return the model's lowest and highest frequency. Drivers implement it."""
        raise NotImplementedError

    def apply_frequency(self, frequency_hz: float) -> float:
        """Send the frequency, and return the read-back. Callers use `set_frequency_hz`."""
        raise NotImplementedError

    def start(self) -> None:
        low_hz, high_hz = self.model_range_hz()
        low_hz = low_hz if self._lowest_hz is None else self._lowest_hz
        self.frequency_range_hz = (low_hz, self._highest_hz or high_hz)
        if self._asked_hz is not None and not self.reaches(self._asked_hz):
            self._asked_hz = self.frequency_hz = None  # A different model is now connected.
        super().start()
        self.restore_frequency()

    def restore_frequency(self) -> None:
        """After a reconnect, set the last frequency again. If none was set, read it."""
        if self._asked_hz is None:
            self.frequency_hz = self.read_frequency_hz()
        else:
            self.set_frequency_hz(self._asked_hz)

    def read_frequency_hz(self) -> float:
        """Return the frequency that the instrument is set to."""
        raise NotImplementedError

    def reaches(self, frequency_hz: float) -> bool:
        """Return whether a frequency lies within `frequency_range_hz`."""
        return self.frequency_range_hz[0] <= frequency_hz <= self.frequency_range_hz[1]

    def tune(self, frequency_hz: float) -> None:
        if frequency_hz != self._asked_hz:
            self.set_frequency_hz(frequency_hz)

    def set_frequency_hz(self, frequency_hz: float) -> float:
        """Set the frequency, and return the frequency read back.

        Raises `OutOfRange` if it is outside `frequency_range_hz`, or if the read-back differs.
        """
        if not self.reaches(frequency_hz):
            low, high = map(hertz_text, self.frequency_range_hz)
            raise OutOfRange(
                f"{hertz_text(frequency_hz)} is outside the {low} to {high} of the {self.model}"
            )
        # The user's own set-up may tie any setting to the frequency, so none is sure to stay.
        if anything_moves := bool(self._held_rows and self._extra_setup):
            self.verify()
        self._asked_hz = self.frequency_hz = None
        witness = partial(
            self._witness_except,
            lambda row: not (anything_moves or self._moves(row.name, row.input)),
        )
        try:
            actual_hz = self.apply_frequency(frequency_hz)
        except Refusal:
            witness()
            raise
        witness()
        if abs(actual_hz - frequency_hz) > self.frequency_step_hz(frequency_hz):
            raise OutOfRange(
                f"the {self.model} went to {hertz_text(actual_hz)} "
                f"when asked for {hertz_text(frequency_hz)}"
            )
        self._asked_hz = self.frequency_hz = frequency_hz
        return actual_hz

    def _moves(self, name: str, input: str) -> bool:
        """Whether this setting changes when the frequency is set."""
        return name in ("frequency", "centre", "span", "get_function")

    def frequency_step_hz(self, frequency_hz: float) -> float:
        """Return how far a read-back of this frequency may differ by rounding alone, in Hz."""
        return max(1.0, frequency_hz * 1e-6)
