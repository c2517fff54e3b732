"""The spool and the state folder, under every failure that they are meant to survive."""
import ctypes
import json
import resource
import sqlite3
import time
from contextlib import closing

import pytest

from gateway import device
from relay import counter_fixture, relay_fixture, retained  # noqa: F401
from support import eventually, pollgate

each_qos = pytest.mark.parametrize("qos", [0, 1, 2])


def values(gateway):
    return [sample["value"] for sample in gateway.samples("plc/n") if sample["value"] is not None]


def catch_up(gateway, counter):
    """Waits until what was polled so far has had its turn, and returns the counts that did not arrive."""
    last = counter.advance(1)
    eventually(lambda: max(values(gateway)[-1:], default=0) >= last, 30, gateway.log)
    return sorted(set(range(last)) - set(values(gateway)))


def folder_size(gateway):
    return sum(file.stat().st_size for file in gateway.state_dir.iterdir())


def database(gateway):
    return gateway.state_dir / "pollgate.db"


def leave_a_backlog(gateway, counter, relay):
    relay.cut()
    gateway.run(counter.config())
    counter.advance(30)
    counter.stop(gateway)
    relay.mend()
    return len(counter.served)


@each_qos
def test_an_outage_loses_nothing_and_keeps_the_order(gateway, counter, relay, qos):
    gateway.run(counter.config(), mqtt=f"qos = {qos}")
    eventually(lambda: gateway.observer.raw("gw/status"))
    relay.cut()
    counter.advance(80)
    relay.mend()
    assert catch_up(gateway, counter) == []
    first_seen = list(dict.fromkeys(values(gateway)))
    assert first_seen == sorted(first_seen)
    eventually(lambda: gateway.observer.raw("gw/status") == [b"online", b"offline", b"online"])


@pytest.mark.parametrize("qos", [0, 1])
def test_a_link_that_swallows_bytes_for_a_while_loses_nothing(gateway, counter, relay, qos):
    gateway.run(counter.config(), mqtt=f'qos = {qos}\nkeepalive = "2s"')
    catch_up(gateway, counter)
    relay.swallow()
    last = counter.advance(50)
    relay.mend()
    eventually(lambda: set(values(gateway)) >= set(range(last)), 30, gateway.log)
    gateway.logged("lost the broker")


def test_a_kill_loses_at_most_the_last_second(gateway, counter, relay):
    gateway.run(counter.config())
    catch_up(gateway, counter)
    relay.swallow()
    counter.advance(200)
    killed = time.monotonic()
    gateway.kill()
    relay.mend()
    gateway.start()
    assert [n for n in catch_up(gateway, counter) if counter.served[n] < killed - 1] == []
    seqs = list({sample["value"]: sample["seq"] for sample in gateway.samples("plc/n")}.values())
    assert seqs == sorted(set(seqs))


def test_a_clean_stop_keeps_the_backlog_and_sends_it_once(gateway, counter, relay):
    polled = leave_a_backlog(gateway, counter, relay)
    gateway.start()
    assert [n for n in catch_up(gateway, counter) if n < polled - 1] == []
    gateway.stop()
    gateway.start()
    catch_up(gateway, counter)
    assert values(gateway).count(0) == 1


@pytest.mark.parametrize("qos", [0, 1])
def test_no_sample_is_written_while_the_broker_keeps_up(gateway, counter, qos):
    gateway.run(counter.config(), mqtt=f"qos = {qos}")
    catch_up(gateway, counter)
    counter.advance(150)
    gateway.kill()
    # A stall of the test machine may have sent a few to the disk.
    assert sum(file.read_bytes().count(b"gw/tag/plc/n{") for file in gateway.state_dir.glob("*.db*")) < 75


@pytest.mark.parametrize("form", ["tag", "batch"])
def test_a_full_spool_drops_the_oldest_and_then_sends_every_current_sample(gateway, counter, relay, form):
    steady = {f"s{i}": f'address = "hr:{2 + i}"' for i in range(100)}
    relay.cut()
    gateway.run(counter.config(steady), mqtt=f'spool_size = "4KB"\nformat = "{form}"')
    gateway.logged("spool is full", "dropped")
    counter.advance(100)
    relay.mend()

    def arrived():
        found = [(message.topic.split("/")[-1], sample) for message in gateway.observer.received[:]
                 if message.topic.startswith("gw/tag/") for sample in [json.loads(message.payload)]]
        found += [(tag, sample | {"seq": batch["seq"]}) for batch in gateway.messages("batch/plc")
                  for tag, sample in batch["tags"].items()]
        return {tag for tag, _ in found} >= set(steady) and found

    found = eventually(arrived, explain=gateway.log)
    assert found[0][0] == "n" and found[0][1]["value"] > 50
    seqs = [sample["seq"] for _, sample in found]
    assert seqs == sorted(seqs)
    gateway.message("device/plc", state="online")


def test_the_files_keep_to_spool_size_and_shrink_afterwards(gateway, counter, relay):
    busy = {f"t{i}": f'address = "hr:{2 + i}", publish = "always"' for i in range(30)}
    relay.cut()
    gateway.run(counter.config(busy), mqtt='spool_size = "512KB"\nqos = 0')
    gateway.logged("spool is full")
    sizes = [counter.advance(2) and folder_size(gateway) for _ in range(100)]
    assert 256 * 1024 < max(sizes) <= 512 * 1024
    gateway.reload(counter.config(), mqtt='spool_size = "512KB"\nqos = 0')
    relay.mend()
    eventually(lambda: database(gateway).stat().st_size < 64 * 1024, 30)


def test_a_broker_that_forgot_is_given_the_retained_state_again(gateway, plc, broker):
    gateway.run(device(plc.url, {"x": 'address = "hr:0"'}))
    eventually(lambda: gateway.observer.raw("gw/status"))
    before = retained(broker.port)
    broker.stop()
    broker.start()
    eventually(lambda: retained(broker.port) == before)


def test_a_corrupt_file_is_set_aside(gateway, counter):
    gateway.state_dir.mkdir()
    rubbish = b"not a database " * 500
    database(gateway).write_bytes(rubbish)
    gateway.run(counter.config())
    assert catch_up(gateway, counter) == []
    gateway.logged("corrupt", "renamed to")
    assert (gateway.state_dir / "pollgate.db.corrupt").read_bytes() == rubbish


def test_a_file_that_goes_bad_under_the_daemon_is_replaced_with_its_saved_state(gateway, counter, relay):
    forced = {"f": 'address = "hr:2", allow_override = true'}
    busy = {f"t{i}": 'address = "hr:2", publish = "always"' for i in range(100)}
    relay.cut()
    gateway.run(counter.config(forced | busy), mqtt='spool_size = "4MB"\nqos = 0')
    eventually(lambda: pollgate("ctl", "force", "plc/f", 9, "-c", gateway.config).returncode == 0)
    eventually(lambda: database(gateway).stat().st_size > 1 << 20)
    gateway.reload(counter.config(forced), mqtt='spool_size = "4MB"\nqos = 0')
    gateway.logged("reloaded")
    with database(gateway).open("r+b") as file:
        file.write(b"\xff" * (1 << 20))
    relay.mend()
    gateway.logged("corrupt", "renamed to")
    catch_up(gateway, counter)
    gateway.stop()
    with closing(sqlite3.connect(database(gateway))) as connection:
        assert "tag/plc/f" in dict(connection.execute("SELECT name, text FROM saved"))


def test_a_flipped_bit_in_the_backlog_is_never_published(gateway, counter, relay):
    leave_a_backlog(gateway, counter, relay)
    stored = database(gateway).read_bytes()
    assert b'"value":12,' in stored
    database(gateway).write_bytes(stored.replace(b'"value":12,', b'"value":-2,'))
    gateway.start()
    assert 12 in catch_up(gateway, counter)
    assert -2 not in values(gateway)
    gateway.logged("damaged", "dropped")


def test_a_newer_format_is_refused_untouched(gateway, counter, relay):
    leave_a_backlog(gateway, counter, relay)
    with closing(sqlite3.connect(database(gateway))) as connection:
        connection.execute("PRAGMA user_version = 3")
    before = database(gateway).read_bytes()
    done = pollgate("run", "-c", gateway.config)
    assert done.returncode == 1 and "newer" in done.stderr
    assert {file.name: file.read_bytes() for file in gateway.state_dir.glob("*.db*")} == {"pollgate.db": before}


def test_a_second_daemon_is_refused(gateway, counter):
    gateway.run(counter.config())
    catch_up(gateway, counter)
    done = pollgate("run", "-c", gateway.config)
    assert done.returncode == 1 and "another pollgate" in done.stderr
    assert catch_up(gateway, counter) == []
    eventually(lambda: gateway.observer.raw("gw/status") == [b"online"])


def obey_permissions():
    """Takes from root the right to ignore them. For any other user the call fails, and is not needed."""
    pr_capbset_drop, cap_dac_override = 24, 1
    ctypes.CDLL(None).prctl(pr_capbset_drop, cap_dac_override, 0, 0, 0)


def test_a_read_only_folder_is_still_read_and_publishing_goes_on(gateway, counter, relay):
    polled = leave_a_backlog(gateway, counter, relay)
    database(gateway).chmod(0o400)
    gateway.state_dir.chmod(0o500)
    relay.cut()
    gateway.start(preexec_fn=obey_permissions)
    gateway.logged("cannot write to the state folder")
    counter.advance(60)
    relay.mend()
    assert set(catch_up(gateway, counter)) <= {polled - 1, polled, polled + 1, polled + 2}
    gateway.state_dir.chmod(0o700)


def test_a_read_only_folder_still_has_what_was_stored_just_before_a_kill(gateway, counter, relay):
    relay.cut()
    gateway.run(counter.config({"f": 'address = "hr:2", allow_override = true'}))
    eventually(lambda: pollgate("ctl", "force", "plc/f", 9, "-c", gateway.config).returncode == 0)
    log = gateway.state_dir / "pollgate.db-wal"
    # The end of a page may cut one of the two in half.
    eventually(lambda: any(part in log.read_bytes() for part in (b'"reason":"forced"', b'"code":216')))
    counter.advance(50)
    gateway.kill()
    files = {file: file.read_bytes() for file in gateway.state_dir.glob("pollgate.db*")}
    for file in files:
        file.chmod(0o400)
    gateway.state_dir.chmod(0o500)
    relay.mend()
    restarted = counter.advance(0)
    gateway.start(preexec_fn=obey_permissions)
    assert 0 not in catch_up(gateway, counter) and max(values(gateway)) >= restarted
    gateway.sample("plc/f", value=9, code=216)
    gateway.stop()
    gateway.state_dir.chmod(0o700)
    assert {file: file.read_bytes() for file in gateway.state_dir.glob("pollgate.db*")} == files


def test_a_full_disk_is_logged_once_and_loses_nothing_while_the_daemon_runs(gateway, counter, relay):
    relay.cut()
    gateway.run(counter.config())
    counter.advance(50)
    unlimited = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (16384, unlimited[1]))
    gateway.logged("cannot write to the state folder")
    counter.advance(100)
    relay.mend()
    assert catch_up(gateway, counter) == []
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, unlimited)
    gateway.logged("can be written again")
    assert len(gateway.logged("cannot write")) == 1
