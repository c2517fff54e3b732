"""pollgate replay."""
import json
import select
import subprocess

import pytest

from gateway import device
from support import POLLGATE, pollgate

TAGS = {"t": 'address = "hr:0", type = "i16", scale = 0.1, unit = "°C", deadband = 0.5, limits = { high = 80 }',
        "level": 'address = "hr:1", type = "f32", status = { format = "profibus_pa", address = "hr:3" }'}


@pytest.fixture
def config(tmp_path):
    file = tmp_path / "plant.toml"
    file.write_text(f'[gateway]\nstate_dir = "{tmp_path}/state"\n' + device("tcp://127.0.0.1:1", TAGS))
    return file


@pytest.fixture
def replay(tmp_path, config):
    yield lambda lines, *options: pollgate("replay", "-c", config, "-", *options, input="\n".join(lines))
    assert not (tmp_path / "state").exists()


def test_it_prints_what_the_daemon_would_publish(replay):
    done = replay(['{"t":0.5,"tag":"plc/t","raw":234}', "",
                   '{"t":1,"tag":"plc/level","registers":[17096,0],"status":[128]}'])
    first, second = map(json.loads, done.stdout.splitlines())
    assert first == {"tag": "plc/t", "t": 0.5, "value": 23.4, "quality": "good", "code": 192,
                     "time": "1970-01-01T00:00:00.500Z", "seq": 1, "unit": "°C"}
    assert (second["value"], second["status"]["raw"]) == (100, 128)


def test_explain_shows_each_step_and_why_a_sample_was_held_back(replay):
    done = replay([f'{{"t":{t},"tag":"plc/t","raw":{raw}}}' for t, raw in enumerate([798, 799, 802])], "--explain")
    assert """t=1  plc/t
  raw        799
  validity   valid
  conversion 799 → 79.9 (scale 0.1)
  deadband   79.9 is within 0.5 of 79.8, so that value is kept
  limits     normal (high 80)
  held back  nothing differs from the last sample sent
""" in done.stdout
    assert done.stdout.endswith("  sent       80.2 °C, good, limit high (value and limit changed)\n")


def test_a_raw_value_that_the_type_cannot_hold_is_pointed_out(replay):
    done = replay(['{"t":0,"tag":"plc/t","raw":40000}'])
    assert json.loads(done.stdout)["value"] == 4000 and "stdin:1: raw 40000" in done.stderr


@pytest.mark.parametrize("line, cause", [
    ('{"t":5', "not JSON"), ('{"t":0}', "time order"), ('{"tag":"plc/t","raw":1}', "t must be"),
    ('{"t":5,"tag":"plc/none","raw":1}', "no tag"), ('{"t":5,"tag":"plc/t","raw":"hot"}', "number"),
    ('{"t":5,"tag":"plc/level","registers":[1]}', "2 registers"),
    ('{"t":5,"tag":"plc/t","rwa":1}', "rwa"), ('{"t":5,"device":"plc","link":"sideways"}', "down"),
    ('{"t":5,"tag":"plc/t","command":"explode"}', "not a command"),
    pytest.param('{"t":5,"raw":[' + "0," * 40000 + '0]}', "the limit is 65536", id="too long")])
def test_a_bad_line_is_named_by_its_number(replay, line, cause):
    done = replay(['{"t":1}', line])
    assert done.returncode == 1 and "stdin:2: " in done.stderr and cause in done.stderr


def test_a_pipe_is_played_and_a_long_line_refused_while_the_pipe_is_open(config):
    with subprocess.Popen([POLLGATE, "replay", "-c", config, "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(b'{"t":0,"tag":"plc/t","raw":234}'.ljust(65536) + b"\r\n")
        assert select.select([process.stdout], [], [], 30)[0]
        assert json.loads(process.stdout.readline())["value"] == 23.4
        process.stdin.write(b" " * 65537)
        assert process.wait(30) == 1 and b"stdin:2: the line is too long" in process.stderr.read()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_lines_are_found_in_each_encoding(config, tmp_path, encoding, end):
    # In UTF-16, the last line's name holds the bytes of both line ends.
    lines = ['\ufeff{"t":0,"tag":"plc/t","raw":10}', "", '{"t":1,"tag":"plc/t","raw":20}',
             '{"t":2,"tag":"\u0d0a\u010a","raw":1}']
    (tmp_path / "events").write_bytes(end.join(lines).encode(encoding))
    done = pollgate("replay", "-c", config, tmp_path / "events")
    assert [json.loads(line)["value"] for line in done.stdout.splitlines()] == [1, 2]
    assert 'events:4: the configuration has no tag "\u0d0a\u010a"' in done.stderr


def test_a_folder_is_not_taken_for_an_empty_recording(config, tmp_path):
    done = pollgate("replay", "-c", config, tmp_path)
    assert done.returncode == 1 and "Is a directory" in done.stderr
