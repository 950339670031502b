"""An outside tool on the broker, made with none of temcal's code."""

import json
import threading
import time

from paho.mqtt.client import CallbackAPIVersion, Client


class Listener:
    """`heard` holds (topic, JSON content, arrival time) of all that matches the patterns."""

    def __init__(self, port, *patterns, login=None):
        self.heard = []
        self._subscribed = threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe([(pattern, 0) for pattern in patterns])
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _, __, m: self.heard.append(
            (m.topic, json.loads(m.payload), time.time())
        )
        if login:
            client.username_pw_set(*login)
        client.connect_async("127.0.0.1", port)

    def contents(self, topic_part=""):
        return [content for topic, content, _ in list(self.heard) if topic_part in topic]

    def __enter__(self):
        self.client.loop_start()
        assert self._subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
