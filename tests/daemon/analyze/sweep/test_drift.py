"""A sweep in a warm room, with the model that the daemon has fitted to the day before."""

import math
import time

from temcal.daemon.core.readings import Reading
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.drivers.simulator import ManualClock, World, history
from tests.support.procedures import ROLES, SHORT, simulated_lab
from tests.support.services import wait_until


def test_points_are_corrected_to_the_reference_temperature(tmp_path):
    clock = ManualClock(time.time() - 3 * 3600)
    world = World(clock=clock)
    rows = list(history(world, 86400, 30))
    world.set_point_c = 27
    while clock.now_s < time.time() - 30:
        rows.append((clock.now_s, world.sample()))
        clock.advance(30)
    world.clock = time.time

    with simulated_lab(tmp_path, world=world, calibration="room_max = 30") as lab:
        config = lab.config
        config.data_dir.mkdir()
        readings = [
            Reading(
                c,
                round(at_s * 1e6) * 1000,
                row[c],
                unit,
                "good",
                True,
                1e8 if unit == "dBm" else None,
            )
            for at_s, row in rows
            for c, unit in config.measured_units.items()
            if c in ("probe", "forward", "room")
        ]
        with open_store(config) as store:
            store.write(WriteBatch(lab.name, readings))
        lab.start(*ROLES)
        wait_until(lambda: lab.detail("analyze")["model"], "a model", 120, every_s=0.5)
        calibration = lab.sweep(**SHORT | {"frequencies_hz": [100e6, 200e6]})

    def error_percent(point, key):
        return 100 * abs(math.log(point[key] / world.true_c_r(point["frequency"])))

    at_the_tone, elsewhere = calibration["points"]
    assert calibration["raw"]["drift_model"]["tone_hz"] == 100e6
    for point in (at_the_tone, elsewhere):
        assert point["corrected"] and error_percent(point, "c_r_raw") > 3
        assert error_percent(point, "c_r") < min(2, point["expanded"])
    assert len(elsewhere["marks"]) == len(at_the_tone["marks"]) + 1
