"""What a stop, a crash and a lost state file do to totals and frozen values."""
import sqlite3
from contextlib import closing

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
    eventually(lambda: gateway.observer.raw("gw/status")[-1:] == [b"offline"])
    earlier = gateway.samples("plc/sum")
    gateway.start()

    def later():
        return [each for each in gateway.samples("plc/sum") if each["seq"] > earlier[-1]["seq"]]
    first = eventually(lambda: [each for each in later() if "flags" in each])[0]
    assert first["flags"] == {"stop": ["gap"], "crash": ["counter_reset", "gap"], "lost state": ["counter_reset"]}[end]
    assert (first.get("missed", 0) > 0) == (end != "lost state")
    if end == "stop":
        assert first["value"] >= max(each["value"] or 0 for each in earlier) and "may be less" not in gateway.log()
    else:
        gateway.logged("warning", "plc/sum: the total goes on from")

    assert pollgate("ctl", "-c", gateway.config, "reset", "plc/sum").returncode == 0
    gateway.logged("plc/sum: the total was reset; it stood at")
    gateway.sample("plc/sum", missed=None)


@pytest.mark.parametrize("end", ["crash", "lost state"])
@pytest.mark.parametrize("back_by", ["reload", "restart"])
def test_a_total_that_was_away_at_the_start_after_a_loss_says_so_on_its_return(gateway, plc, end, back_by):
    plc.hr[0] = 100
    with_total, without = (device(plc.url, tags, timeout="10s") for tags in (TOTAL, {"flow": TOTAL["flow"]}))
    gateway.run(with_total)
    witness = gateway.state_dir / "pollgate.witness"
    eventually(lambda: witness.exists() and "1 total" in witness.read_text())
    gateway.kill()
    if end == "lost state":
        (gateway.state_dir / "pollgate.db").unlink()
    plc.hr[0] = 1
    gateway.run(without)
    gateway.sample("plc/flow", value=1)
    if back_by == "reload":
        gateway.reload(with_total)
    else:
        gateway.stop()
        gateway.run(with_total)
    gateway.logged("warning", "plc/sum: the total goes on from")
    eventually(lambda: [each for each in gateway.samples("plc/sum") if "counter_reset" in each.get("flags", [])])


def test_a_released_force_is_kept_only_if_its_tag_is_still_there(gateway, plc):
    def plant(*names):
        return device(plc.url, dict.fromkeys(names, 'address = "hr:0", allow_override = true'), timeout="10s")
    gateway.run(plant("kept"))
    gateway.sample("plc/kept", code=192)
    gateway.stop()
    with closing(sqlite3.connect(gateway.state_dir / "pollgate.db")) as database, database:
        database.executemany("INSERT INTO saved VALUES (?, ?)",
                             [(f"tag/plc/{name}", '{"force":55}') for name in ("kept", "gone")])
    gateway.start()
    gateway.logged("warning", "plc/gone", "are dropped: force")
    gateway.sample("plc/kept", value=55)
    gateway.stop()
    gateway.run(plant("kept", "gone"))
    gateway.sample("plc/gone", value=0, code=192)
    assert gateway.log().count("are dropped") == 1


def test_a_frozen_guard_stays_closed_over_a_restart_and_a_reload(gateway, plc):
    def plant(frozen_after, name="life"):
        return device(plc.url, {name: f'address = "hr:0", frozen_after = "{frozen_after}", guard = true',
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
    gateway.reload(plant("2h", "renamed"))
    gateway.sample("plc/renamed", code=68)
    gateway.stop()
    plc.hr[1] = 3
    gateway.run(plant("2h", "again"))
    gateway.sample("plc/level", value=3, code=68)
    assert not [each for each in gateway.samples("plc/level") if each["value"] and each["code"] == 192]
    plc.hr[0] = 1
    gateway.sample("plc/level", value=3, code=192)
