import dataclasses

import numpy as np
import pytest
from support import POSITION, make_config, scan

from trackd import Snapshot, SnapshotError, Tracker
from trackd.snapshot import migrations
from trackd.snapshot.records import RECORDS

KNOWN = {"known": {"x": {"position": [20, 50], "velocity": [2, 1]}}}
SETTINGS = [
    *({"filter": name} for name in ("ifilter", "cphd", "jpda", "hybrid", "jifi", "forensic")),
    {"filter": "interval", "outputs": ["counts", "associations"]},
    {"filter": "interval-ifilter"},
    {"filter": "jipda", "state": "particles", "particles": 100},
]
SENSORS = dict.fromkeys("ab", POSITION)


def feed():
    rng = np.random.default_rng(0)
    return [
        scan(
            t + k / 3,
            [rng.normal([20 + 2 * t, 50 + t], 1), [150, 150], rng.uniform(0, 200, 2)],
            name,
            pose={"heading": 0},
        )
        for t in range(16)
        for k, name in enumerate("ab")
    ]


def outputs(tracker, scans, live):
    frames = [f for x in scans for f in tracker.push(x, x["t"] if live else None)]
    return [[x.to_message() for x in (f.tracks, f.intensity, *f.smoothed)] for f in frames]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("settings", SETTINGS, ids=lambda x: x["filter"])
def test_a_restored_tracker_goes_on_exactly_as_the_original(settings, live):
    config, scans = make_config(SENSORS, KNOWN, True, **settings), feed()
    first, second = (Tracker(config, smoothed=True, intensity=True) for _ in range(2))
    outputs(first, scans[:19], live)
    snapshot = first.snapshot()
    expected = outputs(first, scans[19:], live)
    second.restore(snapshot.to_bytes())  # made after the original has moved on
    assert outputs(second, scans[19:], live) == expected


def saved():
    tracker = Tracker(make_config(SENSORS, learning=True), smoothed=True, intensity=True)
    for item in feed()[:20]:
        tracker.push(item)
    return tracker.snapshot().to_bytes()


def test_tuning_and_a_new_sensor_keep_the_ids():
    sensors = {"0": POSITION | {"max_range": 50}, **SENSORS}
    tracker = Tracker(make_config(sensors, {"process_noise": 0.2}, True, lag=2))
    tracker.restore(saved())
    frames = [frame for item in feed()[20:] for frame in tracker.push(item)]
    assert frames[-1].tracks.id.tolist() == [1, 2]


def test_a_config_that_does_not_fit_is_named():
    with pytest.raises(
        SnapshotError, match=r"tracker.window was 8 and is now 3.*'b' is gone"
    ) as caught:
        Tracker(make_config(window=3)).restore(saved())
    assert not caught.value.damaged


def test_any_damage_is_noticed():
    data, rng = saved(), np.random.default_rng(0)
    for place in [*range(17, 24), *rng.integers(24, len(data), 20)]:
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]):
            with pytest.raises(SnapshotError) as caught:
                Tracker(make_config(SENSORS)).restore(damaged)
            assert caught.value.damaged


def test_every_field_of_every_record_has_a_stored_name():
    for record in RECORDS.values():
        names = getattr(record.cls, "_fields", None) or [
            field.name for field in dataclasses.fields(record.cls)
        ]
        assert sorted(record.attributes.values()) == sorted(names)


def test_a_snapshot_passes_through_the_migrations_that_are_newer_than_it(monkeypatch):
    def adding(word):
        return lambda state: state | {"steps": [*state.get("steps", []), word]}

    oldest = saved()
    monkeypatch.setattr(migrations, "MIGRATIONS", [*migrations.MIGRATIONS, adding("first")])
    newer = saved()
    migrations.MIGRATIONS.append(adding("second"))
    assert Snapshot.from_bytes(oldest).state["steps"] == ["first", "second"]
    assert Snapshot.from_bytes(newer).state["steps"] == ["second"]
    monkeypatch.undo()
    with pytest.raises(SnapshotError, match="format version") as caught:
        Snapshot.from_bytes(newer)
    assert not caught.value.damaged
