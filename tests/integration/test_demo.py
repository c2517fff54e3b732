"""pollgate demo, as a new user meets it."""
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from support import POLLGATE, eventually, pollgate
from web import Web


class Demo:
    def __init__(self, folder, *options):
        self._log = folder / "stderr"
        self.temporary = folder / "tmp"
        self.temporary.mkdir(parents=True)
        with self._log.open("wb") as log:
            self.process = subprocess.Popen([POLLGATE, "demo", *options], stderr=log,
                                            env=os.environ | {"TMPDIR": str(self.temporary)})

    def says(self, pattern):
        return eventually(lambda: re.search(pattern, self._log.read_text()), 45, self._log.read_text)

    def web(self):
        return Web(port=int(self.says(r"http://127\.0\.0\.1:(\d+)")[1]))


@pytest.fixture
def new_demo(tmp_path_factory):
    started = []

    def start(*options):
        started.append(Demo(tmp_path_factory.mktemp("demo"), *options))
        return started[-1]
    yield start
    for demo in started:
        demo.process.send_signal(signal.SIGINT)
    for demo in started:
        assert demo.process.wait(15) == 0
        assert list(demo.temporary.iterdir()) == []


def test_the_story_is_told_in_the_log_and_to_the_broker(new_demo, broker, observer):
    demo = new_demo("--mqtt", broker.url)
    for line in ("boiler/temperature.*high", "boiler/temperature.*alarm", "boiler/pressure.*sensor.failure",
                 r"meter.*hard.error(.|\n)*meter.*online", "boiler/level.*PROFIBUS PA",
                 r"boiler/mode = 1 \(heating\)", "meter/energy.*last_usable.*the counter fell"):
        demo.says(line)
    level = eventually(lambda: [sample for sample in observer.json("pollgate/demo/tag/boiler/level")
                                if sample["quality"] == "uncertain"])
    assert level[0]["status"]["substatus"] == "sensor_conversion_not_accurate"
    assert len({sample["value"] for sample in observer.json("pollgate/demo/tag/boiler/temperature")}) > 3
    assert observer.json("pollgate/demo/alarm/boiler/temperature")[0]["alarm"]["active"]
    assert {192, 24} <= {sample["code"] for sample in observer.json("pollgate/demo/tag/meter/power")}


def test_two_demos_each_have_a_page_and_a_control_socket(new_demo):
    demos = [new_demo(), new_demo()]
    assert demos[0].web().port != demos[1].web().port
    for demo in demos:
        assert [each["name"] for each in demo.web().json("/api/devices")] == ["boiler", "meter"]
        file = demo.says(r"pollgate watch -c (\S+)")[1]
        assert demo.temporary in Path(file).parents
        demo.says("boiler/pump_speed.*60")
        done = pollgate("ctl", "-c", file, "set", "boiler/pump_speed", 75)
        assert done.returncode == 0, done.stderr
        demo.says("boiler/pump_speed.* 75 %")


@pytest.mark.parametrize("format_name, topic", [("batch", "pollgate/demo/batch/boiler"),
                                                ("sparkplug", "spBv1.0/pollgate/DBIRTH/demo/boiler")])
def test_the_format_can_be_chosen(new_demo, broker, observer, format_name, topic):
    new_demo("--mqtt", broker.url, "--format", format_name)
    eventually(lambda: observer.raw(topic))


@pytest.mark.parametrize("options, complaint", [
    ("--format batch", "--format needs --mqtt"), ("--mqtt 127.0.0.1", "no scheme; start it with mqtt://"),
    ("--mqtt mqtt://127.0.0.1:1 --format xml", "tag, batch")])
def test_bad_options_are_bad_usage(options, complaint):
    done = pollgate("demo", *options.split())
    assert done.returncode == 2 and complaint in done.stderr
