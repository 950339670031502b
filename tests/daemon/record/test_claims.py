"""Which of two PCs records under one name."""

import pytest

from temcal.daemon.bus.messages import Envelope
from temcal.daemon.record.claims import TAKE_OVER_AFTER_S, Claims


class Bus:
    def __init__(self):
        self.now_s = 0.0
        self.claims = Claims({}, lambda *_: None, lambda: self.now_s)

    def accepts(self, origin, source="acquire", claim=False):
        names = {"bench": "b", "source": source, "origin": origin, "session": "s", "journal": "j"}
        batch = Envelope(version=1, first=0, end=0, live=True, claim=claim, **names)
        return self.claims.refusal(batch) is None

    def run(self, duration_s, *origins):
        """Those of `origins` that were accepted at some time."""
        accepted = set()
        for _ in range(round(duration_s)):
            self.now_s += 1
            accepted.update(filter(self.accepts, origins))
        return accepted


@pytest.fixture
def bus():
    bus = Bus()
    bus.run(5, "first")
    return bus


def test_a_pc_that_has_run_beside_the_owner_never_takes_over_by_itself(bus):
    assert bus.run(5, "second", "first") == {"first"}
    assert bus.run(3600, "second") == set()
    assert not bus.accepts("second", source="analyze")
    assert bus.accepts("server", source="analyze")


def test_an_owner_that_is_briefly_away_keeps_the_name(bus):
    assert bus.run(TAKE_OVER_AFTER_S - 1, "second") == set()
    assert bus.run(60, "first", "second") == {"first"}


def test_an_outage_of_the_broker_is_not_silence_of_the_owner(bus):
    bus.run(1, "second")
    bus.now_s += 3600
    assert bus.run(5, "second", "first") == {"first"}


def test_a_replacement_takes_over_and_a_claim_takes_it_back(bus):
    assert bus.run(TAKE_OVER_AFTER_S + 2, "second") == {"second"}
    assert bus.run(60, "first", "second") == {"second"}
    assert bus.accepts("first", claim=True)
    assert bus.run(60, "second", "first") == {"first"}
