"""The trackers that trackd is compared with. Their packages load only when one is run."""

import json
import pkgutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.peers.base import Driver, Estimate, Settings, inside
from trackd import Config, Scan

TUNED = Path(__file__).with_name("tuned.json")


class Peer(NamedTuple):
    title: str
    driver: str  # module:class, within this package
    choices: Mapping[str, Sequence[float]]  # of each threshold, in order
    doubts: Sequence[float]  # choices of `max_doubt`, which only filters the output


_M_OF_N = {
    "hits": (2, 3, 4, 5, 6),
    "misses": (2, 3, 4, 6, 9),
    "candidate_misses": (1, 2, 3, 4),
    "gate": (3, 4, 5, 6),
    "candidate_gate": (2.5, 3, 4),
}
_PHD = {
    "confirm": (0.3, 0.5, 0.7, 0.85, 0.95),
    "merge": (4, 9, 16, 25),
    "gate": (3, 4, 5, 6),
    "prune": (1e-4, 4e-4),
}
_NORFAIR = {
    "gate": (2, 3, 4, 5, 6, 8, 10, 13, 17),
    "delay": (1, 2, 3, 4, 6, 8),
    "reserve": (1, 2, 4, 8, 12),
}
PEERS = {
    "gnn": Peer("Stone Soup GNN", "soup_tracks:Gnn", _M_OF_N, range(9)),
    "jpda": Peer("Stone Soup JPDA", "soup_tracks:Jpda", _M_OF_N, range(9)),
    "gmphd": Peer("Stone Soup GM-PHD", "soup_phd:GmPhd", _PHD, (0.3, 0.6, 1, 1.5, 2, 2.5, 3)),
    "norfair": Peer("Norfair", "norfair_points:Norfair", _NORFAIR, range(12)),
}


class PeerFrame(NamedTuple):
    t: float
    estimates: list[Estimate]  # those inside the region
    seconds: float  # of CPU

    def message(self, max_doubt: float) -> dict[str, Any]:
        shown = [one._asdict() for one in self.estimates if one.doubt <= max_doubt]
        return {"t": self.t, "tracks": shown}


def tuned(scene: str, peer: str) -> Settings:
    """The thresholds that `python -m benchmarks.tune` chose."""
    settings: Settings = json.loads(TUNED.read_text())[scene][peer]
    return settings


def run_peer(
    peer: str, config: Config, settings: Settings, frames: Iterable[list[Scan]]
) -> Iterator[PeerFrame]:
    driver: Driver = pkgutil.resolve_name(f"{__name__}.{PEERS[peer].driver}")(config, settings)
    for scans in frames:
        prepared = [driver.prepare(scan) for scan in scans]
        started = time.process_time()
        for scan in prepared:
            driver.step(scan)
        seconds, t = time.process_time() - started, scans[-1].t
        yield PeerFrame(t, [e for e in driver.estimates(t) if inside(config, e.position)], seconds)
