"""Topics, payloads, commands coming in, reloads, and the brokers that the daemon must work with."""
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from broker import Broker, Observer
from gateway import device
from relay import Counter, Relay, relay_fixture, retained  # noqa: F401
from support import ROOT, accepts, eventually, unused_port

X = {"x": 'address = "hr:0"'}
WRITABLE = {"x": 'address = "hr:0", writable = true'}


def test_a_batch_holds_what_one_scan_changed(gateway, plc, broker):
    tags = {'a "b"': 'address = "hr:0", unit = "°C"', "c": 'address = "hr:1", limits = { high = 5 }, '
                                                           'alarm = { on = ["high"] }'}
    gateway.run(device(plc.url, tags), mqtt='format = "batch"')
    first = gateway.message("batch/plc")
    assert first["tags"] == {'a "b"': {"value": 0, "quality": "good", "code": 192, "unit": "°C"},
                             "c": {"value": 0, "quality": "good", "code": 192}}
    plc.hr[1] = 9
    assert gateway.message("alarm/plc/c", value=9)["alarm"]["active"]
    second = gateway.messages("batch/plc")[1]
    assert list(second["tags"]) == ["c"] and second["seq"] > first["seq"] and second["time"] > first["time"]
    eventually(lambda: set(retained(broker.port)) == {"gw/status", "gw/device/plc"})


@pytest.mark.parametrize("restart", [False, True])
def test_the_retained_topics_of_removed_tags_and_devices_are_cleared(gateway, plc, broker, restart):
    gateway.run(device(plc.url, X | {"y": 'address = "hr:1"'}) + device(plc.url, X, "old"))
    gateway.sample("plc/y"), gateway.sample("old/x")
    if restart:
        gateway.stop()
    (gateway.run if restart else gateway.reload)(device(plc.url, X))
    eventually(lambda: set(retained(broker.port)) == {"gw/status", "gw/device/plc", "gw/tag/plc/x"})
    assert restart or len(gateway.samples("plc/x")) == 1


def test_a_reload_to_another_format_leaves_no_stale_sample(gateway, plc, broker):
    plc.hr[0] = 7
    gateway.run(device(plc.url, X))
    eventually(lambda: gateway.observer.raw("gw/status"))
    gateway.reload(device(plc.url, X), mqtt='format = "batch"')
    assert gateway.message("batch/plc")["tags"]["x"]["value"] == 7
    eventually(lambda: set(retained(broker.port)) == {"gw/status", "gw/device/plc"})
    gateway.message("device/plc", state="online")
    eventually(lambda: gateway.observer.raw("gw/status") == [b"online", b"offline", b"online"])


def test_a_list_of_urls_fails_over(gateway, plc, relay, broker):
    counter = Counter(plc)
    gateway.broker_url = [f"mqtt://127.0.0.1:{unused_port()}", relay.url, f"mqtt://localhost:{broker.port}"]
    gateway.run(counter.config())
    gateway.logged("connected to the broker", relay.url)
    relay.cut()
    gateway.logged("connected to the broker", "localhost")
    last = counter.advance(5)
    eventually(lambda: {sample["value"] for sample in gateway.samples("plc/n")} >= set(range(last)))
    gateway.observer.publish("gw/status", "offline", retain=True)  # as a cluster may deliver the old will
    eventually(lambda: retained(broker.port)["gw/status"] == b"online", 30)


def test_a_broker_that_never_answers_does_not_delay_the_stop(gateway, plc, relay):
    relay.swallow()
    gateway.run(device(plc.url, X))
    eventually(lambda: relay.accepted and len(plc.calls) > 2)
    gateway.process.terminate()
    assert gateway.process.wait(5) == 0


def test_commands_sent_while_away_or_retained_are_never_carried_out(gateway, plc, relay, observer):
    observer.publish("gw/set/plc/x", "1", retain=True)
    gateway.run(device(plc.url, WRITABLE), mqtt="commands = true")
    eventually(lambda: observer.raw("gw/status"))
    gateway.logged("ignored the retained command")
    relay.cut()
    gateway.logged("lost the broker")
    observer.publish("gw/set/plc/x", "2")
    relay.mend()
    eventually(lambda: observer.raw("gw/status").count(b"online") == 2)
    observer.publish("gw/set/plc/x", '{"value":3,"id":"live"}')
    gateway.message("result/plc/x", id="live", result="ok")
    assert [call.count for call in plc.writes()] == [3]


def test_an_oversized_or_broken_command_is_rejected(gateway, plc, observer):
    gateway.run(device(plc.url, WRITABLE), mqtt="commands = true")
    gateway.sample("plc/x", code=192)
    for payload in ["5" + " " * 1_000_000, "{", b"\xff"]:
        observer.publish("gw/set/plc/x", payload)
    eventually(lambda: [result["result"] for result in gateway.messages("result/plc/x")] == ["rejected"] * 3)
    assert plc.writes() == []


@pytest.mark.parametrize("qos", [0, 1])
def test_a_message_that_the_broker_refuses_holds_up_no_other(tmp_path, gateway, plc, request, qos):
    strict = Broker(tmp_path, "max_packet_size 400\n")
    request.addfinalizer(strict.stop)
    gateway.broker_url, gateway.observer = strict.url, Observer(strict.port)
    request.addfinalizer(gateway.observer.close)
    counter = Counter(plc)
    name = "w" * 150
    gateway.run(counter.config({name: 'address = "hr:2", type = "string", length = 118'}),
                mqtt=f'qos = {qos}\nprotocol = "3.1.1"')
    gateway.sample(f"plc/{name}", value="")
    plc.hr.update({place: 0x4141 for place in range(2, 120)})
    gateway.logged("closes the connection after a message", "gw/tag/plc/www", timeout=30)
    eventually(lambda: f"gw/tag/plc/{name}" not in retained(strict.port))
    last = counter.advance(5)
    eventually(lambda: {sample["value"] for sample in gateway.samples("plc/n")} >= set(range(last)))


@pytest.mark.parametrize("qos", [0, 1])
def test_nats_server(tmp_path, gateway, plc, request, qos):
    port, settings = unused_port(), tmp_path / "nats.conf"
    settings.write_text(f'server_name: test\nlisten: "127.0.0.1:{unused_port()}"\n'
                        f'jetstream {{ store_dir: "{tmp_path}/nats" }}\nmqtt {{ listen: "127.0.0.1:{port}" }}\n')
    program = shutil.which("nats-server", path=os.environ["PATH"] + ":/usr/sbin")
    server = subprocess.Popen([program, "-c", settings], stderr=subprocess.DEVNULL)
    request.addfinalizer(lambda: (server.kill(), server.wait()))
    eventually(lambda: accepts(port))
    relay = Relay(port)
    request.addfinalizer(relay.close)
    gateway.broker_url, gateway.observer = relay.url, Observer(port, "gw/#")
    request.addfinalizer(gateway.observer.close)
    gateway.observer.publish("gw/set/plc/w", "1", retain=True)

    counter = Counter(plc)
    gateway.run(counter.config({"w": 'address = "hr:2", writable = true'}), mqtt=f"qos = {qos}\ncommands = true")
    gateway.sample("plc/w", code=192)
    relay.cut()
    last = counter.advance(50)
    relay.mend()
    eventually(lambda: {sample["value"] for sample in gateway.samples("plc/n")} >= set(range(last)), 30, gateway.log)
    gateway.observer.publish("gw/set/plc/w", "5")
    gateway.message("result/plc/w", result="ok")
    assert [call.count for call in plc.writes()] == [5]
    assert len(gateway.logged("lost the broker")) == 1


def test_the_example_in_the_manual(tmp_path, gateway, plc, broker, observer, request):
    observer.publish("gw/status", "offline", retain=True)
    observer.publish("gw/tag/plc/x", '{"value":99,"quality":"good","seq":1}', retain=True)
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "mqtt.md").read_text(), re.S)[1]
    output = tmp_path / "output"
    with output.open("w") as file:
        reader = subprocess.Popen([sys.executable, "-u", "-c", example, str(broker.port), "gw"], stdout=file)
    request.addfinalizer(lambda: (reader.kill(), reader.wait()))
    eventually(output.read_text)
    plc.hr[0] = 234
    gateway.run(device(plc.url, {"x": 'address = "hr:0", scale = 0.1, unit = "bar", invalid = [1]'}))
    eventually(lambda: "plc/x = 23.4 bar" in output.read_text())
    plc.hr[0] = 1
    eventually(lambda: "plc/x is bad: sensor_failure" in output.read_text())
    gateway.kill()
    eventually(lambda: output.read_text().endswith("gateway offline\n"))
    assert "99" not in output.read_text()
    assert json.loads(retained(broker.port)["gw/tag/plc/x"])["value"] is None
