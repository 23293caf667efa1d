import json
from pathlib import Path

import msgpack
import pytest

from trackd import ConfigError, Scan, ScanRejected, Tracker, load_config
from trackd.config import parse_config
from trackd.config.writing import config_text
from trackd.errors import InputError
from trackd.fitting.feeds import from_recording
from trackd.recordings import read_recording
from trackd.service.topics import Routes, Topics
from trackd.sources.payloads import Arrival, Payloads

EXAMPLES = sorted((Path(__file__).parents[2] / "examples/sources").glob("*/"))
SOURCE = {"t": "at", "time_unit": "ms", "rows": "found", "z": ["p.x", "p.y"], "scale": [0.5, 2]}


def configured(**sources):
    sensors = {
        n: {"kind": "position", "noise": [1, 1], "max_range": 99, "source": x}
        for n, x in sources.items()
    }
    return parse_config({"tracker": {"period": 1}, "sensors": sensors})


def read(message, source=SOURCE, foreign=True, dumps=lambda x: json.dumps(x).encode()):
    return Payloads(configured(a=source).sensors).read(
        Arrival("a", dumps(message), 7.0, False, foreign)
    )


def test_a_message_becomes_a_scan():
    rows = [{"p": {"x": 4, "y": "3"}, "s": 0.5, "c": 2.0, "n": "k"}, {"p": {"x": 0, "y": 1}}]
    (scan,) = read({"at": 1500, "found": rows}, SOURCE | {"score": "s", "class": "c", "id": "n"})
    assert scan.to_message() == {
        "sensor": "a",
        "t": 1.5,
        "z": [[2, 6], [0, 2]],
        "score": [0.5, 0.5],
        "class": [2, None],
        "ids": ["k", None],
    }


def test_defaults_are_the_arrival_one_row_and_an_empty_list():
    assert read({"x": 1, "y": 2}, {"z": ["x", "y"]})[0].to_message() == {
        "sensor": "a",
        "t": 7,
        "z": [[1, 2]],
    }
    assert not len(read({"at": 1})[0].z)
    assert read([[1, 2]], {"rows": "@", "z": ["[0]", "[1]"]}, dumps=msgpack.packb)[
        0
    ].z.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ({"when": 1}, "source.t = 'at' found nothing among the fields when"),
        ({"at": "soon"}, "source.t = 'at' found 'soon'"),
        ({"at": 1, "found": 3}, "source.rows = 'found' found 3; it must be a list"),
        ({"at": 1, "found": [{"p": {"x": True}}]}, "source.z[0] = 'p.x' found True"),
    ],
)
def test_a_misfit_names_the_key_and_what_was_found(message, said):
    (error,) = read(message)
    assert isinstance(error, ScanRejected) and said in str(error)


def test_when_passes_over_and_trackds_own_form_is_still_read_on_its_topic():
    assert read({"at": 1, "who": "b"}, SOURCE | {"when": "who == 'a'"}) == []
    own = {"t": 2000, "z": [[1, 1]]}
    assert read(own, foreign=False)[0].t == 2000
    assert read(own, {"time_unit": "ms"}, foreign=False)[0].t == 2
    assert read(own | {"format": "trackd-scans"}, {"time_unit": "ms"}, foreign=False)[0].t == 2000


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ({"rows": "a[", "z": ["x", "y"]}, "not JMESPath"),
        ({"z": ["x"]}, r"a row is \[x, y\]"),
        ({"topic": "a/#/b"}, "wildcard"),
        ({"topic": "trackd/tracks"}, "own outputs"),
        ({"clas": "c"}, "did you mean 'class'"),
    ],
)
def test_a_bad_source_is_refused(source, said):
    with pytest.raises(ConfigError, match=said):
        configured(a=source)


def test_subscriptions_neither_overlap_nor_loop():
    routes = Routes(Topics("trackd"), configured(a={"topic": "#"}, b={"topic": "x/+"}).sensors)
    assert routes.filters == ["#"]
    assert routes.of("x/1") == [("a", True), ("b", True)] and routes.of("x") == [("a", True)]
    assert routes.of("trackd/scans/b") == [("b", False)]
    assert [routes.of(f"trackd/{x}") for x in ("tracks", "events", "status", "zones/z")] == [[]] * 4


def test_a_file_of_two_sources_needs_when(tmp_path):
    (path := tmp_path / "f").write_text('{"at": 1, "who": "b"}\n{"at": 2, "who": "c"}\n')
    with pytest.raises(InputError, match=r"source\.when must say"):
        list(read_recording(path, configured(a=SOURCE, b=SOURCE)))
    items = read_recording(
        path, configured(**{n: SOURCE | {"when": f"who == '{n}'"} for n in "ab"})
    )
    assert [x.sensor for x in items] == ["b"] and items.findings.passed_over.total() == 1


def one_track(path, config):
    tracker, scans = Tracker(config), list(read_recording(path, config))
    assert all(isinstance(x, Scan) for x in scans)
    frames = [frame for scan in scans for frame in tracker.push(scan)] + tracker.flush()
    assert {i for frame in frames for i in frame.tracks.id.tolist()} == {1} and len(
        frames[-1].tracks
    )
    return scans


@pytest.mark.parametrize("folder", EXAMPLES, ids=lambda x: x.name)
def test_each_example_gives_its_track_and_init_finds_the_same_rows(folder, tmp_path):
    path = folder / "messages.jsonl"
    wanted = one_track(path, load_config(folder / "trackd.toml"))
    (tmp_path / "c.toml").write_text(config_text(from_recording(path, "auto", []).config, ""))
    found = one_track(path, load_config(tmp_path / "c.toml"))
    assert [x.z.tolist() for x in found] == [x.z.tolist() for x in wanted]
    assert folder.name == "presence-radar" or [x.t for x in found] == [x.t for x in wanted]
