"""All that is learned about a camera beyond what is learned about any sensor."""

from functools import partial

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.cameras.appearance import LearnedAppearance
from trackd.cameras.boxes import boxes_of
from trackd.cameras.models import Camera
from trackd.cameras.occlusion import Occlusion
from trackd.cameras.overlaps import visible_shares
from trackd.cameras.shake import CameraShake
from trackd.config.learning import Learning
from trackd.measurement.evidence import Associations, ConfirmedTracks
from trackd.measurement.modelled import ModelledScan
from trackd.state import Stateful, stored


class CameraLearner(Stateful):
    STATE = stored(appearance="appearance", occlusion="_occlusion", shake="_shake")

    def __init__(self, camera: Camera, on: Learning) -> None:
        self._camera, calibrated = camera, camera.boxes.calibrated
        self.appearance = LearnedAppearance() if calibrated and on.boxes else None
        self._occlusion = Occlusion() if on.occlusion else None
        self._shake = CameraShake(camera.image[0]) if on.shake and not calibrated else None

    def adapt(self, scan: ModelledScan, tracks: ConfirmedTracks, later: bool) -> ModelledScan:
        """The scan with its shake and its occlusion.

        The tracks are at its time, and `later` tells whether that is after their frame's.
        """
        (made, look, belief, targets), states = scan, tracks.mean
        if self._shake and later:
            shake = self._shake.estimate(tracks, made.observation, boxes_of(made))
            look, states = look._replace(shake=shake), states.copy()
            states[:, :2] += shake.shift
        if occlusion := self._occlusion:
            others = self._outlines(scan, states)
            shares = partial(self._shares, scan, others, tracks.lineage)
            belief = belief._replace(occlusion=lambda *who: occlusion.factors(shares(*who)))
        return ModelledScan(made, look, belief, targets)

    def learn_occlusion(
        self, scan: ModelledScan, tracks: ConfirmedTracks, associations: Associations
    ) -> None:
        """`associations` are those of the first few `tracks`, which are at the scan's time."""
        if self._occlusion and scan.look.exposure.is_one_scan:
            states = tracks.mean
            drawn, rows = self._outlines(scan, states), associations.predicted.covered.nonzero()[0]
            shares = visible_shares(
                drawn[rows], tracks.lineage[rows], drawn, tracks.lineage, self._camera.image
            )
            by_place = scan.belief.factor_at(states[rows, :2])
            self._occlusion.learn(shares, associations.chance[rows], by_place)

    def figures(self) -> dict[str, float]:
        figures = {"half_hidden_detection": self._occlusion.half_hidden} if self._occlusion else {}
        if self._shake:
            figures["shake"] = self._shake.sigma
        if self.appearance:
            noise, usual, *_ = self.appearance.estimate
            figures["box_noise"] = float(np.sqrt(noise @ noise / 2))
            figures["target_height"] = float(np.exp(usual[0]))
        return figures

    def _outlines(self, scan: ModelledScan, states: Floats) -> Floats:
        return self._camera.outlines(
            states, scan.observation.footprint, boxes_of(scan.detections).appearance
        )

    def _shares(
        self, scan: ModelledScan, others: Floats, names: Ints, states: Floats, lineage: Ints
    ) -> Floats:
        drawn = self._outlines(scan, states)
        return visible_shares(drawn, lineage, others, names, self._camera.image)
