"""The processes of one benchmark case, all on loopback, and what can be measured of them from outside."""
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

Process = subprocess.Popen[str]

# The filter is quick and the deadband is half a step, so each change of a register still makes one sample.
RAW_PER_UNIT = 10
PIPELINE = (f'scale = {1 / RAW_PER_UNIT}\nfilter = {{ tau = "50ms" }}\ndeadband = 0.5\n'
            'limits = { low = 100, high = 1900, hysteresis = 2 }\n')


class Failure(Exception):
    """A case that gave no figures worth having."""


@dataclass(frozen=True)
class Setup:
    """The defaults are the standard plant."""

    devices: int = 100
    tags: int = 100
    period_ms: int = 100
    round_trip_ms: int = 0
    requests: int = 1
    driver: str = "asio"
    format: str = "batch"
    qos: int = 0
    pipeline: bool = False
    broker_nodelay: bool = True


def check_running(*processes: Process) -> None:
    for process in processes:
        if process.poll() is not None:
            raise Failure(f"it ended with status {process.returncode}")


def wait_until(condition: Callable[[], bool], seconds: float, *needed: Process) -> bool:
    give_up = time.monotonic() + seconds
    while not condition():
        check_running(*needed)
        if time.monotonic() > give_up:
            return False
        time.sleep(0.05)
    return True


def read_answer(tool: Process) -> dict[str, Any]:
    assert tool.stdout
    line = tool.stdout.readline()
    if not line:
        raise Failure(f"{tool.args!r} ended early")
    return dict(json.loads(line))


def ask(tool: Process, line: str = "") -> dict[str, float]:
    """A tool's counters. Its timings start afresh with each answer."""
    print(line, file=tool.stdin, flush=True)
    return read_answer(tool)


def cpu_seconds(process: Process) -> float:
    """User and system time of all threads. /proc counts only in ticks; this is what clock_getcpuclockid(3) gives."""
    return time.clock_gettime(~process.pid << 3 | 2)


def mebibytes(process: Process, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) / 1024


def stop(process: Process) -> None:
    process.terminate()
    try:
        process.communicate(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Rig(ExitStack):
    """Starts with the plant. Leaving it ends every process and removes every file."""

    def __init__(self, build: Path, setup: Setup) -> None:
        super().__init__()
        self.build, self.setup = build, setup
        # Not /tmp, which may be in memory: the spool is to meet a disk.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="pollgate-bench-", dir="/var/tmp")))
        self.config, self.log = self.folder / "pollgate.toml", self.folder / "log"
        self.notes: list[str] = []  # They are printed below the case's row.
        self.plant = self.tool("plant", setup.devices, setup.round_trip_ms)
        self.ports: list[int] = read_answer(self.plant)["ports"]
        # Bound but not listening, it refuses connections and keeps the port until the broker starts.
        self._reserved = self.enter_context(socket.socket())
        self._reserved.bind(("127.0.0.1", 0))
        self.broker_port: int = self._reserved.getsockname()[1]

    def start(self, program: str | Path, *arguments: object) -> Process:
        found = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
        if not found:
            raise Failure(f"{program} is missing")
        with self.log.open("a") as log:
            process = subprocess.Popen([found, *map(str, arguments)], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                       stderr=log, text=True)
        self.callback(stop, process)
        return process

    def tool(self, name: str, *arguments: int) -> Process:
        return self.start(self.build / "tests" / "bench" / f"bench_{name}", *arguments)

    def start_broker(self) -> Process:
        """Gives the subscriber, once it has subscribed."""
        file = self.folder / "mosquitto.conf"
        file.write_text(f"listener {self.broker_port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n"
                        f"set_tcp_nodelay {str(self.setup.broker_nodelay).lower()}\nlog_type error\n")
        self._reserved.close()
        self.start("mosquitto", "-c", file)

        def listens() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.broker_port)) == 0
        if not wait_until(listens, 10):
            raise Failure("mosquitto did not start")
        subscriber = self.tool("subscriber", self.broker_port, self.setup.devices,
                               *([RAW_PER_UNIT] if self.setup.pipeline else []))
        read_answer(subscriber)
        return subscriber

    def start_pollgate(self, period_ms: int | None = None) -> Process:
        """It gets the usual soft limit of 1024 descriptors, as under systemd."""
        setup = self.setup
        rules = PIPELINE if setup.pipeline else ""
        tags = "".join(f'[[device.tag]]\nname = "t{tag}"\naddress = "hr:{tag}"\n{rules}' for tag in range(setup.tags))
        self.config.write_text(
            f'[gateway]\nname = "bench"\nstate_dir = "state"\ndriver = "{setup.driver}"\n'
            f'[mqtt]\nurl = "mqtt://127.0.0.1:{self.broker_port}"\nprefix = "bench"\nformat = "{setup.format}"\n'
            f'qos = {setup.qos}\nspool_size = "1GB"\n' + "".join(
                f'[[device]]\nname = "d{number}"\nurl = "tcp://127.0.0.1:{port}"\n'
                f'poll = "{period_ms or setup.period_ms}ms"\nmax_registers = {setup.tags // setup.requests}\n'
                f'max_in_flight = {setup.requests}\n{tags}' for number, port in enumerate(self.ports)))
        return self.start("prlimit", "--nofile=1024:", self.build / "pollgate", "run", "-c", self.config)

    def start_collectd(self) -> Process:
        """It publishes every value at every poll, and knows no way to merge requests."""
        tags = range(self.setup.tags)
        data = "".join(f'<Data "t{tag}">\nRegisterBase {tag}\nRegisterType Uint16\nType gauge\nInstance "t{tag}"\n'
                       '</Data>\n' for tag in tags)
        collect = "".join(f'Collect "t{tag}"\n' for tag in tags)
        hosts = "".join(f'<Host "d{number}">\nAddress "127.0.0.1"\nPort "{port}"\n<Slave 1>\n{collect}</Slave>\n'
                        '</Host>\n' for number, port in enumerate(self.ports))
        file = self.folder / "collectd.conf"
        file.write_text(
            f'Hostname "bench"\nBaseDir "{self.folder}"\nInterval {self.setup.period_ms / 1000}\n'
            f'LoadPlugin modbus\nLoadPlugin mqtt\n<Plugin modbus>\n{data}{hosts}</Plugin>\n'
            f'<Plugin mqtt>\n<Publish "bench">\nHost "127.0.0.1"\nPort {self.broker_port}\nQoS 0\n</Publish>\n'
            '</Plugin>\n')
        return self.start("collectd", "-f", "-C", file)

    def pollgate(self, *arguments: str) -> str:
        """Runs a subcommand with this case's configuration, and gives its output."""
        done = subprocess.run([self.build / "pollgate", *arguments, "-c", self.config], capture_output=True, text=True,
                              timeout=120)
        if done.returncode != 0:
            raise Failure(f"pollgate {arguments[0]}: {done.stderr}")
        return done.stdout

    def skipped_scans(self) -> int:
        return sum(device["skipped_scans"] for device in json.loads(self.pollgate("status", "--json"))["devices"])
