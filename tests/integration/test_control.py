"""Operator commands, and status, watch and ctl."""
import json
import os
import pty
import signal
import socket
import stat
import subprocess
import time
from contextlib import ExitStack

import pytest

from gateway import Gateway, device
from support import POLLGATE, eventually, pollgate

TAGS = {"level": 'address = "hr:0", unit = "m", allow_override = true, limits = { high = 80 }, '
                 'alarm = { on = ["high"], ack = true }',
        "setpoint": 'address = "hr:1", type = "i16", scale = 0.1, writable = true',
        "batch": 'address = "hr:2", type = "string", length = 2, writable = true',
        "volume": 'total = { of = "level", per = "1s" }'}


@pytest.fixture
def running(gateway, plc):
    gateway.run(device(plc.url, TAGS), mqtt="commands = true")
    gateway.sample("plc/level", code=192)
    return gateway


def ctl(gateway, *words):
    return pollgate("ctl", "-c", gateway.config, *words)


def test_ctl_writes_without_mqtt_and_says_how_it_went(lone_gateway, plc):
    lone_gateway.run(device(plc.url, TAGS))
    lone_gateway.logged("plc", "online")
    assert ctl(lone_gateway, "set", "plc/setpoint", "-2.3").stdout == "ok\n"
    assert ctl(lone_gateway, "set", "plc/batch", "12").returncode == 0
    assert (plc.hr[1], plc.hr[2]) == (65536 - 23, 0x3132)
    lone_gateway.logged(f"command from ctl (uid {os.geteuid()}): set plc/setpoint -2.3: ok")
    refused = ctl(lone_gateway, "set", "plc/level", "1")
    assert refused.returncode == 1 and "rejected: the tag needs writable = true" in refused.stderr
    assert json.loads(ctl(lone_gateway, "ack", "plc/none", "--json").stdout)["result"] == "rejected"
    for usage in (["explode", "plc"], ["set", "plc/setpoint"], ["reset", "plc/volume", "5"]):
        assert ctl(lone_gateway, *usage).returncode == 2


def test_a_stopped_device_is_not_polled_until_it_is_started(running, plc):
    running.observer.publish("gw/cmd/plc", '{"command":"stop","id":1}')
    running.message("result/plc", id=1, result="ok")
    running.message("device/plc", state="off")
    running.sample("plc/level", code=28)
    assert "not online" in ctl(running, "set", "plc/setpoint", "1").stderr
    requests = len(plc.calls)
    assert json.loads(pollgate("status", "-c", running.config, "--json").stdout)["devices"][0]["state"] == "off"
    assert len(plc.calls) == requests
    assert ctl(running, "start", "plc").returncode == 0
    running.sample("plc/level", code=192)


def test_a_disabled_device_is_polled_once_it_is_started(gateway, plc):
    gateway.run(device(plc.url, TAGS, enabled=False))
    gateway.sample("plc/level", code=28)
    assert plc.connections == []
    assert ctl(gateway, "start", "plc").returncode == 0
    gateway.sample("plc/level", code=192)


def test_what_operators_did_lasts_over_a_kill(running, plc):
    plc.hr[0] = 90
    eventually(lambda: any((each["value"] or 0) > 0 for each in running.samples("plc/volume")[-1:]))
    plc.hr[0] = 0
    running.sample("plc/level", value=0)
    volume = running.samples("plc/volume")[-1]["value"]
    assert ctl(running, "force", "plc/level", "7").returncode == 0
    running.stop()
    running.start()
    running.logged("starts as")
    seq = running.sample("plc/level", value=7)["seq"]
    eventually(lambda: ctl(running, "block", "plc/setpoint", "1h").returncode == 0)
    time.sleep(1.1)  # a kill may lose the last second
    running.kill()
    plc.hr[1] = 10
    running.start()
    assert running.sample("plc/setpoint", value=1, flags=["alarm_blocked"])["seq"] > seq
    running.sample("plc/level", value=7, code=216, alarm={"type": "high", "active": False, "acked": False})
    assert running.samples("plc/volume")[-1]["value"] >= volume > 0
    for command, tag in [("ack", "level"), ("release", "level"), ("reset", "volume"), ("unblock", "setpoint")]:
        assert ctl(running, command, f"plc/{tag}").returncode == 0
    running.sample("plc/level", value=0, code=192, alarm=None)
    running.sample("plc/volume", value=0)
    running.sample("plc/setpoint", flags=None)


def test_status_shows_devices_the_broker_and_what_needs_attention(running, plc):
    assert "All tags are good" in pollgate("status", "-c", running.config).stdout
    plc.hr[0] = 90
    running.sample("plc/level", limit="high")
    text = pollgate("status", "-c", running.config).stdout
    for part in ("1 of 1 device online", " ms ", f"{running.broker_url}, connected",
                 "90 m  good, limit high, alarm high"):
        assert part in text
    report = json.loads(pollgate("status", "-c", running.config, "--json").stdout)
    assert [tag["tag"] for tag in report["attention"]] == ["plc/level"]
    assert report["devices"][0]["requests"] > 0 and report["broker"]["delivered"] > 0


def test_watch_follows_matching_tags_through_a_reload_and_ends_with_the_daemon(running, plc):
    with subprocess.Popen([POLLGATE, "watch", "-c", running.config, "*/l*", "--json"], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True) as watch:
        assert json.loads(watch.stdout.readline())["value"] == 0
        running.reload(device(plc.url, {"first": 'address = "hr:9"'} | TAGS), mqtt="commands = true")
        running.sample("plc/first")
        plc.hr[0] = 5
        sample = json.loads(watch.stdout.readline())
        assert (sample["tag"], sample["value"]) == ("plc/level", 5)
        running.stop()
        assert watch.wait(15) == 1 and "closed the connection" in watch.stderr.read()


def test_watch_is_coloured_on_a_terminal_and_refuses_a_pattern_that_matches_nothing(running):
    ours, theirs = pty.openpty()
    with subprocess.Popen([POLLGATE, "watch", "-c", running.config, "level"], stdout=theirs, env={}) as watch:
        line = os.read(ours, 1000)
        watch.kill()
    assert b"plc/level" in line and b"\x1b[32mgood" in line
    assert "no tag matches" in pollgate("watch", "-c", running.config, "nothing").stderr


@pytest.mark.parametrize("words", [["status"], ["watch"], ["ctl", "ack", "plc/level"]])
def test_without_a_daemon_each_says_so(lone_gateway, words):
    lone_gateway.configure("")
    done = pollgate(*words, "-c", lone_gateway.config)
    assert done.returncode == 1 and "not running" in done.stderr


def test_the_socket_is_for_user_and_group_and_survives_rubbish(running):
    path = running.state_dir / "control.sock"
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    with socket.socket(socket.AF_UNIX) as silent, socket.socket(socket.AF_UNIX) as babbling:
        silent.connect(str(path))
        babbling.connect(str(path))
        babbling.sendall(b"\xff{[\n")
        assert json.loads(babbling.makefile().readline())["result"] == "rejected"
        assert pollgate("status", "-c", running.config).returncode == 0


def connect(gateway, **request):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(15)
    client.connect(str(gateway.state_dir / "control.sock"))
    client.sendall(json.dumps(request).encode() + b"\n")
    return client


def test_watchers_starve_nobody_and_one_too_many_is_refused(running, plc):
    with ExitStack() as watchers:
        for _ in range(32):
            assert b"matches" in watchers.enter_context(connect(running, ask="watch", pattern="batch")).recv(100)
        refused = pollgate("watch", "-c", running.config)
        assert refused.returncode == 1 and "at most 32" in refused.stderr
        assert pollgate("status", "--check", "-c", running.config).returncode == 0
        assert pollgate("reload", "-c", running.config).returncode == 0
        assert ctl(running, "set", "plc/setpoint", "1").returncode == 0 and plc.hr[1] == 10

    def has_room():
        with connect(running, ask="watch", pattern="batch") as watcher:
            return b"matches" in watcher.recv(100)
    eventually(has_room)


def test_a_command_whose_sender_has_gone_is_not_carried_out(running, plc):
    running.process.send_signal(signal.SIGSTOP)
    os.waitpid(running.process.pid, os.WUNTRACED)
    connect(running, ask="command", command="set", target="plc/setpoint", value="7", sent=time.monotonic()).close()
    running.process.send_signal(signal.SIGCONT)
    running.logged("set plc/setpoint 7: rejected: its sender has gone")
    assert plc.writes() == []


def test_a_command_that_waited_30_s_in_the_socket_is_not_carried_out(running, plc):
    def result(age):
        with connect(running, ask="command", command="set", target="plc/setpoint", value="7",
                     sent=time.monotonic() - age) as client:
            return json.loads(client.makefile().readline())["result"]
    assert result(31) == "rejected" and plc.writes() == []
    running.logged("set plc/setpoint 7: rejected: it waited over 30s")
    assert result(5) == "ok"


def test_ctl_says_when_it_sent_its_command(lone_gateway):
    lone_gateway.configure("")
    lone_gateway.state_dir.mkdir()
    before = time.monotonic()
    with socket.create_server(str(lone_gateway.state_dir / "control.sock"), family=socket.AF_UNIX) as server, \
            subprocess.Popen([POLLGATE, "ctl", "-c", lone_gateway.config, "stop", "plc"], stderr=subprocess.DEVNULL):
        with server.accept()[0] as client, client.makefile() as lines:
            request = json.loads(lines.readline())
    assert before <= request["sent"] <= time.monotonic()


def test_a_state_folder_too_deep_for_a_socket_address_works(tmp_path, plc, request):
    folder = tmp_path / ("deep" * 40)
    folder.mkdir()
    gateway = Gateway(folder)
    request.addfinalizer(gateway.close)
    gateway.run(device(plc.url, TAGS))
    gateway.logged("plc", "online")
    assert pollgate("status", "-c", gateway.config).returncode == 0
