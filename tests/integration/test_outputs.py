"""What the simulation cannot show of outputs and alarms: real sockets, the store, and the end of the process."""
import signal
import socket
import subprocess
import time

import pytest

from gateway import device
from support import POLLGATE, both_drivers, eventually, pollgate
from web import Web

ALARMED = 'address = "hr:0", limits = { high = 80 }, alarm = { on = ["high"] }'
IP_MINTTL = 21


def ctl_set(gateway, tag, value):
    return subprocess.run([POLLGATE, "ctl", "-c", gateway.config, "set", tag, value], capture_output=True, text=True)


@both_drivers
def test_a_device_with_only_write_only_tags_is_unlocked_fed_and_made_safe(gateway, plc, driver):
    tags = {"limit": 'address = "hr:0", writable = true, write = { only = true, every = "50ms" }, '
                     'failsafe = { after = "1h", value = 6 }',
            "unlock": 'address = "hr:9", writable = true, write = { only = true, on_connect = 4711 }'}
    gateway.run(device(plc.url, tags, timeout="10s"), driver=driver)
    gateway.sample("plc/unlock", value=None, code=32)
    assert ctl_set(gateway, "plc/limit", "16").stdout == "ok\n"
    eventually(lambda: sum(call.count == 16 for call in plc.calls) > 3)
    assert ctl_set(gateway, "plc/limit", '{"failsafe":true}').stdout == "ok\n"
    gateway.sample("plc/limit", value=6, code=72)
    plc.power_off()
    gateway.sample("plc/limit", code=68)
    before = len(plc.calls)
    plc.power_on()
    eventually(lambda: len(plc.calls) > before + 2)
    assert [call.count for call in plc.calls[before:before + 3]] == [4711, 6, 6]
    assert {call.function for call in plc.calls} == {6}


@pytest.mark.parametrize("only", ["true", "false"])
def test_an_unlock_code_is_not_published_logged_or_served_and_is_no_trouble(gateway, plc, only):
    def ask(*arguments):
        return pollgate(*arguments, "-c", gateway.config)
    web = Web(gateway)
    web.table = web.table.replace("values = false", 'level = "debug"')
    code = 918273645
    keys = f'address = "hr:10", type = "u32", writable = true, write = {{ only = {only}, on_connect = {code} }}'
    web.serve(device(plc.url, {"x": 'address = "hr:0"', "unlock": keys}, timeout="10s"))
    gateway.logged("command from on_connect: set plc/unlock: ok")
    assert ctl_set(gateway, "plc/unlock", str(code)).stdout == "ok\n"
    gateway.sample("plc/unlock", value=None, code=32, flags=None)
    eventually(lambda: ask("status", "--check").returncode == 0)
    explained = web.json("/api/tag?name=plc%2Funlock")
    assert explained["registers"] == []
    assert ask("history", "--json").stdout == ""
    asked = [ask("status", "--json").stdout, ask("check", "--plan").stdout]
    for text in [*asked, str(explained), str(gateway.samples("plc/unlock")), gateway.log()]:
        assert text and str(code) not in text


def test_a_write_that_the_network_lost_is_not_delivered_when_the_network_is_back(gateway, plc):
    gateway.run(device(plc.url, {"sp": 'address = "hr:0", writable = true'}, poll="1h"))
    gateway.sample("plc/sp", code=192)
    connection = plc.connections[-1][1]
    connection.setsockopt(socket.IPPROTO_IP, IP_MINTTL, 255)  # no packet has such a TTL, so the kernel drops them all
    assert "no reply" in ctl_set(gateway, "plc/sp", "9").stderr
    eventually(lambda: len(plc.connections) > 1)
    connection.setsockopt(socket.IPPROTO_IP, IP_MINTTL, 0)
    time.sleep(2)  # the kernel would send it again within this time
    assert plc.writes() == []


def test_an_alarm_outlasts_a_reload_in_an_outage_and_its_end_over_a_restart_is_announced(gateway, plc):
    plc.hr[0] = 90
    gateway.run(device(plc.url, {"x": ALARMED + ", ack_changes = true"}))
    gateway.message("alarm/plc/x", value=90)
    plc.hr[0] = 91
    gateway.sample("plc/x", flags=["unacked_value"])
    plc.power_off()
    gateway.sample("plc/x", code=68)
    gateway.reload(device(plc.url, {"x": ALARMED + ', ack_changes = true, unit = "bar"'}))
    assert gateway.sample("plc/x", unit="bar")["alarm"]["active"]
    gateway.stop()
    assert all("alarm" in message for message in gateway.messages("alarm/plc/x"))
    plc.hr[0] = 10
    plc.power_on()
    gateway.start()
    gateway.message("alarm/plc/x", value=10, alarm=None, flags=["unacked_value"])


def test_a_stop_while_a_reload_compiles_expressions_is_clean(gateway, plc):
    first = {"a": 'address = "hr:0"'}
    computed = {f"t{n}": f'expression = "{"1.5*" * 8}a+{n}", inputs = {{ a = "a" }}' for n in range(1500)}
    for attempt in range(1, 11):
        gateway.run(device(plc.url, first))
        eventually(lambda: len(plc.connections) >= attempt)
        gateway.configure(device(plc.url, first | computed))
        gateway.process.send_signal(signal.SIGHUP)
        time.sleep(0.01 * attempt)
        gateway.stop()
