"""All that is learned about the targets."""

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.learning.targets.batches import Batches
from trackd.learning.targets.freedom import Freedom
from trackd.learning.targets.likelihood import log_densities
from trackd.learning.targets.parameters import Parameters
from trackd.learning.targets.sightings import detections_of, gives_places, sightings_in
from trackd.measurement.evidence import ConfirmedTracks
from trackd.measurement.modelled import ModelledScan, TargetBelief
from trackd.numerics.estimation import LEAST_SHARE
from trackd.state import State, Stateful, stored
from trackd.weighting.claims import Claims

_MISFIT_FACTOR = 3.0
_MOST_STEPS = 12  # of scoring on one batch, of which a frame takes one


class TargetLearner(Stateful):
    STATE = stored(batches="_batches", freedom="_freedom", steps="_steps", given="_given")

    def __init__(self, config: Config) -> None:
        self._on, self._parameters = config.learning.in_effect(), Parameters(config)
        self._given_keys = set() if config.in_image else config.targets.model_fields_set
        self._batches, self._given = Batches(), _given(config)
        self._freedom, self._steps = Freedom(self._parameters, config.tracker.period), 0
        self.belief = TargetBelief(self._parameters.configured)
        self.noise_factors = self._parameters.noise_factors(self._freedom.fit.estimate)

    def restore(self, state: State) -> None:
        """What was learned is kept as factors on the config, so a changed one starts afresh."""
        if state["given"] == self._given:
            super().restore(state)
            self._believe()

    def warm_up(self, scan: ModelledScan) -> None:
        """Load the kernels that only tracks reach."""
        nothing = np.zeros(0, np.int64)
        detections_of(nothing, nothing, nothing, nothing, np.zeros(0))
        if gives_places(scan):
            seen = sightings_in(scan, nothing, nothing, np.zeros(2))
            log_densities(seen, np.ones(seen.measured.shape), self.belief.motion, 0.0, 1.0)

    def learn(
        self, frame: list[ModelledScan], claims: list[Claims], after: ConfirmedTracks
    ) -> None:
        self._batches.gather(frame, claims, after.lineage)
        if (seen := self._batches.due()) is None:
            return
        tail = max(LEAST_SHARE, *(scan.observation.tail for scan in frame))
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
        return {"": self._parameters.figures(self._freedom.fit.estimate)}

    def fitted_noise(self) -> Floats:
        """(sensors, columns), the best estimates of `noise_factors`."""
        return self._parameters.noise_factors(self._freedom.fit.estimate)

    def misfits(self) -> dict[str, str]:
        """By key, the settings that the tracks contradict."""
        parameters, figures = self._parameters, self.figures()[""]
        believed, given = map(parameters.figures, (self._freedom.believed(), 0 * parameters.doubt))
        return {
            f"targets.{key}": f"its tracks move as if that were {figures[key]:.3g}"
            for key in given.keys() & self._given_keys
            if not given[key] / _MISFIT_FACTOR <= believed[key] <= given[key] * _MISFIT_FACTOR
        }

    def _believe(self) -> None:
        logs = self._freedom.believed()
        self.noise_factors = self._parameters.noise_factors(logs)
        if self._on.motion:
            self.belief = self.belief._replace(motion=self._parameters.motion(logs))


def _given(config: Config) -> str:
    """The settings from which learning starts."""
    keys = {"speed", "process_noise", "diffusion", "birth_rate", "modes"}
    noises = {name: sensor.noise for name, sensor in sorted(config.sensors.items())}
    return f"{config.targets.model_dump_json(include=keys)} {noises} {config.second}"
