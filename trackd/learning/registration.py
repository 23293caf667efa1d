"""Each sensor's errors of position, heading and range, from tracks that several sensors see.

For one track in one frame, sensor i's residual is r_i = H_i d + B_i b_i + noise, with d the track's
own error and b_i the sensor's biases. Eliminating d leaves only what the sensors disagree on, which
is added to one set of normal equations. Biases are then chosen one at a time, the most evident
first, for as long as the evidence is strong. So what is not observable stays as configured.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.learning.evidence import Associations
from trackd.measurement.geometry import Observation, bearing_column, locates
from trackd.state import State, Stateful, stored

BIASES = ("x", "y", "heading", "range")
_EVIDENT = 25.0  # chi-square that a bias must explain
_WORTH = 400.0  # shared associations that are remembered
_HEADING_SIGMA = 0.05  # radians, beforehand
_LENGTH_SIGMAS = 3.0  # of the sensor's noise, beforehand


class Registration(Stateful):
    STATE = stored(biases="biases", information="_information", evidence="_evidence")

    def __init__(self, names: list[str], lengths: list[float]) -> None:
        """`lengths` gives each sensor's noise in metres."""
        self._names, size = names, len(BIASES) * len(names)
        sigmas = [
            [_LENGTH_SIGMAS * x, _LENGTH_SIGMAS * x, _HEADING_SIGMA, _LENGTH_SIGMAS * x]
            for x in lengths
        ]
        self._stiffness = np.ravel(sigmas) ** -2.0
        self.biases = np.zeros((len(names), len(BIASES)))
        self._information, self._evidence = np.zeros((size, size)), np.zeros(size)

    def capture(self) -> State:
        return super().capture() | {"names": self._names}

    def restore(self, state: State) -> None:
        """With other sensors, it starts again."""
        if state["names"] == self._names:
            super().restore(state)

    def learn(self, frame: list[tuple[int, Observation, Associations]]) -> None:
        """For each scan: its sensor's index, the corrected scan and its associations."""
        hits = np.array([associations.row >= 0 for _, _, associations in frame])
        sensors = np.array([sensor for sensor, _, _ in frame])
        witnesses = sum(hits[sensors == sensor].any(axis=0) for sensor in set(sensors.tolist()))
        if not len(shared := np.flatnonzero(np.asarray(witnesses) > 1)):
            return
        axes, size = frame[0][1].axes, len(self._evidence)
        rows = np.concatenate([self._rows(*scan, shared) for scan in frame], axis=1)
        normal = rows.transpose(0, 2, 1) @ rows
        own, cross = normal[:, :axes, :axes], normal[:, :axes, axes:]
        own = own + 1e-9 * own.trace(axis1=1, axis2=2)[:, None, None] * np.eye(axes)
        left = (
            normal[:, axes:, axes:] - cross.transpose(0, 2, 1) @ np.linalg.solve(own, cross)
        ).sum(0)
        memory = 1 - min(len(shared) / _WORTH, 0.5)
        information = left[:size, :size]
        self._information = memory * self._information + information
        self._evidence = (
            memory * self._evidence + left[:size, size] + information @ self.biases.ravel()
        )
        self.biases = self._most_evident().reshape(self.biases.shape)

    def _rows(
        self, sensor: int, scan: Observation, associations: Associations, tracks: Ints
    ) -> Floats:
        """[H, B, r] for each track, in sigmas of the noise. Zero for one that it did not see."""
        axes, columns, row = scan.axes, scan.z.shape[1], associations.row[tracks]
        rows = np.zeros((len(tracks), columns, axes + len(self._evidence) + 1))
        if not len(scan.z):
            return rows
        h = associations.predicted.jacobian[tracks, :columns, :axes]
        expected = associations.predicted.expected[tracks]
        b = rows[:, :, axes + len(BIASES) * sensor :]
        rows[:, :, :axes], b[:, :, :2], rows[:, :, -1] = (
            h,
            -h[:, :, :2],
            associations.residual[tracks],
        )
        if bearing_column(scan.kind) < 0:
            b[:, 0, 2], b[:, 1, 2] = expected[:, 1], -expected[:, 0]
        else:
            b[:, bearing_column(scan.kind), 2], b[:, 0, 3] = -1, locates(scan.kind)
        return np.asarray(
            rows * ((row >= 0)[:, None] / np.sqrt(scan.noise[row].diagonal(0, 1, 2)))[..., None]
        )

    def _most_evident(self) -> Floats:
        full = self._information + np.diag(self._stiffness)
        matrix, vector, chosen = full, self._evidence, []
        while (gain := vector**2 / np.maximum(matrix.diagonal(), self._stiffness)).max() > _EVIDENT:
            chosen.append(best := int(gain.argmax()))
            column = matrix[best] / matrix[best, best]
            matrix, vector = matrix - np.outer(column, matrix[best]), vector - column * vector[best]
        biases = np.zeros(len(vector))
        if chosen:
            biases[chosen] = np.linalg.solve(full[np.ix_(chosen, chosen)], self._evidence[chosen])
        return biases
