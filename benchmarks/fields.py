"""The README's table of real recordings, each beside its best peer, from the stored figures."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.page import figure, replace_block, table


class Score(NamedTuple):
    name: str
    key: str  # in a section's figures
    sign: int = 1  # -1 if lower is better


_HOTA, _IDF1 = Score("HOTA", "HOTA"), Score("IDF1", "idf1")
_GOSPA = Score("GOSPA, m", "gospa", sign=-1)
_FIELDS = {  # by section: its score, and the title of each recording that is shown
    "cameras": (
        _HOTA,
        {
            "MOT17": "Pedestrians (MOT17)",
            "MOT17 at 5 Hz": "The same at a sixth of the frames",
            "KITTI cars": "Cars, from a moving car (KITTI)",
            "DanceTrack": "Dancers (DanceTrack)",
            "SportsMOT": "Basketball (SportsMOT)",
            "wildtrack-rough": "Seven cameras, with simulated faults (WILDTRACK)",
        },
    ),
    "linking": (
        _IDF1,
        {"cells-c2c12": "Dividing cells", "fish": "A school of fish, with simulated faults"},
    ),
    "plain": (
        _GOSPA,
        {
            "bcn-radar": "An airport's air radar",
            "bcn-surface": "Its surface radar",
            "opensky-adsb": "Aircraft by ADS-B, without their identities",
            "solent-ais": "Ships by AIS, without their identities",
            "mmwave-one": "One walker in a mmWave radar's cloud",
            "mmwave-three": "Three such walkers, overlaid",
        },
    ),
}


def _lines(rows: list[dict[str, Any]], score: Score, titles: dict[str, str]) -> Iterator[list[str]]:
    """The better of trackd and its best peer is bold."""
    for recording, title in titles.items():
        scores = {x["tracker"]: x[score.key] for x in rows if x["data"] == recording}
        peers = [name for name in scores if not name.startswith("trackd")]
        ours = figure(scores["trackd"])
        if not peers:
            yield [title, score.name, "None was run", "", ours]
            continue
        best = max(peers, key=lambda name: score.sign * scores[name])
        theirs = figure(scores[best])
        if score.sign * scores[best] > score.sign * scores["trackd"]:
            yield [title, score.name, best, f"**{theirs}**", ours]
        else:
            yield [title, score.name, best, theirs, f"**{ours}**"]


def with_fields(readme: str, results: Path) -> str:
    lines: list[list[str]] = []
    for section, (score, titles) in _FIELDS.items():
        rows = json.loads((results / f"{section}.json").read_text())["figures"]
        lines += _lines(rows, score, titles)
    header = ["Recording", "Score", "Best peer", "Its score", "trackd's"]
    return replace_block(readme, "fields", table(header, lines, labels=3))
