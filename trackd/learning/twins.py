"""Two tracks on one object, such as a lidar makes of a long boat's bow and stern.

The sign is another sensor, which keeps seeing one detection where the two tracks travel together.
For each such pair and sensor, a cumulative sum weighs "one object" against "two".
"""

import math

import numpy as np

from trackd.arrays import Ints
from trackd.learning.evidence import Associations, ConfirmedTracks
from trackd.state import Stateful, stored

_NEAR, _PARTED = 8.0, 12.0  # sigmas of the noise
_CONVINCED, _MOST = 3.0, 8.0  # log likelihood ratios
_SPLIT = 0.05  # the chance that one object gives two detections to a sensor that sees it as one


class Twins(Stateful):
    STATE = stored(evidence="_evidence")

    def __init__(self, sigma: float) -> None:
        self._sigma = sigma
        self._evidence: dict[str, float] = {}  # by "older younger sensor"

    @property
    def younger(self) -> Ints:
        """The lineages that repeat another."""
        twins = {int(key.split()[1]) for key, value in self._evidence.items() if value > _CONVINCED}
        return np.array(sorted(twins), np.int64)

    def learn(
        self, confirmed: ConfirmedTracks, scans: list[tuple[int, float, Associations]]
    ) -> None:
        """Each scan has its sensor, that one's detection probability, and its associations."""
        axes = confirmed.mean.shape[1] // 2
        gap = confirmed.mean[:, None] - confirmed.mean
        distance = np.linalg.norm(gap[..., :axes], axis=2) / self._sigma
        evidence: dict[str, float] = {}
        for a, b in zip(*np.nonzero(np.triu(distance < _PARTED, 1)), strict=True):
            pair = f"{confirmed.lineage[a]} {confirmed.lineage[b]} "
            evidence |= {key: x for key, x in self._evidence.items() if key.startswith(pair)}
            doubt = (confirmed.cov[a] + confirmed.cov[b]).diagonal()[axes:]
            together = distance[a, b] < _NEAR and (gap[a, b, axes:] ** 2 / doubt).sum() < 3 * axes
            for sensor, pd, associations in scans:
                hits, key = int((associations.row[[a, b]] >= 0).sum()), f"{pair}{sensor}"
                if (
                    hits
                    and associations.predicted.covered[[a, b]].all()
                    and (together or hits == 2)
                ):
                    both = pd / (2 - pd)  # of two objects, given that one is detected
                    ratio = _SPLIT / both if hits == 2 else (1 - _SPLIT) / (1 - both)
                    evidence[key] = min(max(evidence.get(key, 0.0) + math.log(ratio), 0.0), _MOST)
        self._evidence = evidence
