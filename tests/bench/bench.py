"""Measures pollgate beside the floor and collectd, and holds it to its targets.

The standard plant is 100 devices of 100 tags, polled every 100 ms, with a tenth of the values changing each time.
The exit status is 1 when a case fails to run or loses a value. A missed target is only reported.
"""
import argparse
import os
import re
import resource
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

import measure
import measure_growth
import measure_line
import measure_share
from measure import Figures
from rig import Failure, Rig, Setup


@dataclass(frozen=True)
class Target:
    """A bound on a figure, or on its ratio to the same figure of the case `times`."""

    figure: str
    bound: float
    times: str | None = None
    at_least: bool = False


@dataclass(frozen=True)
class Case:
    summary: str
    setup: Setup
    targets: tuple[Target, ...] = ()
    run: Callable[[Rig, float], Figures] = measure.pollgate


STANDARD_SAMPLES_A_SECOND = 10_000
FAST_DRAIN = (Target("drain", 3 * STANDARD_SAMPLES_A_SECOND, at_least=True),)

CASES = {
    "floor": Case("a bare epoll client", Setup(), run=measure.floor),
    "collectd": Case("a peer, with its modbus and mqtt plugins", Setup(), run=measure.collectd),
    "defaults": Case("all defaults: libmodbus, a topic for each tag, QoS 1",
                     Setup(driver="libmodbus", format="tag", qos=1), (Target("us", 8.5, "floor"),)),
    "nagle": Case("the same, at a broker whose TCP delays small answers, as mosquitto's does by default",
                  Setup(driver="libmodbus", format="tag", qos=1, broker_nodelay=False),
                  (Target("us", 8.5, "floor"), Target("delay_ms", 100))),
    "nagle-qos2": Case("that broker at QoS 2, with a tenth of the plant",
                       Setup(devices=10, driver="libmodbus", format="tag", qos=2, broker_nodelay=False),
                       (Target("delay_ms", 100),)),
    "batch": Case("batch, asio", Setup(), (Target("us", 2, "floor"), Target("mib", 25), Target("delay_ms", 10))),
    "libmodbus": Case("batch, libmodbus", Setup(driver="libmodbus"),
                      (Target("us", 3, "floor"), Target("mib", 25), Target("delay_ms", 10))),
    "pipeline": Case("batch, libmodbus, every tag with scale, filter, deadband and limits",
                     Setup(driver="libmodbus", pipeline=True), (Target("us", 4.5, "floor"),)),
    "tag": Case("a topic for each tag, asio", Setup(format="tag"), (Target("us", 10, "floor"),)),
    "qos1": Case("batch, asio, QoS 1", Setup(qos=1), (Target("us", 1.5, "batch"),)),
    "large": Case("1,000 devices and 100,000 tags", Setup(devices=1000),
                  (Target("skipped", 0), Target("core", 12, "batch"), Target("mib", 12, "batch"),
                   Target("check_s", 2))),
    "connections": Case("5,000 devices of 10 tags at 1 s", Setup(devices=5000, tags=10, period_ms=1000),
                        (Target("skipped", 0),)),
    "pipelined": Case("10 requests in flight over a 20 ms round trip", Setup(devices=1, round_trip_ms=20, requests=10),
                      (Target("scan_ms", 30),)),
    "backlog": Case("a million samples from the spool, batch", Setup(qos=1), FAST_DRAIN, measure.backlog),
    "backlog-tag": Case("the same, a topic for each tag", Setup(qos=1, format="tag"), FAST_DRAIN, measure.backlog),
    "share": Case("a read through a share beside a direct one, libmodbus", Setup(devices=1, driver="libmodbus"),
                  (Target("added_ms", 0.3),), measure_share.forwarded_read),
    "share-cache": Case("50 clients of a share read one block within max_age", Setup(devices=1, driver="libmodbus"),
                        (Target("requests", 1),), measure_share.cached_reads),
    "idle": Case("one device at 1 s, libmodbus", Setup(devices=1, period_ms=1000, driver="libmodbus"),
                 (Target("core", 0.1), Target("mib", 12))),
    "outputs-100": Case("100 outputs of one device, each written every second", Setup(devices=1, tags=100),
                        run=measure_growth.outputs),
    "outputs": Case("1,000 such outputs", Setup(devices=1, tags=1000), (Target("core", 12, "outputs-100"),),
                    measure_growth.outputs),
    "guards-200": Case("200 guards of one device, which all change at each poll", Setup(devices=1, tags=200),
                       run=measure_growth.guards),
    "guards": Case("2,000 such guards", Setup(devices=1, tags=2000), (Target("core", 12, "guards-200"),),
                   measure_growth.guards),
    "line": Case("slow serial lines, some of which lose requests, beside a plain client",
                 Setup(devices=1, driver="libmodbus"),
                 (Target("of_plain", 90, at_least=True), Target("not_good", 0)), measure_line.slow_lines),
}

MEANINGS = {"us": "µs of CPU a poll", "core": "% of a core", "mib": "MiB", "skipped": "skipped scans",
            "delay_ms": "ms from reply to subscriber (p99)", "scan_ms": "ms a scan (p99)", "check_s": "s to check",
            "added_ms": "ms added to a read (median)", "requests": "requests to the device in each max_age",
            "drain": "samples drained a second", "of_plain": "% of a plain client's readings on the worst line",
            "not_good": "samples that were not good"}
COLUMNS = {"us": ("µs/poll", ".1f"), "floors": ("x floor", ".1f"), "core": ("% core", ".2f"), "mib": ("MiB", ".1f"),
           "peak_mib": ("peak MiB", ".1f"), "rate": ("% of rate", ".0f"), "delivered": ("delivered", ",.0f")}


def row(name: str, cells: list[str]) -> str:
    return f"{name:12}" + "".join(f"{cell:>11}" for cell in cells)


def verdict(name: str, target: Target, results: dict[str, Figures]) -> str:
    figure, meaning = results[name][target.figure], MEANINGS[target.figure]
    if target.times:
        figure /= results[target.times][target.figure]
        meaning = f"times the {meaning} of {target.times}"
    met = figure >= target.bound if target.at_least else figure <= target.bound
    bound = f"at {'least' if target.at_least else 'most'} {target.bound:,g}"
    return f"{name:12}{'met' if met else 'MISSED':8}{figure:>12,.2f} {meaning}; {bound}"


def run_case(name: str, build: Path, seconds: float) -> tuple[Figures | None, list[str]]:
    """Gives the figures, unless the case fails, and its notes."""
    with Rig(build, CASES[name].setup) as rig:
        try:
            return CASES[name].run(rig, seconds), rig.notes
        except (Failure, OSError) as failure:
            print(f"{name:12}FAILED: {failure}", *rig.log.read_text().splitlines()[-5:], sep="\n    ", flush=True)
    return None, []


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="all, unless named; those compared with are added")
    parser.add_argument("--list", action="store_true", help="name the cases")
    parser.add_argument("--seconds", type=float, default=10,
                        help="how long each case is watched (default 10), and the slow lines four times as long; "
                             "under 10, a backlog shrinks in proportion")
    parser.add_argument("--build", type=Path, default=Path("build"), help="the build folder (default build)")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}; the cases are {', '.join(CASES)}")
    if not 1 <= arguments.seconds <= 600:
        parser.error("--seconds is from 1 to 600")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    if arguments.list:
        print(*(f"{name:13}{case.summary}" for name, case in CASES.items()), sep="\n")
        return 0
    named = set(arguments.cases or CASES)
    needed = named | {target.times for name in named for target in CASES[name].targets if target.times}
    most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))

    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [os.uname().machine]
    print(f"{processor[0]}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, {arguments.seconds:g} s a case\n")
    print(row("case", [title for title, _ in COLUMNS.values()]), flush=True)
    results: dict[str, Figures] = {}
    for name in (name for name in CASES if name in needed):
        figures, notes = run_case(name, arguments.build.resolve(), arguments.seconds)
        if figures:
            results[name] = figures
            if "floor" in results and "us" in figures:
                figures["floors"] = figures["us"] / results["floor"]["us"]
            print(row(name, [format(figures[key], form) if key in figures else "-"
                             for key, (_, form) in COLUMNS.items()]), *notes, sep="\n    ", flush=True)
    print("", *(verdict(name, target, results) for name in results if name in named for target in CASES[name].targets
                if target.times in (None, *results)), sep="\n")
    return 0 if needed == set(results) else 1


if __name__ == "__main__":
    sys.exit(main())
