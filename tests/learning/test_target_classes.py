"""Each class of targets has its own learned model, and the filter uses it."""

import numpy as np
import pytest
from support import POSITION, constant_velocity, make_config, scan

from trackd import Scan, Tracker
from trackd.intake.sensors import Sensors
from trackd.marks.label import Label
from trackd.motion.imm import build_motion

KINDS = {"barge": (0.05, 1.0, 0.1), "skiff": (20.0, 12.0, 0.3)}  # process noise, speed, birth rate
TARGETS = {"process_noise": 1, "speed": 5, "birth_rate": 0.4}
SENSOR = {"a": POSITION | {"false_alarms": 0.1}}
CONFIG = make_config(SENSOR, TARGETS, learning=True, region=[[-3e4, 3e4]] * 2)


@pytest.fixture(scope="module")
def harbour():
    rng, tracker, boats, frames = np.random.default_rng(1), Tracker(CONFIG), [], []
    for t in range(300):
        for name, (_, speed, rate) in KINDS.items():
            for _ in range(rng.poisson(rate)):
                boats.append(
                    (name, t, np.append(rng.uniform(-2e4, 2e4, 2), rng.normal(0, speed, 2)))
                )
        boats = [boat for boat in boats if t < boat[1] + 40]
        for name, _, state in boats:
            move, noise = constant_velocity(1, KINDS[name][0])
            state[:] = rng.multivariate_normal(move @ state, noise)
        z = [rng.normal(state[:2], 1) for *_, state in boats]
        frames += tracker.push(scan(t, z, **{"class": [name for name, *_ in boats]}))
    return tracker, frames


@pytest.mark.parametrize("name", KINDS)
def test_each_class_has_its_own_figures(harbour, name):
    (noise, speed, rate), figures = KINDS[name], harbour[0].learned_targets[name]
    assert 0.5 < figures["process_noise"] / noise < 2
    assert figures["speed"] == pytest.approx(np.sqrt(speed**2 + 12 * noise), rel=0.35)
    assert figures["birth_rate"] == pytest.approx(rate, rel=0.45)


def test_the_tracks_of_a_calm_class_are_smoothed_more(harbour):
    tracks = [x for frame in harbour[1][-20:] for x in frame.tracks.to_message()["tracks"]]
    barge, skiff = (
        np.median([x["covariance"][0][0] for x in tracks if x["class"] == name]) for name in KINDS
    )
    assert barge < 0.74 < 0.92 < skiff  # in the steady state, a process noise of 1 gives 0.76


def test_classes_go_on_from_a_checkpoint(harbour):
    restored = Tracker(CONFIG)
    restored.restore(harbour[0].snapshot().to_bytes())
    assert restored.learned_targets == harbour[0].learned_targets


def test_a_label_speaks_for_a_birth_by_its_share_of_births_against_its_background():
    mark, message = Label(CONFIG, build_motion(CONFIG)), scan(0, [[0, 0], [1, 1], [2, 2]])
    made = Sensors(CONFIG).prepare(Scan.from_message(message | {"class": ["a", "b", None]}))
    mark.restore({"names": ["a", "b"], "chance": np.ones((1, 3))})
    made = made._replace(targets=made.targets._replace(born={"a": 15.0}))
    assert mark.birth_ratios(made) == pytest.approx([(15 * 3 + 5) / 20, 5 / 20, 1])
