"""The benchmark runs, and would notice a lost or misplaced value. Its figures are not judged here."""
import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import POLLGATE, ROOT, eventually

BUILD = Path(POLLGATE).parent


@pytest.mark.parametrize("case", ["idle", "pipeline", "share", "share-cache", "outputs-100", "line"])
def test_a_case_runs_and_accounts_for_its_values(case):
    done = subprocess.run([sys.executable, "-B", ROOT / "tests/bench/bench.py", "--build", BUILD, "--seconds", "3",
                           case], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    row = next(line.split() for line in done.stdout.splitlines() if line.startswith(case))
    assert int(row[-1].replace(",", "")) > 100


def test_the_subscriber_tells_repeats_gaps_and_wrong_values_apart(broker, observer):
    with subprocess.Popen([BUILD / "tests/bench/bench_subscriber", str(broker.port), "1"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, text=True) as subscriber:
        subscriber.stdout.readline()
        # Register 1 of device 0 goes 103, 113, 123 and so on.
        for value, code in [(103, 192), (113, 192), (113, 192), (133, 192), (206, 192), (143, 68)]:
            sample = {"value": value, "code": code, "time": "2026-01-01T00:00:00.000Z"}
            observer.publish("bench/tag/d0/t1", json.dumps(sample, separators=(",", ":")))

        def counts():
            print(file=subscriber.stdin, flush=True)
            return json.loads(subscriber.stdout.readline())
        eventually(lambda: counts()["not_good"] == 1)
        assert counts().items() >= {"values": 5, "changes": 3, "gaps": 1, "wrong": 1}.items()
