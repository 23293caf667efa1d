"""All that is learned about one sensor, and which of its settings that contradicts."""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.learning.clutter import Clutter
from trackd.learning.detection import Detection
from trackd.learning.evidence import Associations, PredictedDetections
from trackd.learning.innovations import Innovations
from trackd.learning.scores import Scores
from trackd.measurement.sensors import HIGHEST_DETECTION, PreparedScan
from trackd.numerics.counts import mean_of
from trackd.state import Stateful, stored

_NEVER = 1e-4  # a chance of hiding that is not worth following
_ENOUGH = 60  # innovations before a setting is called wrong


class SensorLearner(Stateful):
    STATE = stored(
        clutter="clutter", detection="_detection", innovations="_innovations", scores="_scores"
    )

    def __init__(self, config: Config, name: str) -> None:
        self._name, self._settings, self._on = name, config.sensors[name], config.learning
        settings, on = self._settings, self._on
        self._alarms = mean_of(settings.false_alarms, settings.false_alarm_law)
        self.clutter = Clutter(self._alarms, on.clutter_map, on.extra_returns)
        dying = -math.expm1(-config.tracker.period / config.targets.lifetime)
        self._detection = Detection(settings.detection_probability, dying, on.visibility)
        self._innovations, self._scores = Innovations(len(settings.noise)), Scores()

    def adapt(self, prepared: PreparedScan, tracks: PredictedDetections | None) -> PreparedScan:
        """The scan with learned values for configured ones. The clutter map needs `tracks`."""
        scan, on, clutter = prepared.observation, self._on, prepared.observation.clutter
        if prepared.clutter_law is None and len(clutter):
            if tracks is not None:
                clutter = self.clutter.intensity(scan, prepared.uniform, tracks)
            elif on.false_alarms and self.clutter.rate != self._alarms:
                clutter = np.full(len(clutter), self.clutter.rate * prepared.uniform)
        if on.scores and prepared.score is not None:
            clutter = clutter / self._scores.ratio(prepared.score)
        visible = self._detection.probability if on.detection else scan.detection_probability
        occlusion = self._detection.occlusion
        scan = scan._replace(
            clutter=np.maximum(clutter, 1e-9 * prepared.uniform),
            detection_probability=min(visible, HIGHEST_DETECTION) * occlusion.visible,
            tail=self._innovations.tail * on.outliers,
        )
        redundancy = self._innovations.redundancy if on.outliers else 1.0
        return prepared._replace(
            observation=scan,
            occlusion=tuple(occlusion) if occlusion.hiding > _NEVER else None,
            redundancy=redundancy,
        )

    def learn(
        self,
        prepared: PreparedScan,
        tracks: PredictedDetections,
        associations: Associations,
        false: Floats,
    ) -> None:
        self.clutter.learn(prepared.observation, prepared.uniform, tracks, false)
        self._detection.learn(associations)
        self._innovations.learn(prepared.observation, associations)
        if prepared.score is not None and self._on.scores and len(false):
            self._scores.learn(prepared.score, 1 - false)

    def pause(self) -> None:
        self._detection.pause()

    def figures(self) -> dict[str, float]:
        occlusion, innovations = self._detection.occlusion, self._innovations
        return {
            "false_alarms": self.clutter.rate,
            "clutter_map_share": float(1 - self.clutter.weights[0] / max(self.clutter.rate, 1e-9))
            * self.clutter.in_use,
            "extra_returns": self.clutter.extra_returns,
            "detection_probability": self._detection.probability,
            "visible_share": occlusion.visible,
            "hidden_scans": 1 / occlusion.showing,
            "outlier_share": innovations.tail,
            "innovation_size": max(innovations.size),
            "innovation_correlation": innovations.correlation,
            "score_slope": self._scores.slope,
        }

    def misfits(self) -> dict[str, str]:
        """What is wrong, by the likely key."""
        found, innovations, key = {}, self._innovations, f"sensors.{self._name}"
        if innovations.count > _ENOUGH:
            for column, size in zip(self._settings.columns, innovations.size, strict=True):
                detail = f"its {column} is {size:.2g} times as far from the tracks as predicted"
                if size > 1.3 and innovations.correlation > 0.3:
                    found["targets.process_noise"] = (
                        f"{detail}, and to the same side scan after scan"
                    )
                elif not 0.5 < size < 1.5:
                    found[f"{key}.noise"] = detail
            pd = self._detection.probability * self._detection.occlusion.visible
            if abs(pd - self._settings.detection_probability) > 0.2:
                found[f"{key}.detection_probability"] = f"it detects {pd:.0%} of the tracks in view"
        rate = self.clutter.rate
        if self.clutter.scans > 20 and not 1 / 3 < (rate + 0.5) / (self._alarms + 0.5) < 3:
            found[f"{key}.false_alarms"] = f"it has about {rate:.3g} false alarms a scan"
        return found
