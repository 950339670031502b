"""The baseline: what a lab would write itself. Arguments: broker port, interval in s, ports."""

import json
import sys
import threading
import time
from datetime import UTC, datetime

import paho.mqtt.client as mqtt
import pyvisa


def poll(client, manager, name, port, interval_s):
    instrument = manager.open_resource(
        f"TCPIP::127.0.0.1::{port}::SOCKET", read_termination="\n", write_termination="\n"
    )
    due_s = time.monotonic()
    while True:
        try:
            value = float(instrument.query("READ? 0"))
        except pyvisa.VisaIOError:
            due_s = time.monotonic()
            continue
        reading = {"time": datetime.now(UTC).isoformat(), "value": value, "unit": "s"}
        client.publish(f"plain/{name}", json.dumps(reading), qos=1)
        due_s += interval_s
        time.sleep(max(0, due_s - time.monotonic()))


if __name__ == "__main__":
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", int(sys.argv[1]))
    manager = pyvisa.ResourceManager("@py")
    for name, port in enumerate(sys.argv[3:]):
        arguments = (client, manager, name, port, float(sys.argv[2]))
        threading.Thread(target=poll, args=arguments, daemon=True).start()
    client.loop_start()
    threading.Event().wait()
