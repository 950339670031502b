"""Print each channel's latest value, and the room's range over the last day."""

import sys

from temcal.daemon.client import Client

with Client(sys.argv[1]) as bench:
    for channel, latest in bench.latest().items():
        print(f"{channel:16} {latest.value:14.6g} {latest.unit:10} {latest.time:%H:%M:%S} UTC")
    room = bench.history("room", "24h")
    print(
        f"room: {room.value.min():.2f} to {room.value.max():.2f} °C in {room.value.size} readings"
    )
