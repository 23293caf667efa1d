"""How freely some targets move: the motion model under which their sightings are likeliest.

The sensors' noise is fitted along with it, or it would pass for motion. So would errors that last
for a few scans, which is why the fit looks at every third sighting of a track at a time.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.learning.targets.likelihood import log_densities
from trackd.learning.targets.parameters import Parameters
from trackd.learning.targets.sightings import Sightings
from trackd.numerics.estimation import SHARE_EVENTS, SIGNIFICANT, beyond_doubt
from trackd.numerics.scoring import Scoring
from trackd.state import Stateful, stored

_STRIDE, _FEWEST_SIGHTINGS = 3, 5
# Logs of factors on a variance that cost next to nothing. Too stiff a model costs far more.
_HARMLESSLY_STIFF, _HARMLESSLY_FREE = 0.2, 1.5


class Freedom(Stateful):
    STATE = stored(fit="fit", earlier="_earlier", newest="_newest")

    def __init__(self, parameters: Parameters, period: float) -> None:
        self._parameters, self._period = parameters, period
        self.fit = Scoring(parameters.doubt)
        self._earlier = self._newest = 0  # sightings in the earlier batches, and in this one

    @property
    def count(self) -> int:
        """Of all its sightings."""
        return self._earlier + self._newest

    def improve(self, batch: Sightings, tail: float, guess: Floats) -> bool:
        """See `Scoring.improve`. `tail` is the share of outliers."""
        parameters, self._newest = self._parameters, len(batch.t)
        seen = batch.interleaved(_STRIDE, _FEWEST_SIGHTINGS)

        def densities(logs: Floats) -> Floats:
            factors = parameters.noise_factors(logs)[seen.sensor]
            return log_densities(seen, factors, parameters.motion(logs), tail, self._period)

        return self.fit.improve(densities, guess)

    def end_batch(self) -> None:
        self.fit.end_batch()
        self._earlier, self._newest = self.count, 0

    def believed(self) -> Floats:
        """The parameters that a filter should use, which are more cautious than the fit.

        A configured value stands until it is beyond doubt that it does harm. And the model narrows
        slowly, as calm tracks do not rule out a rare manoeuvre.
        """
        fitted, sigmas = self.fit.estimate, np.sqrt(self.fit.covariance().diagonal())
        limits = SIGNIFICANT * sigmas + np.where(fitted > 0, _HARMLESSLY_STIFF, _HARMLESSLY_FREE)
        factors = np.exp([beyond_doubt(x, 0.0, y) for x, y in zip(fitted, limits, strict=True)])
        unproved = math.exp(-self.count / SHARE_EVENTS)
        return np.asarray(np.log(factors + unproved * np.maximum(1 - factors, 0)))
