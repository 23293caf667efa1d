"""All that is learned about one sensor, and which of its settings that contradicts."""

import math
from typing import Any

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.learning.close_tracks import CloseTracks
from trackd.learning.clutter import Clutter
from trackd.learning.detection import Detection
from trackd.learning.innovations import Innovations
from trackd.learning.newcomers import Newcomers
from trackd.learning.scores import Scores
from trackd.learning.still_clutter import StillClutter
from trackd.measurement.evidence import PredictedDetections, ScanEvidence
from trackd.measurement.geometry import Observation
from trackd.measurement.model import SensorModel
from trackd.measurement.prepared import HIGHEST_DETECTION, PreparedScan
from trackd.numerics.counts import mean_of
from trackd.state import Stateful, stored

_STRONGEST_SCORE = math.log(10)  # on a track, as scores persist from scan to scan; plateau
_BOX_TAIL = 0.05  # least share of outliers among a camera's boxes
_MAPPING_SCANS = 10  # before a bearing sensor's false sources are known; plateau
_ENOUGH = 60  # innovations before a setting is called wrong: their size is then known to a tenth


class SensorLearner(Stateful):
    STATE = stored(
        clutter="clutter",
        detection="detection",
        resolution="close_tracks",
        innovations="_innovations",
        scores="_scores",
        still="_still",
        newcomers="_newcomers",
    )

    def __init__(self, config: Config, name: str, model: SensorModel) -> None:
        self._name, self._settings, self._on = name, model.settings, config.learning
        settings, on = self._settings, self._on
        self._alarms = mean_of(settings.false_alarms, settings.false_alarm_law)
        self.clutter = Clutter(
            self._alarms, on.clutter_map, on.extra_returns, settings.extra_returns
        )
        self.detection = Detection(
            settings.detection_probability,
            config.tracker.period,
            config.targets.lifetime,
            on.visibility,
        )
        self._looks_around = settings.reports != "targets"  # so that it has misses and clutter
        self.close_tracks, self._still = CloseTracks(model.noise.diagonal().copy()), StillClutter()
        # A camera's defaults are first guesses, and it is no fault that they prove wrong.
        given = {f"sensors.{name}.{key}" for key in config.sensors[name].model_fields_set}
        given |= {f"targets.{key}" for key in config.targets.model_fields_set}
        self._blamed = given if config.sensors[name].image else None
        self._newcomers = (
            Newcomers(config.targets) if not self._looks_around and on.clutter_map else None
        )
        self._innovations, self._scores = Innovations(len(settings.noise)), Scores()

    @property
    def needs_tracks(self) -> bool:
        """Whether `adapt` does."""
        return self.clutter.in_use or self._newcomers is not None

    def adapt(self, prepared: PreparedScan, tracks: PredictedDetections | None) -> PreparedScan:
        """The scan with learned values for configured ones. The clutter map needs `tracks`."""
        scan, on, clutter = prepared.observation, self._on, prepared.observation.clutter
        changes: dict[str, Any] = {"may_hide": on.visibility, "sources_known": on.clutter_map}
        if prepared.clutter_law is None and len(clutter):
            if tracks is not None and self.clutter.in_use:
                clutter = self.clutter.intensity(prepared, tracks)
            elif on.false_alarms and (rate := self.clutter.rate) != self._alarms:
                clutter = np.full(len(clutter), rate * prepared.uniform)
        if on.scores and prepared.score is not None and len(clutter):
            log_ratio, real_odds = self._scores.evidence(prepared.score, prepared.boxes is not None)
            bounded = np.minimum(np.maximum(log_ratio, -_STRONGEST_SCORE), _STRONGEST_SCORE)
            clutter, changes["real_odds"] = clutter / np.exp(bounded), real_odds
            changes["birth_weight"] = np.exp(np.minimum(log_ratio - bounded, 0))
        if tracks is not None and self._newcomers and prepared.schedule and len(clutter):
            factors = self._newcomers.factors(prepared, tracks)
            changes["birth_weight"] = factors * changes.get("birth_weight", 1.0)
        if prepared.range_rate is not None and on.false_alarms:
            changes["range_rate"] = prepared.range_rate._replace(still_share=self._still.share)
        visible, hiding = self._visibility(prepared)
        hidden = sum(hiding.tolist())
        changes["observation"] = Observation(
            *scan[:5],
            clutter=np.maximum(clutter, 1e-9 * prepared.uniform),
            detection_probability=min(visible, HIGHEST_DETECTION) / (1 + hidden),
            tail=max(self._innovations.tail, _BOX_TAIL * (prepared.boxes is not None))
            * on.outliers,
        )
        changes["hiding"] = hiding if hidden else None
        changes["redundancy"] = self._innovations.redundancy if on.outliers else 1.0
        return prepared._replace(**changes)

    def _visibility(self, prepared: PreparedScan) -> tuple[float, Floats]:
        """The Pd of a target that is not hidden, and the odds of each kind of spell."""
        visible, hiding = prepared.observation.detection_probability, self.detection.hiding
        if not self._looks_around:
            return visible, 0 * hiding
        if self._on.detection:
            visible = self.detection.probability
        return 0.0 if self._mapping(prepared) else visible, hiding

    def warm_up(self, prepared: PreparedScan, tracks: PredictedDetections) -> None:
        """Load the kernels that only some scans need."""
        false = np.ones(len(prepared.rows))
        while self.clutter.scans < _MAPPING_SCANS:
            self.clutter.learn(prepared, tracks, false)
        self.clutter.intensity(prepared, tracks)
        self.detection.warm_up()
        self._scores.learn(np.ones(1), np.ones(1))
        if self._newcomers:
            self._newcomers.warm_up(prepared)

    def learn(self, evidence: ScanEvidence, tracks: PredictedDetections, born: float) -> None:
        """`born` is the expected number of the scan's detections that started a tree."""
        prepared, associations, false = evidence
        if self._newcomers:
            self._newcomers.learn(prepared, tracks, born + float(false.sum()))
        mapping, schedule = self._mapping(prepared), prepared.schedule
        if not prepared.looks or not (len(false) or self._looks_around):
            return
        if self._looks_around:
            self.clutter.learn(prepared, tracks, false)
        if mapping:
            return
        if schedule is None and prepared.looks == 1:
            self.detection.learn(prepared.t, associations)
            if self._on.extra_returns:
                scan = prepared.observation
                self.close_tracks.learn(scan, associations, scan.detection_probability)
        elif schedule is None:
            self.detection.pause()
        elif schedule.sweeps:
            self.detection.learn_turns(evidence.times, associations, schedule.revisit)
        self._innovations.learn(prepared.observation, associations)
        if prepared.range_rate is not None:
            self._still.learn(prepared.range_rate, false)
        if prepared.score is not None and self._on.scores and len(false):
            self._scores.learn(prepared.score, 1 - false)

    def _mapping(self, prepared: PreparedScan) -> bool:
        """Whether its bearings are still of no use, since its false sources are not yet known."""
        return (
            prepared.only_sharpens and self._on.clutter_map and self.clutter.scans < _MAPPING_SCANS
        )

    def forget_tracks(self) -> None:
        """The sensors were misregistered, so what their tracks taught of them was wrong."""
        self.detection.forget()
        self._innovations = Innovations(len(self._settings.noise))

    def pause(self) -> None:
        self.detection.pause()

    def figures(self) -> dict[str, float]:
        innovations = self._innovations
        return {
            "false_alarms": self.clutter.rate,
            "clutter_map_share": float(1 - self.clutter.weights[0] / max(self.clutter.rate, 1e-9))
            * self.clutter.in_use,
            "extra_returns": self.clutter.extra_returns,
            "merged_returns": self.close_tracks.merging if self._on.extra_returns else 0.0,
            "detection_probability": self.detection.probability,
            "visible_share": self.detection.visible_share,
            "hidden_scans": self.detection.hidden_scans,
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
            pd = self.detection.probability * self.detection.visible_share
            if self._looks_around and abs(pd - self._settings.detection_probability) > 0.2:
                found[f"{key}.detection_probability"] = f"it detects {pd:.0%} of the tracks in view"
            if self._settings.reports == "scans" and pd < self._settings.detection_probability / 4:
                found[f"{key}.reports"] = "its messages may each hold only some of what it sees"
        rate = self.clutter.rate
        if self.clutter.scans > 20 and not 1 / 3 < (rate + 0.5) / (self._alarms + 0.5) < 3:
            found[f"{key}.false_alarms"] = f"it has about {rate:.3g} false alarms per scan"
        return {k: x for k, x in found.items() if self._blamed is None or k in self._blamed}
