"""A real mosquitto, and a client that records all that it is sent."""
import json
import os
import shutil
import subprocess
import threading

import pytest
from paho.mqtt.client import Client

from support import accepts, eventually, unused_port


class Broker:
    """`settings` are further lines of mosquitto.conf, and `first` are lines that must open it."""

    def __init__(self, folder, settings="", first=""):
        self.port = unused_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._file = folder / f"mosquitto-{self.port}.conf"
        stay_root = "user root\n" if os.geteuid() == 0 else ""
        self._file.write_text(
            f"{first}{stay_root}max_queued_messages 0\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{settings}")
        self.start()

    def start(self):
        program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        self.process = subprocess.Popen([program, "-c", self._file], stderr=subprocess.DEVNULL)
        eventually(lambda: accepts(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()


class Observer:
    """Subscribes to everything. `received` holds paho's messages in the order of arrival."""

    def __init__(self, port, pattern="#", qos=1):
        self.received = []
        ready = threading.Event()
        self.client = Client()
        self.client.on_connect = lambda client, *_: client.subscribe(pattern, qos)
        self.client.on_subscribe = lambda *_: ready.set()
        self.client.on_message = lambda _client, _data, message: self.received.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert ready.wait(15)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def raw(self, topic):
        return [message.payload for message in self.received[:] if message.topic == topic]

    def json(self, topic):
        return [json.loads(payload) for payload in self.raw(topic) if payload]

    def publish(self, topic, payload, **options):
        self.client.publish(topic, payload, qos=1, **options).wait_for_publish()


@pytest.fixture(name="strict")
def strict_fixture(tmp_path, gateway, request):
    """Gives the gateway a mosquitto with these settings."""
    def start(settings):
        broker = Broker(tmp_path, settings + "\n")
        request.addfinalizer(broker.stop)
        gateway.broker_url, gateway.observer = broker.url, Observer(broker.port)
        request.addfinalizer(gateway.observer.close)
        return broker
    return start
