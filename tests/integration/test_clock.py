"""The wall clock jumps, as when NTP first reaches a board that has no clock of its own."""
import json
import time
from datetime import datetime
from pathlib import Path

import pytest

from gateway import device
from sparkplug_host import Host
from support import POLLGATE, eventually, pollgate

YEAR = 365 * 86400


def jumping(file, seconds):
    """The environment in which the clock is off by so many seconds while the file exists."""
    return {"LD_PRELOAD": str(Path(POLLGATE).parent / "tests" / "libclock_jump.so"), "JUMP_FILE": str(file),
            "JUMP_SECONDS": str(seconds), "ASAN_OPTIONS": "verify_asan_link_order=0"}


def history(gateway, *words):
    done = pollgate("history", "-c", gateway.config, "--json", "--since", "1000d", *words)
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("jump", [YEAR, -YEAR])
def test_a_jump_moves_the_stamps_but_no_schedule_delay_or_total(gateway, plc, tmp_path, jump):
    plc.hr[0] = 1
    gateway.configure(device(plc.url, {
        "flow": 'address = "hr:0", limits = { high = 0 }, alarm = { on = ["high"], delay = "1h" }',
        "late": 'address = "hr:1", limits = { high = 0 }, alarm = { on = ["high"], delay = "1s" }',
        "valve": 'address = "hr:2", writable = true, failsafe = { after = "1h", value = 1 }',
        "sum": 'total = { of = "flow", per = "1s" }'}, timeout="10s"))
    began = time.monotonic()
    gateway.start(env=jumping(tmp_path / "jump", jump))
    gateway.sample("plc/flow", limit="high")
    plc.hr[1] = 1
    gateway.sample("plc/late", limit="high")
    (tmp_path / "jump").touch()

    eventually(lambda: "alarm" in gateway.samples("plc/late")[-1])
    count = len(gateway.samples("plc/sum"))
    eventually(lambda: len(gateway.samples("plc/sum")) > count + 5)
    sums = gateway.samples("plc/sum")
    calls = len(plc.calls)
    elapsed = time.monotonic() - began
    assert datetime.fromisoformat(sums[-1]["time"]).timestamp() == pytest.approx(time.time() + jump, abs=600)
    assert 1 <= sums[-1]["value"] <= elapsed
    assert [each["seq"] for each in sums] == sorted(each["seq"] for each in sums)
    assert calls <= elapsed / 0.05 + 2
    before, again = gateway.samples("plc/flow")
    assert "alarm" not in again and (again["time"] > before["time"]) == (jump > 0)
    assert plc.writes() == []


def test_a_suspend_is_time_that_a_total_has_missed(gateway, plc, tmp_path):
    plc.hr[0] = 1
    gateway.configure(device(plc.url, {"flow": 'address = "hr:0"', "sum": 'total = { of = "flow", per = "1s" }'},
                             timeout="10s"))
    gateway.start(env=jumping(tmp_path / "woken", 3600) | {"JUMP_SUSPENDS": "1"})
    gateway.sample("plc/sum", code=192)
    (tmp_path / "woken").touch()
    after = eventually(lambda: [each for each in gateway.samples("plc/sum") if each.get("missed")])[0]
    assert after["value"] + after["missed"] == pytest.approx(3600, abs=60) and after["value"] < 100
    plc.hr[0] = 2
    gateway.sample("plc/flow", value=2, code=192)


@pytest.mark.parametrize("error", [YEAR, -YEAR])
def test_setting_a_wrong_clock_changes_neither_an_outage_nor_the_watched_time(lone_gateway, plc, tmp_path, error):
    plc.power_off()
    (tmp_path / "wrong").touch()
    lone_gateway.configure(device(plc.url, {"flow": 'address = "hr:0"'}))
    began = time.monotonic()
    lone_gateway.start(env=jumping(tmp_path / "wrong", error))
    eventually(lambda: history(lone_gateway, "plc"))
    (tmp_path / "wrong").unlink()
    plc.power_on()
    lone_gateway.logged("→ online after")
    outage, = history(lone_gateway, "plc")
    skipped = [each["duration"] for each in history(lone_gateway, "daemon")]
    assert skipped == ([pytest.approx(YEAR, abs=5)] if error < 0 else [])
    lone_gateway.stop()
    availability, = history(lone_gateway, "--availability")
    assert 0 < outage["duration"] == availability["failed"] <= availability["watched"] <= time.monotonic() - began


def test_a_sparkplug_host_is_told_of_an_unset_clock_and_of_its_end(gateway, plc, observer, tmp_path):
    host = Host(observer)

    def shows(flag):
        eventually(lambda: (point := host.current("plc/x")) and point.properties.get("clock_unset") is flag)
    gateway.run(device(plc.url, {"x": 'address = "hr:0"'}, timeout="10s"), mqtt='format = "sparkplug"')
    shows(None)
    gateway.stop()
    (tmp_path / "wrong").touch()
    gateway.start(env=jumping(tmp_path / "wrong", -YEAR))
    shows(True)
    (tmp_path / "wrong").unlink()
    shows(False)


def test_a_start_with_an_old_clock_leaves_the_earlier_runs_watched(lone_gateway, plc, tmp_path):
    lone_gateway.run(device(plc.url, {"flow": 'address = "hr:0"'}, timeout="5s"))
    eventually(lambda: any(each["watched"] > 0.5 for each in history(lone_gateway, "--availability")))
    lone_gateway.stop()
    (tmp_path / "wrong").touch()
    began = time.monotonic()
    lone_gateway.start(env=jumping(tmp_path / "wrong", -YEAR))
    eventually(lambda: pollgate("status", "-c", lone_gateway.config, "--check").returncode == 0)
    (tmp_path / "wrong").unlink()
    assert sum(each["duration"] for each in history(lone_gateway, "daemon")) < time.monotonic() - began + 15
    assert history(lone_gateway, "--availability")[0]["watched"] > 0.5


def test_a_start_with_the_clock_behind_is_flagged_and_corrected(gateway, plc, tmp_path):
    gateway.run(device(plc.url, {"level": 'address = "hr:0"'}, timeout="10s"))
    gateway.sample("plc/level", code=192)
    gateway.stop()
    (tmp_path / "wrong").touch()
    gateway.start(env=jumping(tmp_path / "wrong", -YEAR))
    gateway.sample("plc/level", code=192, flags=["clock_unset"])
    gateway.logged("warning", "behind the last run")
    # A crash keeps the time of the run that had the right one.
    gateway.kill()
    plc.hr[0] = 1
    gateway.start(env=jumping(tmp_path / "wrong", -YEAR))
    gateway.sample("plc/level", value=1, flags=["clock_unset"])

    (tmp_path / "wrong").unlink()
    sample = gateway.sample("plc/level", value=1, flags=None)
    for message in sample, gateway.message("device/plc", state="online"):
        assert datetime.fromisoformat(message["time"]).timestamp() == pytest.approx(time.time(), abs=600)
    gateway.logged("the clock was set forward by 365d")
