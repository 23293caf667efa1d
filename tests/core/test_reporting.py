import numpy as np
import pytest
from support import POSITION, ids, make_config, scan, track


@pytest.mark.parametrize(
    "settings",
    [{}, {"filter": "ifilter"}, {"filter": "jifi"}, {"filter": "jipda", "state": "particles"}],
)
def test_a_track_carries_the_times_of_its_first_and_its_newest_detection(settings):
    seen = [t for t in range(4, 20) if t != 15]
    scans = [scan(100 + t, [[50 + t, 50]] * (t in seen)) for t in range(20)]
    frames = track(make_config(targets={"highlights": 1}, **settings), scans, smoothed=True)
    for tracks in (f.tracks for f in frames[14:]), [x for f in frames for x in f.smoothed][14:]:
        times = [[x.extras[key][0] - 100 for key in ("first_seen", "last_seen")] for x in tracks]
        assert times == [[4, t] for t in (14, 14, 16, 17, 18, 19)]


def test_the_velocitys_covariance_comes_on_request():
    known = {"x": {"position": [50, 50], "velocity_sigma": 3}}
    config = make_config(targets={"known": known}, filter="jpda", outputs=["velocity_covariance"])
    (found,) = track(config, [scan(0, []), scan(2, [])])[1].tracks.to_message()["tracks"]
    np.testing.assert_allclose(found["velocity_covariance"], (9 + 0.05 * 2) * np.eye(2))


@pytest.mark.parametrize(("settings", "coasted"), [({}, 8), ({"coast": 2}, 2)])
def test_a_track_that_has_left_all_coverage_is_soon_left_out_and_returns_under_its_id(
    settings, coasted
):
    config = make_config({"a": POSITION | {"max_range": 20}}, {"process_noise": 1e-4}, **settings)
    sites = [[100, 100] if t < 10 or t >= 30 else [30, 30] for t in range(35)]
    scans = [scan(t, [[5, 0]] * (x[0] == 100), pose={"position": x}) for t, x in enumerate(sites)]
    shown = [frame.tracks.id.tolist() for frame in track(config, scans)]
    assert shown[9:] == [[1]] * (1 + coasted) + [[]] * (20 - coasted) + [[1]] * 5


@pytest.mark.parametrize("seed", range(4))
def test_an_id_passes_to_the_tree_that_wins_at_a_sharp_corner(seed):
    path = [[min(t, 20) + 1, max(t - 20, 0)] for t in range(30)]
    sensor = {"kind": "position", "noise": [0.017] * 2, "false_alarms": 0.1}
    targets = {"motion": "imm", "process_noise": 0.2, "speed": 0.8, "birth_rate": 0.03}
    config = make_config({"a": sensor}, targets, True, region=[[0, 22], [-1, 20]])
    z = np.random.default_rng(seed).normal(path, 0.02)
    assert ids(track(config, [scan(t, [row]) for t, row in enumerate(z)])) == {1}
