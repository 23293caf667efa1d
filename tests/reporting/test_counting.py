import numpy as np
import pytest

from tests.support import scan
from trackd import Tracker
from trackd.config import parse_config

CONFIG = parse_config(
    {
        "tracker": {"period": 0.1, "region": [[-10, 10], [-10, 10]]},
        "targets": {"process_noise": 0.5, "speed": 1, "birth_rate": 0.05},
        "sensors": {"a": {"kind": "position", "noise": [0.1, 0.1], "false_alarms": 0.1}},
        "zones": {"room": {"polygon": [[0, -2], [4, -2], [4, 2], [0, 2]], "count": True}},
        "lines": {"door": {"points": [[0, -2], [0, 2]]}},
    }
)


def walk(xs, y=0, seed=0, start=0):
    rng = np.random.default_rng(seed)
    return [
        scan((start + k) / 10, [] if x is None else rng.normal([[x, y]], 0.1))
        for k, x in enumerate(xs)
    ]


def counted(scans, tracker=None):
    tracker = tracker or Tracker(CONFIG)
    frames = [frame for x in scans for frame in tracker.push(x)]
    return [e.to_message() for f in frames for e in f.events if e.kind.startswith(("zone", "line"))]


@pytest.mark.parametrize("seed", range(5))
def test_a_target_that_dithers_on_the_border_counts_once(seed):
    xs = [*np.arange(-3, 0, 0.05), *0.1 * np.sin(np.arange(200) / 5), *np.arange(0, 6, 0.05)]
    events = counted(walk(xs, seed=seed))
    assert [x["event"] for x in events] == ["zone_entered", "line_crossed", "zone_left"]
    assert events[1]["direction"] == "right" and events[2]["seconds"] == pytest.approx(28, abs=1)


def test_both_directions_count_and_passing_the_end_does_not():
    there_and_back = 3 * np.sin(np.arange(-30, 100) / 20)
    assert [x.get("direction") for x in counted(walk(there_and_back)) if "line" in x] == [
        "right",
        "left",
    ]
    assert counted(walk(there_and_back, y=3)) == []


def test_a_track_that_vanishes_leaves_its_zone():
    tracker = Tracker(CONFIG)
    assert [x["event"] for x in counted(walk([2] * 30 + [None] * 40), tracker)] == [
        "zone_entered",
        "zone_left",
    ]
    assert tracker.counts["zones"] == {"room": {"occupancy": 0, "entries": 1}}


def test_counts_survive_a_restart():
    scans, first, second = walk(np.arange(-3, 6, 0.05)), Tracker(CONFIG), Tracker(CONFIG)
    events = counted(scans[:100], first)
    second.restore(first.snapshot().to_bytes())
    assert second.counts == {
        "zones": {"room": {"occupancy": 1, "entries": 1}},
        "lines": {"door": {"right": 1, "left": 0}},
    }
    assert events + counted(scans[100:], second) == counted(scans)
