import json

from temcal.daemon.client import Client
from tests.support.procedures import ROLES, simulated_lab


def test_the_command_and_the_client_record_item_and_serial(tmp_path):
    with simulated_lab(tmp_path) as lab:
        lab.start(*ROLES)
        short = ["--start", "100MHz", "--stop", "100MHz", "--repeats", "1", "--json"]
        run = json.loads(lab.temcal("calibrate", *short, "--item", "探針", "--serial", "07").stdout)
        assert (run["item"], run["serial"]) == ("探針", "07")
        with Client(lab.file) as client:
            run = client.calibrate(frequencies_hz=[1e8], repeats=1, item="Loop", serial="D-20")
        assert (run.item, run.serial) == ("Loop", "D-20")
