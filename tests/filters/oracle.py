"""Small seeded problems, posed both to a filter and, on a grid, to `trackd.pgfl`."""

import numpy as np
from support import make_config, scan, track

from trackd import pgfl

SIDE, STEP, NOISE = 40.0, 0.625, 1.2
GRID = (np.indices((64, 64)).reshape(2, -1).T + 0.5) * STEP
UNIFORM = np.full(len(GRID), 1 / len(GRID))
STILL = {"process_noise": 0, "speed": 1e-6, "lifetime": 1e12, "birth_rate": 0, "initial_count": 0}


def normal(y, sigma):
    return np.exp(-((GRID - y) ** 2).sum(axis=1) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


class Case:
    """Three priors that overlap, and a few detections among them for each sensor."""

    def __init__(self, seed, sensors="a", detections=3, targets=3):
        rng = np.random.default_rng(seed)
        self.centres, self.sigmas = rng.uniform(17, 23, (targets, 2)), rng.uniform(1.3, 2, targets)
        self.priors = [normal(*x) * STEP**2 for x in zip(self.centres, self.sigmas, strict=True)]
        self.existence = rng.uniform(0.5, 0.95, targets)
        self.pd = {name: rng.uniform(0.5, 0.9) for name in sensors}
        self.z = {name: rng.uniform(16, 24, (detections, 2)) for name in sensors}
        self.g = {name: pgfl.Measurements() for name in sensors}
        self.alarms = 4

    def known(self, certain=False, **more):
        return {
            str(n): {
                "position": self.centres[n].tolist(),
                "position_sigma": self.sigmas[n].item(),
                "existence": 1.0 if certain else self.existence[n].item(),
                **more,
            }
            for n in range(len(self.centres))
        }

    def run(self, targets, sensor=None, times=None, **tracker):
        """The last frame. Each sensor scans at time 0, unless `times` says otherwise."""
        common = {"kind": "position", "noise": [NOISE] * 2, "false_alarms": self.alarms}
        sensors = {
            n: common | {"detection_probability": pd} | (sensor or {}) for n, pd in self.pd.items()
        }
        exact = {"weighting": "exact", "prune": 1e-12, "max_leaves": 2000, "report_threshold": 1e-3}
        settings = {"region": [[0, SIDE]] * 2, "outputs": ["assignments"], **exact, **tracker}
        config = make_config(sensors, STILL | targets, **settings)
        scans = [scan((times or {}).get(name, 0), z, name) for name, z in self.z.items()]
        return track(config, scans, intensity=True)[-1]

    def sources(self, sigma=NOISE):
        return {name: g(lambda y: normal(y, sigma)) for name, g in self.g.items()}

    def target(self, h, prior, sources=None, scale=1.0):
        sources = (sources or self.sources()).items()
        return pgfl.bmd(h, prior, *(pgfl.Bernoulli(self.pd[n] * scale)(s) for n, s in sources))

    def given(self, targets, law=None):
        alarms = ((law or pgfl.Poisson(self.alarms))(g(1 / SIDE**2)) for g in self.g.values())
        return (pgfl.product(alarms) * targets).given({self.g[n]: z for n, z in self.z.items()})


def states():
    return pgfl.Targets(len(GRID))


def named(frame):
    return {x["name"]: x for x in frame.tracks.to_message()["tracks"] if "name" in x}


def assigned(track, sensor, count):
    found = np.zeros(count)
    for entry in track["assignments"]:
        found[entry["row"]] += entry["probability"] * (entry["sensor"] == sensor)
    return found


def assert_track(track, intensity, tolerance):
    """Existence within the tolerance; position and covariance within 10 and 30 times it."""
    mean = intensity @ GRID / intensity.sum()
    cov = (GRID - mean).T * intensity @ (GRID - mean) / intensity.sum()
    np.testing.assert_allclose(track["existence"], intensity.sum(), atol=tolerance)
    np.testing.assert_allclose(track["position"], mean, atol=10 * tolerance)
    np.testing.assert_allclose(track["covariance"], cov, atol=30 * tolerance)


def assert_law(found, expected, tolerance):
    np.testing.assert_allclose(np.pad(found, (0, 99))[: len(expected)], expected, atol=tolerance)
