import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import ids, scan, track
from trackd import Scan
from trackd.fitting import fit_config
from trackd.fitting.feeds import given_by
from trackd.fitting.survey import middle_of
from trackd.recordings.findings import Findings

START, VELOCITY = np.random.default_rng(0).uniform(-1, 1, (2, 6, 2)) * [[[900]], [[4]]]


def fitted(messages):
    return fit_config(map(Scan.from_message, messages), Findings(), [])


def seen(t, rng, rows=slice(None)):
    return rng.normal(START + VELOCITY * t, 2)[rows]


def test_small_numbers_are_no_bearings_unless_their_errors_say_so():
    rng = np.random.default_rng(0)
    for sigmas, kind in ((0.05, "position"), ([0.3, 0.005], "range-bearing")):
        scans = [scan(k, rng.normal([[5 + k / 4, 2]], sigmas)) for k in range(80)]
        assert fitted(scans).config.sensors["a"].kind == kind


def test_the_origin_lies_among_places_on_both_sides_of_the_date_line():
    places = np.array([[-17, 179.8], [-17, 179.9], [-17, -179.9], [-17, -179.8]])
    assert abs(middle_of(places)[1]) == pytest.approx(180)


def test_a_quiet_start_is_passed_over():
    rng = np.random.default_rng(0)
    config, notes = fitted(scan(k, seen(k - 300, rng) if k > 300 else []) for k in range(400))
    assert config.sensors["a"].noise == pytest.approx([2, 2], rel=0.2) and "No track" not in str(
        notes
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_shuttle_keeps_its_id_at_each_end_of_its_rail(seed):
    """The fitted motion must carry the turns with learning on, as the config will be run."""
    rng, t = np.random.default_rng(seed), np.arange(500) / 10
    places = np.c_[np.abs(1.3 * t % 14 - 7), np.full(len(t), 20)]
    scans = [scan(at, rng.normal([place], 0.05)) for at, place in zip(t, places, strict=True)]
    assert ids(track(fitted(scans).config, scans)) == {1}


def test_doubled_detections_are_extra_returns_and_not_targets():
    rng = np.random.default_rng(0)
    rows = (seen(k / 10, rng) for k in range(200))
    doubled = (np.vstack([z, rng.normal(z, 2)[rng.random(6) < 0.5]]) for z in rows)
    config = fitted(scan(k / 10, z) for k, z in enumerate(doubled)).config
    assert config.targets.initial_count == 6
    assert config.sensors["a"].extra_returns == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("style", "revisit"), [("sweep", 4), ("targets", 4), ("when-seen", 1), ("scans", None)]
)
def test_each_style_of_reporting_is_recognised_and_said(style, revisit):
    rng = np.random.default_rng(0)
    if style in ("sweep", "targets"):
        gaps = 4 * rng.uniform(0.4, 1.6, (40, 6)) if style == "targets" else np.full((40, 6), 4.0)
        times = sorted(
            (t, k % 6) for k, t in enumerate((gaps.cumsum(axis=0) + rng.uniform(0, 4, 6)).flat)
        )
        scans = [scan(t, seen(t, rng, [k])) for t, k in times]
    else:
        scans = [scan(k, seen(k, rng)) for k in range(120) if style == "scans" or not 50 < k < 70]
    config, notes = fitted(scans)
    sensor = config.sensors["a"]
    assert (sensor.reports, sensor.revisit, config.tracker.period) == (
        style,
        revisit and pytest.approx(revisit, rel=0.15),
        1,
    )
    assert (style in str(notes)) == (style != "scans")


def test_score_and_plot_read_all_that_replay_writes(trackd, tmp_path):
    recording = Path(__file__).parents[2] / "examples/sources/ais/messages.jsonl"
    trackd(
        "replay",
        recording,
        "--out",
        truth := tmp_path / "t.csv",
        "--intensity",
        tmp_path / "i.jsonl",
    )
    for name in ("a.jsonl", "a.geojson", "a.csv.gz", "a.geojson.gz"):
        trackd("replay", recording, "--out", tmp_path / name)
        assert json.loads(trackd("score", truth, tmp_path / name, "--cutoff", 1).out)["idf1"] == 1
    for name in ("a.geojson", "i.jsonl"):
        assert trackd("plot", tmp_path / name, "--out", tmp_path / "p.png").status == 0


def test_replay_writes_all_events(trackd, tmp_path):
    recording = Path(__file__).parents[2] / "examples/sources/presence-radar/messages.jsonl"
    done = trackd("replay", recording, "--events", "-")
    assert [json.loads(x)["event"] for x in done.out.splitlines()] == [
        "track_confirmed",
        "line_crossed",
        "zone_entered",
    ]


def test_a_target_that_paces_up_and_down_keeps_one_track():
    rng = np.random.default_rng(3)
    scans = [scan(k / 5, rng.normal([[20, abs(k % 80 - 40) / 2]], 0.1)) for k in range(400)]
    frames = track(fitted(scans).config, scans)
    assert len({number for frame in frames for number in frame.tracks.id}) == 1


@pytest.mark.parametrize(("scans", "step"), [(6, 1), (15, 1), (15, 0)])
def test_a_first_file_of_few_rows_without_noise_gives_its_tracks(scans, step):
    messages = [scan(t, [[step * t, 0], [step * t, 10]]) for t in range(scans)]
    frames = track(fitted(messages).config, messages)
    assert [frame.tracks.id.tolist() for frame in frames[1:]] == [[1, 2]] * (scans - 1)


def test_diffusion_is_told_from_straight_motion_and_measured():
    rng = np.random.default_rng(0)
    paths = START + rng.normal(0, 3, (80, 6, 2)).cumsum(axis=0)
    config, notes = fitted(scan(t, rng.normal(x, 1)) for t, x in enumerate(paths))
    assert (config.targets.motion, "diffuse" in str(notes)) == ("walk", True)
    assert config.targets.diffusion == pytest.approx(4.5, rel=0.2)
    assert not config.targets.divides


def test_targets_that_stand_still_are_not_taken_to_diffuse():
    rng = np.random.default_rng(0)
    assert fitted(scan(t, rng.normal(START, 2)) for t in range(60)).config.targets.motion == "cv"


def test_division_is_recognised_with_its_rate():
    rng, scans = np.random.default_rng(0), []
    cells = rng.uniform(0, 900, (20, 2))
    for t in range(70):
        dividing = rng.random(len(cells)) < 0.02
        jumps = rng.normal(0, 2, cells.shape)[dividing]
        cells = np.vstack([cells[~dividing], cells[dividing] + jumps, cells[dividing] - jumps])
        scans.append(scan(t, cells := cells + rng.normal(0, 1.5, cells.shape)))
    config, notes = fitted(scans)
    assert (config.targets.divides, "divide" in str(notes)) == (True, True)
    assert config.targets.spawn_rate == pytest.approx(0.02, rel=0.5)


def test_an_image_ends_where_boxes_are_cut_off():
    boxes = [[1000 + 8 * k, 100, min(1120 + 8 * k, 1242), 200 + k] for k in range(25)]
    config = fitted(scan(k / 10, [box]) for k, box in enumerate(boxes)).config
    assert config.sensors["a"].image == [1242, 720]


def test_the_swerving_of_insects_is_not_taken_for_noise():
    rng, scans = np.random.default_rng(0), []
    place, velocity = rng.uniform(0, 300, (12, 3)), np.zeros((12, 3))
    for t in range(100):
        velocity = 0.9 * velocity + rng.normal(0, 0.8, velocity.shape)
        scans.append(scan(t, rng.normal(place := place + velocity, 0.1)))
    config = fitted(scans).config
    assert max(config.sensors["a"].noise) < 0.4
    assert config.targets.process_noise == pytest.approx(0.64, rel=0.4)


def test_sources_are_tried_in_the_order_in_which_they_were_set():
    sensors = {name: {"source": {"when": "kind"}} for name in "hdbfagce"}
    assert list(given_by({"sensors": sensors}, {}).sources) == list("hdbfagce")
