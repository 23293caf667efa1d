"""How freely some targets move: the motion model under which their sightings are likeliest.

The sensors' noise is fitted along with it, or it would pass for motion. So would errors that last
for a few scans, which is why the fit looks at every third sighting of a track at a time.
"""

import math
from functools import partial

import numpy as np

from trackd.arrays import Floats
from trackd.learning.targets.caution import KEPT_SHARE, believed_log
from trackd.learning.targets.likelihood import log_densities
from trackd.learning.targets.parameters import Parameters
from trackd.learning.targets.sightings import Sightings
from trackd.numerics.estimation import SHARE_EVENTS
from trackd.numerics.scoring import Scoring
from trackd.state import Stateful, stored

_STRIDE, _FEWEST_SIGHTINGS = 3, 5
_SUSPECT_NOISE = 5.0  # factor on a variance, from which it may really be motion


class Freedom(Stateful):
    STATE = stored(fit="fit", believed="believed", earlier="_earlier", newest="_newest")

    def __init__(self, parameters: Parameters, period: float, stride: int = _STRIDE) -> None:
        self._parameters, self._period, self._stride = parameters, period, stride
        self.fit = Scoring(parameters.doubt)
        self.believed = self.fit.estimate  # what a filter should use: see `believed_log`
        self._earlier = self._newest = 0  # sightings in the earlier batches, and in this one

    @property
    def count(self) -> int:
        """Of all its sightings."""
        return self._earlier + self._newest

    def improve(self, batch: Sightings, tail: float, guess: Floats) -> bool:
        """See `Scoring.improve`. `tail` is the share of outliers."""
        parameters, self._newest = self._parameters, len(batch.t)
        seen = batch.interleaved(self._stride, _FEWEST_SIGHTINGS)
        densities = partial(self.log_densities, seen, tail)
        untracked, noise = batch.track[0] < 0, parameters.noise_factors(self.fit.estimate)
        if untracked or noise.max() > _SUSPECT_NOISE:
            self.fit.leap(densities, guess, parameters.loosened(self.fit.estimate))
        settled = self.fit.improve(densities, guess)
        self._believe()
        return settled

    def log_densities(self, seen: Sightings, tail: float, logs: Floats) -> Floats:
        """Of each sighting, under these parameters."""
        factors = self._parameters.noise_factors(logs)[seen.sensor]
        return log_densities(seen, factors, self._parameters.motion(logs), tail, self._period)

    def end_batch(self) -> None:
        self.fit.end_batch()
        self._earlier, self._newest = self.count, 0

    def _believe(self) -> None:
        sigmas = self.fit.covariance().diagonal() ** 0.5
        unproved = max(math.exp(-self.count / SHARE_EVENTS), KEPT_SHARE)
        pairs = zip(self.fit.estimate, sigmas, strict=True)
        self.believed = np.array([believed_log(x, y, unproved) for x, y in pairs])
