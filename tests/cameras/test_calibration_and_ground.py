import numpy as np
import pytest

from tests.support import scan, track
from trackd import ConfigError, Scan, Tracker
from trackd.config import parse_config
from trackd.evaluation import score, simulate
from trackd.evaluation.filming import CameraView, projection
from trackd.intake.sensors import Sensors
from trackd.measurement.places import in_the_world
from trackd.sensors.calibration import from_ground_points, from_projection

IMAGE = [1280, 720]
OBLIQUE = projection((3, -4, 4), (5, 4), 900, IMAGE)
OVERHEAD = projection((5, 3.9, 6), (5, 4), 600, IMAGE)


def cameras(sensors, **tracker):
    tables = {name: {"kind": "box", "image": IMAGE, **keys} for name, keys in sensors.items()}
    return parse_config({"tracker": {"period": 0.2, **tracker}, "sensors": tables})


def pixels(matrix, points):
    seen = np.column_stack([points, np.ones(len(points))]) @ np.transpose(matrix)
    return seen[:, :2] / seen[:, 2:]


def boxes_of(config, places, name="a"):
    return CameraView(config.sensors[name], None).boxes(np.array(places, float))[0]


def placed(config, boxes):
    prepared = Sensors(config).prepare(Scan("a", 0.0, np.array(boxes)))
    order = prepared.detections.rows.argsort()
    return in_the_world(prepared.observation, order)[:, :2], prepared


def test_four_ground_points_give_the_whole_projection():
    ground = np.array([[2, 2, 0], [8, 2, 0], [9, 9, 0], [1, 8, 0]], float)
    found = from_ground_points(np.column_stack([pixels(OBLIQUE, ground), ground[:, :2]]), IMAGE)
    np.testing.assert_allclose(
        found.projection, from_projection(OBLIQUE, IMAGE).projection, atol=0.5
    )
    np.testing.assert_allclose(found.site, [3, -4], atol=1e-2)


def test_the_scale_and_sign_of_a_projection_do_not_matter():
    found = from_projection(-0.01 * np.array(OBLIQUE), IMAGE)
    np.testing.assert_allclose(found.projection, from_projection(OBLIQUE, IMAGE).projection)


def test_the_footprint_is_the_image_on_the_ground():
    corners = Sensors(cameras({"a": {"projection": OVERHEAD}})).grounds()[0]
    seen = pixels(OVERHEAD, np.pad(corners, ((0, 0), (0, 1))))
    np.testing.assert_allclose(seen, [[0, 720], [1280, 720], [1280, 0], [0, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            {"ground_points": [[0, 0, 0, 0], [9, 9, 1, 1], [18, 18, 2, 2], [0, 50, 0, 3]]},
            "one line",
        ),
        ({"ground_points": [[0, 0, 0, 0]] * 4}, "one line"),
        (
            {
                "ground_points": [
                    [0, 700, 0, 0],
                    [999, 700, 4, 0],
                    [300, 300, 4, 4],
                    [700, 300, 0, 4],
                ]
            },
            "swapped",
        ),
        ({"projection": [[1, 0, 0, 0], [2, 0, 0, 0], [0, 0, 1, 1]]}, "singular"),
        ({"projection": np.multiply(OBLIQUE, [1, 1, -1, 1]).tolist()}, "not above the ground"),
        ({"projection": OBLIQUE, "ground_points": [[0, 0, 0, 0]] * 4}, "either"),
    ],
)
def test_a_degenerate_calibration_is_refused_with_the_reason(keys, reason):
    with pytest.raises(ConfigError, match=reason):
        cameras({"a": keys})


def test_an_uncalibrated_camera_cannot_be_fused():
    with pytest.raises(ConfigError, match=r"sensors\.b\.projection"):
        cameras({"a": {"projection": OBLIQUE}, "b": {}})


@pytest.mark.parametrize("matrix", [OBLIQUE, OVERHEAD])
def test_a_box_is_placed_where_its_target_stands(matrix):
    config, places = cameras({"a": {"projection": matrix}}), [[5, 4.2], [7.5, 3], [2.5, 5]]
    np.testing.assert_allclose(placed(config, boxes_of(config, places))[0], places, atol=0.2)


def test_a_box_cut_off_at_the_feet_is_placed_by_its_head():
    config = cameras({"a": {"projection": OBLIQUE}})
    whole = boxes_of(config, [[3.6, -1.3]])
    assert whole[0, 3] > 900
    found, prepared = placed(config, whole.clip(0, [1280, 720, 1280, 720]))
    np.testing.assert_allclose(found, [[3.6, -1.3]], atol=0.3)
    assert prepared.observation.noise[0, 0, 0] > placed(config, whole)[1].observation.noise[0, 0, 0]


def test_the_covariance_is_that_of_noisy_boxes():
    config = cameras({"a": {"projection": OBLIQUE, "noise": [4.0] * 4}})
    noisy = np.random.default_rng(0).normal(boxes_of(config, [[8, 14]]), 4, (2000, 4))
    seen = placed(config, noisy)[1].observation
    floor = 0.03**2 * np.array([1, 1 / seen.z[0, 0] ** 2])
    np.testing.assert_allclose(
        np.median(seen.noise, axis=0).diagonal(), seen.z.var(axis=0) + floor, rtol=0.2
    )


def test_a_pose_moves_the_calibrated_world():
    config = cameras(
        {"a": {"projection": OBLIQUE, "position": [100, 0], "heading": 90, "angle_unit": "degrees"}}
    )
    np.testing.assert_allclose(placed(config, boxes_of(config, [[5, 4]]))[0], [[96, 5]], atol=0.2)


def test_a_camera_says_nothing_of_ground_that_it_does_not_see():
    config = cameras({"a": {"projection": OBLIQUE}})
    seen = placed(config, boxes_of(config, [[5, 4]]))[1].belief.falloff
    assert seen(np.array([[5.0, 4], [3.1, -3.6], [-9, 4], [3, -9]])).round(2).tolist() == [
        1,
        0,
        0,
        0,
    ]


def run(simulation, config, names):
    scans, truth = zip(*simulation.frames(), strict=True)
    tracker = Tracker(config)
    frames = [f for own in scans for x in own if x.sensor in names for f in tracker.push(x)]
    return score(truth, (x.tracks.to_message() for x in frames + tracker.flush()), 1), tracker


def test_cameras_and_a_radar_together_beat_either_alone():
    simulation, error = simulate("plaza", seed=1, frames=120), {}
    tables = simulation.config.model_dump(exclude_unset=True)
    for kinds in ("box", "range-bearing", "box range-bearing"):
        sensors = {name: x for name, x in tables["sensors"].items() if x["kind"] in kinds.split()}
        error[kinds] = run(simulation, parse_config(tables | {"sensors": sensors}), sensors)[0][
            "gospa"
        ]
    assert error["box range-bearing"] < 0.9 * min(error["box"], error["range-bearing"])


def test_a_small_error_of_calibration_is_corrected_and_the_boxes_are_learned():
    simulation = simulate("plaza", seed=2)
    tables = simulation.config.model_dump(exclude_unset=True)
    shifted = ["sensors.camera-east.position=[0, 0.3]", "sensors.radar.reference=true"]
    learned = run(simulation, parse_config(tables, shifted), tables["sensors"])[1].learned
    assert learned["camera-east"]["y_bias"] == pytest.approx(-0.3, abs=0.12)
    assert learned["camera-south"]["target_height"] == pytest.approx(1.75, abs=0.1)
    assert learned["camera-south"]["half_hidden_detection"] < 0.9


@pytest.mark.parametrize("noise", [0.005, 0.06])
def test_the_noise_of_boxes_is_learned(noise):
    config, rng = cameras({"a": {"projection": OBLIQUE}}), np.random.default_rng(0)
    tracker = Tracker(config)
    for k in range(200):
        exact = boxes_of(config, np.array([[3, 10], [7, 13], [11, 10]]) + np.array([0, 0.01 * k]))
        tracker.push(scan(k / 5, rng.normal(exact, noise * (exact[:, 3:] - exact[:, 1:2]))))
    assert tracker.learned["a"]["box_noise"] == pytest.approx(noise, rel=0.5)


def test_boxes_above_the_horizon_are_named_as_the_cause_of_no_tracks():
    config = cameras({"a": {"projection": projection((0, 0, 2), (0, 30), 900, IMAGE)}})
    frames = track(
        config, [scan(k / 5, [[x, 20, x + 30, 90] for x in (100, 500, 900)]) for k in range(99)]
    )
    assert "sensors.a.projection" in [e.fields.get("key") for f in frames for e in f.events]
