"""The per-frame multisensor intensity filter, which for one sensor is the PHD filter.

    Psi(h, g_1:L) = Psi_FA(g_1:L) * G( int p(x) h(x) prod_l Psi_BMD_l(g_l | x) dx )

A frame's sensors are taken jointly: each way for one target to explain detections of several
sensors is a leaf, in the tree of its first detection. At the frame's end every tree returns to
the intensity, which is the filter's one approximation besides the weighting. G is Poisson.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trackd.arrays import Ints
from trackd.config import Config
from trackd.filters.base import IntensityFilter
from trackd.forest.claims import ScanRecord, associations, forest_claims
from trackd.forest.estimates import Estimates
from trackd.forest.extraction import Extraction
from trackd.forest.intensity_batch import IntensityBatch, Posterior
from trackd.forest.mixtures import leaves_as_mixture
from trackd.forest.smoother import Smoother
from trackd.measurement.modelled import ModelledScan
from trackd.messages import Intensity
from trackd.state import stored
from trackd.weighting.claims import Claims


class IFilter(IntensityFilter):
    STATE = stored(batch="batch", extraction="_extraction")

    def __init__(
        self, config: Config, counted: bool = False, frames: int = 1, labelled: Sequence[int] = ()
    ) -> None:
        self._settings = config.tracker
        self.batch = IntensityBatch(config, frames, counted, labelled)
        self._extraction = Extraction(config)
        self._posterior: Posterior  # these three last from `update` to the frame's end
        self._estimates: Estimates
        self._trail: list[ScanRecord]

    def update(self, frame: list[ModelledScan], smoother: Smoother) -> None:
        self.batch.add_frame(frame)
        self._conclude(self.batch.posterior(), self.batch.window.trail)

    def estimates(self) -> Estimates:
        return self._estimates

    def close(self, smoother: Smoother) -> None:
        smoother.remember_estimates(self.batch.window.t, self.estimates())

    def intensity(self, t: float) -> Intensity:
        return self._posterior.intensity(t, self._settings.dimensions)

    def lineages(self) -> Ints:
        return np.append(self.batch.window.forest.lineage, self.batch.window.mixture.lineage)

    def statistics(self) -> dict[str, float]:
        return self.batch.window.statistics()

    def claims(self) -> list[Claims]:
        return forest_claims(self._posterior.forest, self._trail)

    def notes(self) -> dict[str, Any]:
        notes: dict[str, Any] = {}
        if "counts" in self._settings.outputs:
            notes["counts"] = self._posterior.counts(self.batch.window.t)
        if "associations" in self._settings.outputs:
            notes["associations"] = associations(self._posterior.forest, self._trail)
        return notes

    def _conclude(self, posterior: Posterior, trail: list[ScanRecord]) -> None:
        self._posterior, self._trail, window = posterior, trail, self.batch.window
        self.batch.restart(posterior)
        labelled = Estimates.of(leaves_as_mixture(window.forest), self._settings.hold_threshold)
        swarm = self._extraction.estimates(window.t, window.mixture, self.batch.law_of(posterior))
        self._estimates = labelled.joined(swarm)


class IntensityAlone(IFilter):
    """For an intensity beside another filter's tracks: it extracts none of its own."""

    def _conclude(self, posterior: Posterior, trail: list[ScanRecord]) -> None:
        self._posterior = posterior
        self.batch.restart(posterior)
