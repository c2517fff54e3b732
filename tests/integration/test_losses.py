"""Each loss is told in the log, by `status` and in the history, and nothing else is called a loss."""
import json
import os
import re
import resource
import shutil
import signal
import sqlite3
import stat
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from gateway import Gateway, device
from released_state import RELEASED
from support import eventually, pollgate, unused_port

TAGS = {"level": 'address = "hr:0", allow_override = true, invalid = [9]', "sum": 'total = { of = "level" }'}


def ask(gateway, *words):
    return pollgate(words[0], "-c", gateway.config, *words[1:])


def report(gateway):
    return json.loads(ask(gateway, "status", "--json").stdout or "{}")


def start(gateway, **options):
    """Starts with an empty log, and waits until all tags are good."""
    (gateway.config.parent / "stderr").write_text("")
    gateway.start(**options)
    eventually(lambda: report(gateway).get("tags", {}).get("good"), explain=gateway.log)


def lines(gateway, level):
    return [line for line in gateway.log().splitlines() if line.split()[2:3] == [level]]


def losses(gateway):
    """The names of the losses, on which `status` and the history must agree."""
    names = {loss["name"] for loss in report(gateway)["losses"]}
    episodes = map(json.loads, ask(gateway, "history", "--json").stdout.splitlines())
    assert {episode["name"] for episode in episodes if episode["kind"] == "loss"} == names
    return names


def assert_warns(gateway, words):
    def warns():
        done = ask(gateway, "status", "--check")
        return done.returncode == 1 and done.stdout.startswith("WARNING") and words in done.stdout
    eventually(warns, explain=lambda: ask(gateway, "status").stdout)
    assert words in ask(gateway, "status").stdout
    assert report(gateway)["health"] == "warning" and any(words in each for each in report(gateway)["warnings"])


def assert_ok(gateway):
    eventually(lambda: ask(gateway, "status", "--check").returncode == 0, explain=lambda: ask(gateway, "status").stdout)


@pytest.fixture
def running(lone_gateway, plc):
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway)
    return lone_gateway


@pytest.fixture
def offline(tmp_path, plc):
    """Has a total, and a broker that is never there."""
    plc.hr[0] = 5
    gateway = Gateway(tmp_path, f"mqtt://127.0.0.1:{unused_port()}")
    gateway.configure(device(plc.url, TAGS, timeout="5s"))
    yield gateway
    gateway.close()


def force(gateway):
    assert ask(gateway, "ctl", "force", "plc/level", "7").returncode == 0
    eventually(lambda: "1 force, 1 total" in (gateway.state_dir / "pollgate.witness").read_text())


def test_a_first_start_and_a_normal_stop_are_no_loss(running):
    for _ in range(2):
        assert_ok(running)
        assert lines(running, "warning") + lines(running, "error") == [] and losses(running) == set()
        running.stop()
        start(running)


def test_a_crash_is_a_warning_that_outlasts_a_restart(running):
    running.kill()
    start(running)
    assert re.search("warning the last run crashed.* may be lost", running.log()) and lines(running, "error") == []
    running.stop()
    start(running)
    assert lines(running, "warning") == []
    assert_warns(running, "data lost in the last hour")
    assert losses(running) == {"samples"}


def test_a_start_that_fails_does_not_hide_the_crash_before_it(running, plc):
    running.kill()
    good = running.config.read_text()
    running.config.write_text(good + f'[http]\nlisten = "{plc.url.removeprefix("tcp://")}"\n')
    assert ask(running, "run").returncode == 1
    running.config.write_text(good)
    start(running)
    assert losses(running) == {"samples"}


def test_witnesses_that_a_power_cut_left_behind_or_damaged_raise_no_alarm(offline):
    start(offline)
    eventually((offline.state_dir / "history.witness").exists)
    early = {file: file.read_bytes() for file in offline.state_dir.glob("*.witness")}
    assert len(early) == 2
    force(offline)
    for contents in early, dict.fromkeys(early, b""), dict.fromkeys(early, b"\0" * 512):
        offline.kill()
        for file, text in contents.items():
            file.write_bytes(text)
        start(offline)
        assert losses(offline) == {"samples"}


@pytest.mark.parametrize("fixture", sorted(RELEASED.glob("*/state-tag*")), ids=lambda path: "-".join(path.parts[-2:]))
def test_a_released_folder_is_whole_and_is_closed_to_others(fixture, lone_gateway, plc):
    shutil.copytree(fixture / "state", lone_gateway.state_dir)
    for path in lone_gateway.state_dir, *lone_gateway.state_dir.iterdir():
        path.chmod(0o755 if path.is_dir() else 0o644)
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway)
    assert lines(lone_gateway, "error") == []
    assert losses(lone_gateway) == ({"samples"} if fixture.name.endswith("killed") else set())
    assert mode(lone_gateway.state_dir) == 0o750 and open_to_others(lone_gateway.state_dir) == []


def test_a_history_shows_that_a_released_folder_had_a_database(lone_gateway, plc):
    shutil.copytree(RELEASED / "0.2.0/state-tag/state", lone_gateway.state_dir, ignore=shutil.ignore_patterns("*.db"))
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway)
    assert losses(lone_gateway) == {"pollgate.db"}


@pytest.mark.parametrize("said, damage", [
    ("is missing", lambda file, older: file.unlink()),
    ("is empty", lambda file, older: file.write_bytes(b"")),
    ("is corrupt", lambda file, older: file.write_bytes(b"rubbish" * 500)),
    ("is rolled back", lambda file, older: file.write_bytes(older))])
def test_a_lost_database_is_an_error_that_names_what_it_held(offline, said, damage):
    file = offline.state_dir / "pollgate.db"
    start(offline)
    offline.stop()
    older = file.read_bytes()
    start(offline)
    force(offline)
    offline.stop()
    with closing(sqlite3.connect(file)) as database:
        messages, = database.execute("SELECT sum(next - first) FROM spool").fetchone()
    damage(file, older)
    start(offline)
    error, = [line for line in lines(offline, "error") if "pollgate.db" in line]
    assert said in error and error.endswith(f"it held {messages} spooled messages, 1 force, 1 total")
    offline.stop()
    start(offline)
    assert "pollgate.db" not in offline.log() and losses(offline) == {"pollgate.db"}


def flip_a_byte(file):
    data = bytearray(file.read_bytes())
    data[100] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("damage", [flip_a_byte, Path.unlink])
def test_a_damaged_journal_is_an_error(offline, damage):
    start(offline)
    force(offline)
    offline.kill()
    damage(offline.state_dir / "pollgate.db-wal")
    start(offline)
    assert re.search(r"error .*pollgate\.db .*it held \d+ spooled messages, 1 force, 1 total", offline.log())
    assert losses(offline) == {"pollgate.db"}


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: os.truncate(file, 0)])
def test_a_database_that_is_lost_under_the_daemon_is_told_and_replaced(offline, damage):
    start(offline)
    force(offline)
    damage(offline.state_dir / "pollgate.db")
    offline.logged("error", "pollgate.db", "1 force")
    offline.stop()
    start(offline)
    assert "pollgate.db" in losses(offline)
    assert [tag["value"] for tag in report(offline)["attention"]] == [7]


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: os.truncate(file, 0), lambda file: os.truncate(file, 70)])
def test_a_lost_history_is_an_error(running, damage):
    running.stop()
    damage(running.state_dir / "history.tsv")
    start(running)
    running.logged("error", "history.tsv", "it held the episodes from")
    assert_warns(running, "history.tsv")
    assert losses(running) == {"history.tsv"}


def test_a_history_that_is_deleted_under_the_daemon_is_an_error(running, plc):
    file = running.state_dir / "history.tsv"
    eventually(file.exists)
    file.unlink()
    plc.hr[0] = 9
    running.logged("error", "history.tsv was deleted")
    plc.hr[0] = 0
    assert_warns(running, "history.tsv")


def test_a_history_that_was_turned_off_or_made_smaller_is_no_loss(lone_gateway, plc):
    plc.hr[1] = 9
    tags = device(plc.url, TAGS | {f"t{n}": 'address = "hr:1", invalid = [9]' for n in range(100)}, timeout="5s")
    for size in '"1MB"', '"4KB"', 0, '"4KB"':
        lone_gateway.configure(f"history_size = {size}\n" + tags)
        start(lone_gateway)
        lone_gateway.stop()
        assert "history.tsv" not in lone_gateway.log()


def test_drops_from_a_full_spool_are_a_warning_once_the_broker_is_back(gateway, broker, plc):
    broker.stop()
    plc.hr[0] = 5
    gateway.run(device(plc.url, TAGS, poll="5ms", timeout="5s"), mqtt='spool_size = "4KB"')
    gateway.logged("spool is full")
    broker.start()
    gateway.logged("connected to the broker")
    assert_warns(gateway, "data lost in the last hour (spool)")
    assert losses(gateway) == {"spool"}


def test_a_disk_that_cannot_be_written_is_a_warning_while_that_lasts(running, plc):
    unlimited = resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (1024, unlimited[1]))
    plc.hr[0] = 5
    assert_warns(running, "the disk cannot be written")
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, unlimited)
    assert_ok(running)


def test_a_stop_that_cannot_store_everything_is_a_loss_at_the_next_start(running):
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (1024, 1024))
    running.stop()
    start(running)
    assert losses(running) == {"samples"}


@pytest.mark.parametrize("end", [Gateway.stop, Gateway.kill])
def test_a_run_that_never_could_write_is_a_loss_at_the_next_start(running, end):
    running.stop()
    start(running, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)))
    end(running)
    start(running)
    assert losses(running) == {"samples"} and "plc/sum: the total goes on from" in running.log()
    running.stop()
    start(running)
    assert lines(running, "warning") == []


def test_a_damaged_saved_state_is_a_loss_once(running):
    running.stop()
    file = running.state_dir / "pollgate.db"
    file.write_bytes(file.read_bytes().replace(b'{"total":', b'\0"total":'))
    start(running)
    running.logged("error", "pollgate.db is damaged", "1 tag")
    running.logged("warning", "plc/sum: the total goes on from 0")
    assert losses(running) == {"pollgate.db"}
    running.stop()
    start(running)
    assert lines(running, "warning") + lines(running, "error") == []


def test_a_lost_database_names_its_frozen_values(lone_gateway, plc):
    frozen = {"life": 'address = "hr:1", frozen_after = "200ms"'}
    lone_gateway.run(device(plc.url, TAGS | frozen, timeout="5s"))
    lone_gateway.logged("plc/life", "last_usable")
    lone_gateway.stop()
    (lone_gateway.state_dir / "pollgate.db").unlink()
    start(lone_gateway)
    lone_gateway.logged("error", "pollgate.db is missing", "1 frozen value")


def test_a_state_folder_that_is_deleted_under_the_daemon_is_made_again(offline):
    start(offline)
    force(offline)
    offline.state_dir.rename(offline.state_dir.with_name("gone"))
    shutil.rmtree(offline.state_dir.with_name("gone"))
    offline.logged("error", "pollgate.db was deleted")
    eventually((offline.state_dir / "pollgate.witness").exists)
    assert "another pollgate" in ask(offline, "run").stderr
    offline.stop()
    start(offline)
    assert "pollgate.db" in losses(offline)
    assert [tag["value"] for tag in report(offline)["attention"]] == [7]


def test_damaged_lines_of_the_history_are_a_loss_once(running):
    running.stop()
    start(running)
    running.stop()
    file = running.state_dir / "history.tsv"
    episodes = file.read_text().count("\tdaemon\tdaemon\t")
    file.write_text(file.read_text().replace("\nD\t", "\n\0\t"))
    start(running)
    running.logged("error", "history.tsv has lost 1 damaged line")
    assert_warns(running, "history.tsv")
    running.stop()
    start(running)
    assert losses(running) == {"history.tsv"} and lines(running, "error") == []
    assert file.read_text().count("\tdaemon\tdaemon\t") == episodes + 2


@pytest.mark.parametrize("command, undo, target, words", [
    ("stop", "start", "plc", "1 device stopped by a command"),
    ("block", "unblock", "plc/level", "alarms of 1 tag blocked by a command")])
def test_what_an_operator_switched_off_is_a_warning(running, command, undo, target, words):
    assert ask(running, "ctl", command, target).returncode == 0
    assert_warns(running, words)
    assert ask(running, "ctl", undo, target).returncode == 0
    assert_ok(running)


def test_a_disabled_device_is_no_warning_unless_no_device_is_polled(lone_gateway, plc):
    spare = device(plc.url, TAGS, name="spare", enabled=False)
    lone_gateway.run(spare)
    assert_warns(lone_gateway, "no device is polled")
    lone_gateway.reload(spare + device(plc.url, TAGS, timeout="5s"))
    assert_ok(lone_gateway)
    lone_gateway.reload("")
    assert_warns(lone_gateway, "no device is polled")


@pytest.fixture
def spy(tmp_path):
    """The environment in which the daemon's syncs are listed in the file `syncs`."""
    library = tmp_path / "sync_spy.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("sync_spy.c")], check=True)
    return {"LD_PRELOAD": str(library), "SYNC_LOG": str(tmp_path / "syncs"), "SYNC_GATE": str(tmp_path / "gate"),
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}


def test_the_history_is_written_without_waiting_for_a_sync(lone_gateway, plc, spy, tmp_path):
    lone_gateway.configure(device(plc.url, {f"t{n}": f'address = "hr:{n}", invalid = [9]' for n in range(12)},
                                  timeout="5s"))
    start(lone_gateway, env=spy)
    file = lone_gateway.state_dir / "history.tsv"
    for n in range(12):
        plc.hr[n] = 9
        eventually(lambda: file.exists() and f"plc/t{n}\t" in file.read_text())
    assert (tmp_path / "syncs").read_text().split().count("history.tsv") < 12


def test_a_stop_syncs_the_database_twice_and_the_history_meanwhile(lone_gateway, plc, spy, tmp_path):
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway, env=spy)
    eventually((lone_gateway.state_dir / "history.tsv").exists)
    (tmp_path / "gate").touch()
    # The signal waits for the daemon, so the list holds no commit that began long before the stop.
    lone_gateway.process.send_signal(signal.SIGSTOP)
    os.waitpid(lone_gateway.process.pid, os.WUNTRACED)
    (tmp_path / "syncs").write_text("")
    lone_gateway.process.terminate()
    lone_gateway.process.send_signal(signal.SIGCONT)
    eventually(lambda: not (lone_gateway.state_dir / "pollgate.db-wal").exists())
    (tmp_path / "gate").unlink()
    assert lone_gateway.process.wait(15) == 0
    syncs = (tmp_path / "syncs").read_text().split()
    assert "history.tsv" in syncs
    # One commit may have been under way.
    assert syncs.count("pollgate.db-wal") in (1, 2) and syncs.count("pollgate.db") == 1


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def open_to_others(folder):
    return [file.name for file in folder.iterdir() if mode(file) & 0o007]


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_a_new_state_folder_is_for_user_and_group_whatever_the_umask(lone_gateway, plc, umask):
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway, umask=umask)
    eventually((lone_gateway.state_dir / "history.witness").exists)
    assert mode(lone_gateway.state_dir) == 0o750 and open_to_others(lone_gateway.state_dir) == []
    assert mode(lone_gateway.state_dir / "history.tsv") == 0o640


@pytest.mark.parametrize("kind", ["sticky", "home", "shared"])
def test_a_folder_that_serves_others_too_keeps_its_mode(lone_gateway, plc, kind):
    folder, before = lone_gateway.state_dir, 0o1777 if kind == "sticky" else 0o755
    folder.mkdir()
    folder.chmod(before)
    foreign = ["notes.txt"] * (kind == "shared")
    for name in foreign:
        (folder / name).touch()
        (folder / name).chmod(0o644)
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway, env={"HOME": str(folder)} if kind == "home" else {})
    eventually((folder / "history.witness").exists)
    assert mode(folder) == before and open_to_others(folder) == foreign


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another group")
def test_the_group_of_the_socket_still_gets_into_a_folder_that_is_closed(lone_gateway, plc):
    lone_gateway.state_dir.mkdir()
    lone_gateway.state_dir.chmod(0o755)
    os.chown(lone_gateway.state_dir, -1, 10502)
    lone_gateway.configure(device(plc.url, TAGS, timeout="5s"))
    start(lone_gateway)
    assert mode(lone_gateway.state_dir) == 0o750
    assert lone_gateway.state_dir.stat().st_gid == (lone_gateway.state_dir / "control.sock").stat().st_gid
