"""All that is learned about the targets."""

import math

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.learning.targets import chains
from trackd.learning.targets.arrivals import Arrivals, Origins
from trackd.learning.targets.batches import Batches
from trackd.learning.targets.chains import Chains
from trackd.learning.targets.freedom import Freedom
from trackd.learning.targets.likelihood import log_densities
from trackd.learning.targets.parameters import Parameters
from trackd.learning.targets.sightings import detections_of, gives_places, sightings_in
from trackd.learning.targets.speeds import Speeds
from trackd.marks.score import Score
from trackd.measurement.evidence import ConfirmedTracks, ScanEvidence
from trackd.measurement.modelled import ModelledScan, TargetBelief
from trackd.motion.prediction import WALK
from trackd.numerics.estimation import LEAST_SHARE
from trackd.state import State, Stateful, stored
from trackd.weighting.claims import Claims

_MISFIT_FACTOR = 3.0
_MOST_STEPS = 12  # of scoring on one batch, of which a frame takes one


class TargetLearner(Stateful):
    STATE = stored(
        given="_given",
        batches="_batches",
        chains="_chains",
        freedom="_freedom",
        steps="_steps",
        speeds="_speeds",
        arrivals="_arrivals",
    )

    def __init__(self, config: Config, origins: Origins) -> None:
        self._config, self._on, self._given = config, config.learning.in_effect(), _given(config)
        self._parameters, period = Parameters(config), config.tracker.period
        motion = self._parameters.configured
        self._batches, self._speeds = Batches(), Speeds(motion)
        self._freedom, self._steps = Freedom(self._parameters, period), 0
        self._fits = self._on.motion or (self._on.boxes and config.in_image)
        side, walks = float(np.ptp(config.tracker.limits, axis=1).min()), WALK in motion.kind
        self._chains = {
            name: Chains(motion.axes, self._speeds.apply, walks, sensor.max_range or side)
            for name, sensor in config.sensors.items()
            if self._on.motion and not sensor.piecemeal
        }
        look = max(period, *(sensor.revisit or period for sensor in config.sensors.values()))
        self._arrivals, self._origins = Arrivals(look, origins), origins
        self.belief, self._logs = TargetBelief(motion), self._freedom.believed()
        self.noise_factors = self.fitted_noise()  # (sensors, columns) on their variances

    def restore(self, state: State) -> None:
        """What was learned is kept as factors on the config, so a changed one starts afresh."""
        if state["given"] == self._given:
            super().restore(state)
        self._believe()

    def forget_tracks(self) -> None:
        self._arrivals.restart()
        self._batches.restart()

    def forget_motion(self) -> None:
        """The sensors were misregistered, so that their tracks seemed to zigzag."""
        self._batches = Batches()
        self._freedom, self._steps = Freedom(self._parameters, self._config.tracker.period), 0
        self._believe()

    def warm_up(self, scan: ModelledScan) -> None:
        """Load the kernels that only tracks reach."""
        nothing = np.zeros(0, np.int64)
        if self._fits and gives_places(scan):
            detections_of(nothing, nothing, nothing, nothing, np.zeros(0))
            seen = sightings_in(scan, nothing, nothing, np.zeros(2))
            log_densities(seen, np.ones(seen.measured.shape), self.belief.motion, 0.0, 1.0)
            chains.warm_up()

    def count_arrivals(self, tracks: ConfirmedTracks) -> None:
        if (new := self._arrivals.lasting(tracks.t, tracks.lineage)) is not None:
            if len(new):
                self._speeds.learn(tracks.beliefs.take(new))
            self._believe_arrivals()

    def learn(self, frame: list[ScanEvidence], claims: list[Claims], confirmed: Ints) -> None:
        """From a frame, who made its detections, and the lineages of the tracks after it."""
        if not self._fits:
            return
        scans = [evidence.scan for evidence in frame]
        self._batches.gather(scans, claims, confirmed)
        for evidence in frame:
            self._look_for_chains(evidence)
        if (seen := self._batches.due()) is None:
            return
        tail = max(LEAST_SHARE, *(scan.observation.tail for scan in scans))
        settled = self._freedom.improve(seen, tail, 0 * self._parameters.doubt)
        self._steps += 1
        if settled or self._steps == _MOST_STEPS:
            if self._batches.full:
                self._freedom.end_batch()
            self._batches.fitted(self._freedom.count, surprised=self._steps > 2)
            self._steps = 0
        self._believe()

    def figures(self) -> dict[str, dict[str, float]]:
        """The best estimates, under the empty name."""
        figures = self._parameters.figures(self._freedom.fit.estimate)
        if self._speeds.apply:
            speed = float(np.sqrt(self._speeds.variance().mean()))
            figures["box_speed" if self._speeds.in_scales else "speed"] = speed
        figures["birth_rate"] = self._config.targets.birth_rate * math.exp(self._arrivals.fitted)
        return {"": figures}

    def fitted_noise(self) -> Floats:
        """(sensors, columns), the best estimates of `noise_factors`."""
        return self._parameters.noise_factors(self._freedom.fit.estimate)

    def misfits(self) -> dict[str, str]:
        """By key, the given settings that are far too stiff, and so cost tracks at each start."""
        if self._config.in_image or self._freedom.count == 0:
            return {}
        parameters, figures = self._parameters, self.figures()[""]
        believed, given = map(parameters.figures, (self._logs, 0 * parameters.doubt))
        return {
            f"targets.{key}": f"its tracks move as if that were {figures[key]:.3g}"
            for key in given.keys() & self._config.targets.model_fields_set
            if believed[key] > _MISFIT_FACTOR * given[key]
        }

    def _look_for_chains(self, evidence: ScanEvidence) -> None:
        scan, search = evidence.scan, self._chains.get(evidence.scan.look.name)
        if search is None or not (scan.look.exposure.is_one_scan and gives_places(scan)):
            return
        unexplained = evidence.false > 0.5
        if (scores := scan.detections.marks.get(Score.NAME)) and scores.real_odds is not None:
            unexplained &= scores.real_odds > 0
        if search.wants(len(rows := unexplained.nonzero()[0])):
            axes = scan.observation.axes
            for chain in search.add(sightings_in(scan, rows, rows, self._batches.shift)):
                self._batches.add_chain(chain)
                steps = np.diff(chain.measured[:, :axes], axis=0) / np.diff(chain.t)[:, None]
                self._speeds.add(np.mean(steps**2, axis=0)[None], chain.measured[:1, axes:])

    def _believe(self) -> None:
        self._logs = self._freedom.believed()
        self.noise_factors = self._parameters.noise_factors(self._logs)
        self._believe_arrivals()

    def _believe_arrivals(self) -> None:
        motion, births = self._parameters.configured, 1.0
        if self._on.motion:
            motion = self._parameters.motion(self._logs)
            motion = self._speeds.applied(motion, self._speeds.believed())
        if self._on.births:
            births = self._arrivals.believed
        self.belief = TargetBelief(motion, births)


def _given(config: Config) -> str:
    """The settings from which learning starts."""
    keys = {"speed", "process_noise", "diffusion", "birth_rate", "modes"}
    noises = {name: sensor.noise for name, sensor in sorted(config.sensors.items())}
    return f"{config.targets.model_dump_json(include=keys)} {noises} {config.second}"
