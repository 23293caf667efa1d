"""All that is learned about a camera beyond what is learned about any sensor."""

from functools import partial

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.cameras.appearance import LearnedAppearance
from trackd.cameras.models import Camera
from trackd.cameras.occlusion import Occlusion
from trackd.cameras.overlaps import visible_shares
from trackd.cameras.shake import CameraShake
from trackd.config.learning import Learning
from trackd.measurement.evidence import Associations, ConfirmedTracks
from trackd.measurement.prepared import PreparedScan
from trackd.state import Stateful, stored


class CameraLearner(Stateful):
    STATE = stored(appearance="appearance", occlusion="_occlusion", shake="_shake")

    def __init__(self, camera: Camera, on: Learning) -> None:
        self._camera, calibrated = camera, camera.boxes.calibrated
        self.appearance = LearnedAppearance() if calibrated and on.boxes else None
        self._occlusion = Occlusion() if on.occlusion else None
        self._shake = CameraShake(camera.image[0]) if on.shake and not calibrated else None

    def adapt(
        self, prepared: PreparedScan, tracks: ConfirmedTracks
    ) -> tuple[PreparedScan, ConfirmedTracks]:
        """The scan with its shake and its occlusion, and the tracks moved by that shake."""
        if self._shake and prepared.sizes and prepared.t > tracks.t:
            shake = self._shake.estimate(tracks, prepared.t, prepared.observation, prepared.sizes)
            mean = tracks.mean.copy()
            mean[:, :2] += shake.shift
            prepared, tracks = prepared._replace(shake=shake), tracks._replace(mean=mean)
        if occlusion := self._occlusion:
            others = self._outlines(prepared, tracks.states_at(prepared.t))
            shares = partial(self._shares, prepared, others, tracks.lineage)
            prepared = prepared._replace(occlusion=lambda *who: occlusion.factors(shares(*who)))
        return prepared, tracks

    def learn_occlusion(
        self, prepared: PreparedScan, tracks: ConfirmedTracks, associations: Associations
    ) -> None:
        """`associations` are those of the first few `tracks`."""
        if self._occlusion and prepared.schedule is None and prepared.looks == 1:
            states, rows = (
                tracks.states_at(prepared.t),
                np.flatnonzero(associations.predicted.covered),
            )
            drawn = self._outlines(prepared, states)
            shares = visible_shares(
                drawn[rows], tracks.lineage[rows], drawn, tracks.lineage, self._camera.image
            )
            by_place = prepared.detectability
            expected = by_place(states[rows, :2]) if by_place else np.ones(len(rows))
            self._occlusion.learn(shares, associations.chance[rows], expected)

    def figures(self) -> dict[str, float]:
        figures = {"half_hidden_detection": self._occlusion.half_hidden} if self._occlusion else {}
        if self._shake:
            figures["shake"] = self._shake.sigma
        if self.appearance:
            noise, usual, _ = self.appearance.estimate
            figures["box_noise"] = float(np.sqrt(noise @ noise / 2))
            figures["target_height"] = float(np.exp(usual[0]))
        return figures

    def _outlines(self, prepared: PreparedScan, states: Floats) -> Floats:
        assert prepared.boxes is not None
        return self._camera.outlines(states, prepared.observation, prepared.boxes.appearance)

    def _shares(
        self, prepared: PreparedScan, others: Floats, names: Ints, states: Floats, lineage: Ints
    ) -> Floats:
        drawn = self._outlines(prepared, states)
        return visible_shares(drawn, lineage, others, names, self._camera.image)
