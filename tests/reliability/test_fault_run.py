"""The short fault run, on both brokers and both stores. benchmarks/faults.py has the long one."""

import pytest

from tests.support.fault_run import fault_run
from tests.support.numbered import CHANNEL_CODES, NumberedInstruments


@pytest.mark.parametrize(
    ("mosquitto", "influxdb", "kills"),
    [(True, True, 12), (False, False, 6), (True, False, 4), (False, True, 4)],
)
def test_every_reply_is_stored_once_through_kills(tmp_path, mosquitto, influxdb, kills):
    with NumberedInstruments(2, channels=3) as instruments:
        services = {"mosquitto": mosquitto, "influxdb": influxdb}
        outcome = fault_run(
            tmp_path, instruments, seed=kills, kills=kills, readings=200, step_s=0.7, **services
        )
    assert len(outcome.kills) == 2 + mosquitto + influxdb
    # A kill of `acquire` may cost its last replies. How few is a matter of speed, and so of
    # the benchmark; here it must not reach back to what a resend would have covered.
    assert max(outcome.lost_before_kill_s, default=0) < 2
    assert (outcome.comparison.twice, outcome.comparison.misplaced) == (0, 0)


def test_the_comparison_sees_a_loss_a_repeat_and_a_swap():
    instruments = NumberedInstruments()
    instruments.replied_s["c0-0"].extend([1.0, 2.0, 3.0])
    mine, other = instruments.codes.values()
    stored = {"c0-0": [(1e9, mine), (2e9, mine), (2e9, CHANNEL_CODES + other)], "c0-1": []}
    assert instruments.compare(stored.get, until_s=2.5) == (2, [2.0], 1, 1)
