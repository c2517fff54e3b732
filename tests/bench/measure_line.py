"""How many good readings pollgate gets from a slow line, beside a plain client on an equal line at the same time."""
import json
import time
from collections import Counter
from contextlib import closing

from measure import Figures
from rig import Failure, Rig, check_running
from slow_line import BLOCK_SIZE, TIMEOUT_SECONDS, Kind, Line, PlainClient

# One lost request costs a whole second, so a short watch would be decided by where it happens to end.
TIMES_LONGER = 4

KINDS = [kind for scheme in ("rtu+tcp", "tcp") for units in (1, 8)
         for kind in (Kind(scheme, units), Kind(scheme, units, all_zero=True),
                      Kind(scheme, units, lose_every=101), Kind(scheme, units, lose_every=31))]


def new_line(rig: Rig, kind: Kind) -> int:
    return rig.enter_context(closing(Line(kind))).port


def device_table(number: int, kind: Kind, port: int) -> str:
    """A block's first tag gives a sample for each reading, and its last tag makes the request as long as the block."""
    tags = "".join(f'{{ name = "first{address}", address = "hr:{address}", publish = "always" }},\n'
                   f'{{ name = "last{address}", address = "hr:{address + BLOCK_SIZE - 1}" }},\n'
                   for address in kind.addresses())
    return (f'[[device]]\nname = "{number}-{{n}}"\nurl = "{kind.scheme}://127.0.0.1:{port}"\n'
            f'unit_id = {kind.unit_ids()}\npoll = "10ms"\ntimeout = "{TIMEOUT_SECONDS}s"\nmax_gap = {BLOCK_SIZE}\n'
            f'tag = [\n{tags}]\n')


def count_samples(log: list[str]) -> tuple[Counter[Kind], Counter[Kind]]:
    """Gives the good readings of blocks, and the samples of any tag that were not good."""
    good: Counter[Kind] = Counter()
    not_good: Counter[Kind] = Counter()
    for entry in map(json.loads, log):
        if "tag" not in entry or not entry["message"].startswith(entry["tag"] + " = "):
            continue
        kind = KINDS[int(entry["tag"].partition("-")[0])]
        if entry["quality"] != "good":
            not_good[kind] += 1
        elif "/first" in entry["tag"]:
            good[kind] += 1
    return good, not_good


def whole_lines(rig: Rig) -> list[str]:
    return rig.log.read_text(errors="replace").split("\n")[:-1]


def slow_lines(rig: Rig, seconds: float) -> Figures:
    """All kinds of line run at once, since each of them mostly waits."""
    rig.config.write_text(
        f'[gateway]\nname = "bench"\nstate_dir = "state"\ndriver = "{rig.setup.driver}"\n[log]\nformat = "json"\n'
        + "".join(device_table(number, kind, new_line(rig, kind)) for number, kind in enumerate(KINDS)))
    clients = {kind: rig.enter_context(closing(PlainClient(kind, new_line(rig, kind)))) for kind in KINDS}
    daemon = rig.start(rig.build / "pollgate", "run", "-c", rig.config)
    time.sleep(min(seconds, 8))
    check_running(daemon)

    skipped, before = len(whole_lines(rig)), {kind: client.readings for kind, client in clients.items()}
    time.sleep(TIMES_LONGER * seconds)
    plain = {kind: client.readings - before[kind] for kind, client in clients.items()}
    good, not_good = count_samples(whole_lines(rig)[skipped:])
    check_running(daemon)
    if not good or 0 in plain.values():
        raise Failure("nothing was read")

    shares = {kind: 100 * good[kind] / plain[kind] for kind in KINDS}
    rig.notes += [f"{kind!s:33}{good[kind]:5} good readings, {shares[kind]:3.0f}% of a plain client's {plain[kind]:4}; "
                  f"{not_good[kind]} samples not good" for kind in KINDS]
    return {"of_plain": min(shares.values()), "not_good": not_good.total(), "delivered": good.total()}
