"""What a stop, a crash and a lost state file do to totals and frozen values."""
import pytest

from gateway import device
from support import eventually, pollgate

TOTAL = {"flow": 'address = "hr:0"', "sum": 'total = { of = "flow", per = "1s" }'}


@pytest.mark.parametrize("end", ["stop", "crash", "lost state"])
def test_a_total_says_what_it_may_lack(gateway, plc, end):
    plc.hr[0] = 100
    gateway.run(device(plc.url, TOTAL, timeout="10s"))
    eventually(lambda: [each for each in gateway.samples("plc/sum") if (each["value"] or 0) > 100])
    gateway.kill() if end == "crash" else gateway.stop()
    if end == "lost state":
        (gateway.state_dir / "pollgate.db").unlink()
    eventually(lambda: gateway.observer.raw("gw/status")[-1] == b"offline")
    earlier = gateway.samples("plc/sum")
    gateway.start()

    def later():
        return [each for each in gateway.samples("plc/sum") if each["seq"] > earlier[-1]["seq"]]
    first = eventually(lambda: [each for each in later() if "flags" in each])[0]
    assert first["flags"] == {"stop": ["gap"], "crash": ["counter_reset", "gap"], "lost state": ["counter_reset"]}[end]
    assert (first.get("missed", 0) > 0) == (end != "lost state")
    if end == "stop":
        assert first["value"] >= earlier[-1]["value"] and "may be less" not in gateway.log()
    else:
        gateway.logged("warning", "plc/sum: the total goes on from")

    assert pollgate("ctl", "-c", gateway.config, "reset", "plc/sum").returncode == 0
    gateway.logged("plc/sum: the total was reset; it stood at")
    gateway.sample("plc/sum", missed=None)


def test_a_frozen_guard_stays_closed_over_a_restart_and_a_reload(gateway, plc):
    def plant(frozen_after):
        return device(plc.url, {"life": f'address = "hr:0", frozen_after = "{frozen_after}", guard = true',
                                "level": 'address = "hr:1"'}, timeout="10s")
    gateway.run(plant("500ms"))
    gateway.sample("plc/level", code=68)
    gateway.stop()
    plc.hr[1] = 1
    gateway.run(plant("1h"))
    gateway.sample("plc/level", value=1, code=68)
    gateway.reload(plant("2h"))
    gateway.logged("reloaded")
    plc.hr[1] = 2
    gateway.sample("plc/level", value=2, code=68)
    assert not [each for each in gateway.samples("plc/level") if each["value"] and each["code"] == 192]
    plc.hr[0] = 1
    gateway.sample("plc/level", value=2, code=192)
