"""JiFi: labelled targets, each seen as a cloud of highlights.

    Psi(h_1:N, g) = Psi_FA(g) * prod_n G_n( Psi_BMD_n(h_n, g) )

G_n is Poisson, or `targets.highlight_law`. Each target's posterior intensity is closed by its
moments: a centre that moves, an extent about it, and a mean count. Beyond the functional, whose N
is known, targets here have an existence, and a cluster of unexplained points starts one.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy  # loads scipy.spatial on first use, so that other filters start without it

from trackd.arrays import Floats, Ints, sums
from trackd.config import Config
from trackd.config.targets import FIRST_KNOWN
from trackd.detection.detectability import Detectability
from trackd.detection.probability import chance_of_any
from trackd.extended import ExtendedTargets, at_least, scatter, share_points
from trackd.filters.base import Filter
from trackd.forest.arrays import Mixture
from trackd.forest.births import Births, located, start_beliefs
from trackd.forest.estimates import Estimates
from trackd.forest.known import known_targets
from trackd.forest.prediction import Predictor
from trackd.forest.smoother import Smoother
from trackd.forest.undetected import make_undetected
from trackd.measurement.gating import gate
from trackd.measurement.geometry import CODES, Observation
from trackd.measurement.modelled import ModelledScan
from trackd.measurement.update import update
from trackd.numerics.belief import Beliefs, blank_beliefs
from trackd.numerics.counts import log_thinned, mean_of
from trackd.state import stored
from trackd.weighting.claims import Claims

_FIRST_POINTS, _FIRST_SCANS = 3.0, 1.0  # what the configured extent and count are worth
_MEMORY = 0.95  # of the extent and the count, from one scan to the next
_MOST_POINTS = 2000  # in one body's gate
_ORIGIN = np.array([0, 0, 0, 0, math.inf, math.pi])


class Jifi(Filter):
    STATE = stored(bodies="bodies", undetected="_undetected", t="_t")

    def __init__(self, config: Config) -> None:
        self._settings, self._targets = config.tracker, config.targets
        self._predictor, self._undetected = Predictor(config), make_undetected(config)
        self._detectability = Detectability(config, self._predictor.motion, histories=False)
        self._axes, self._t = config.tracker.dimensions, math.nan
        self._sigma = config.targets.extent or 4 * min(s.noise[0] for s in config.sensors.values())
        self._count = mean_of(config.targets.highlights, config.targets.highlight_law)
        self.bodies = self._new(known_targets(config))
        self._claims: list[Claims] = []

    def update(self, frame: list[ModelledScan], smoother: Smoother) -> None:
        self._claims = []
        for scan in frame:
            dt = 0.0 if math.isnan(self._t) else scan.look.t - self._t
            points, clutter = located(scan.observation, self._predictor.region)
            unexplained = self._update_bodies(scan, dt, points)
            self._undetected.predict(dt, scan.look.footprints)
            newborn = self._newborn(scan, points, clutter, np.flatnonzero(unexplained > 0.5))
            self._undetected.miss(scan)
            self.bodies = self._distinct(self.bodies.joined(newborn))
            self._t = scan.look.t

    def estimates(self) -> Estimates:
        lineage, existence, beliefs, *_ = self.bodies
        return Estimates.of(Mixture(existence, lineage, beliefs), self._settings.hold_threshold)

    def close(self, smoother: Smoother) -> None:
        smoother.remember_estimates(self._t, self.estimates())

    def lineages(self) -> Ints:
        return self.bodies.lineage

    def statistics(self) -> dict[str, float]:
        return {"trees": len(self.bodies.lineage)}

    def claims(self) -> list[Claims]:
        return self._claims

    def describe(self, lineage: Ints) -> dict[str, list[Any]]:
        rows = {line: row for row, line in enumerate(self.bodies.lineage.tolist())}
        fields = {
            "extent": self.bodies.extent.tolist(),
            "highlights": self.bodies.highlights.tolist(),
        }
        found = [rows.get(line) for line in lineage.tolist()]
        return {name: [None if n is None else x[n] for n in found] for name, x in fields.items()}

    def _update_bodies(self, scan: ModelledScan, dt: float, points: Births) -> Floats:
        """Returns the chance that each point is of no body."""
        bodies, axes, law = self.bodies, self._axes, self._targets.highlight_law
        look, rows = scan.look, scan.detections.rows
        centres = Mixture(bodies.existence, bodies.lineage, bodies.beliefs)
        ahead = self._predictor.of(centres, dt, scan)
        prior = ahead.targets.beliefs
        detected = self._detectability.without_history(ahead.targets, scan).seen
        spread = prior.cov.copy()
        spread[:, :, :axes, :axes] += bodies.extent[:, None]
        least, certain = np.full(len(spread), 1e-7), np.ones(len(spread))
        pairs = gate(prior._replace(cov=spread), certain, least, scan.observation, _MOST_POINTS)
        laws = (
            None
            if law is None
            else [partial(log_thinned, self._count, law, pd) for pd in detected.tolist()]
        )
        any_point = chance_of_any(scan.belief.detection_probability, look.exposure)
        hidden, count = 1 - max(any_point, 1e-12), len(rows)
        rate = bodies.highlights * detected
        share, existence = share_points(
            pairs, count, ahead.mass * ahead.in_play, rate, laws, hidden
        )
        body, point = pairs.rows(), pairs.detection
        claimed = share * existence[body]
        self._claims.append(Claims(look.name, look.t, bodies.lineage[body], rows[point], claimed))

        found, mean, squares = scatter(body, share, points.position[point], len(rate))
        noise = sums(body, share[:, None, None] * points.cov[point], len(rate))
        noise /= np.maximum(found, 1e-300)[:, None, None]
        worth, more = _MEMORY * bodies.points, np.maximum(found - 1, 0)
        squares = (squares * (more > 0)[:, None, None]) - more[:, None, None] * noise
        extent = (worth[:, None, None] * bodies.extent + squares) / (worth + more)[:, None, None]
        extent = at_least(extent, (0.1 * self._sigma) ** 2)
        seen = detected * (found > 0.5)  # a scan that misses all of it says nothing of its count
        scans = _MEMORY * bodies.scans + seen
        highlights = bodies.highlights + (found * (seen > 0) - seen * bodies.highlights) / scans * (
            law is None
        )
        beliefs = self._with_centroids(prior, found, mean, extent + noise)
        worth, scans = np.maximum(worth + more, _FIRST_POINTS), np.maximum(scans, _FIRST_SCANS)
        self.bodies = ExtendedTargets(
            bodies.lineage, existence, beliefs, extent, worth, highlights, scans
        )
        return 1 - sums(point, claimed, count)

    def _with_centroids(
        self, prior: Beliefs, found: Floats, mean: Floats, spread: Floats
    ) -> Beliefs:
        """The mean of n points measures the centre, with the points' covariance over n."""
        rows, noise = np.arange(len(found)), spread / np.maximum(found, 1e-6)[:, None, None]
        scan = Observation(CODES["position"], self._axes, _ORIGIN, mean, noise, np.ones(len(found)))
        posterior = blank_beliefs(*prior.mean.shape)
        update(prior, rows, np.where(found > 1e-6, rows, -1), scan, posterior)
        return posterior

    def _newborn(
        self, scan: ModelledScan, points: Births, clutter: Floats, free: Ints
    ) -> ExtendedTargets:
        """A body for each cluster, weighed against its points all being false alarms."""
        free, axes = free[: len(free) * scan.look.starts_tracks], self._axes
        group, leaders = _clusters(points.position[free], 3 * self._sigma)
        count, mean, squares = scatter(
            group, np.ones(len(free)), points.position[free], len(leaders)
        )
        leaders, rate = free[leaders], self._count * scan.belief.detection_probability
        spread = self._sigma**2 * np.eye(axes) + points.cov[leaders]
        fit = np.linalg.solve(spread, squares).trace(axis1=1, axis2=2) + axes * np.log(count)
        fit += (count - 1) * np.linalg.slogdet(2 * math.pi * spread)[1]
        density = self._undetected.births(scan).odds[leaders] * clutter[leaders]
        log_odds = np.log(density / scan.belief.detection_probability + 1e-300) - fit / 2
        log_odds += count * math.log(rate) - rate - sums(group, np.log(clutter[free]), len(count))
        beliefs = blank_beliefs(len(count), *self.bodies.beliefs.mean.shape[1:])
        centres = Births(leaders, count, mean, spread / np.minimum(count, 2)[:, None, None])
        start_beliefs(centres, np.arange(len(count)), self._predictor.motion, beliefs)
        existence = np.minimum((1 + np.tanh(log_odds / 2)) / 2, 0.99)
        return self._new(Mixture(existence, scan.detections.tag + leaders, beliefs))

    def _new(self, targets: Mixture) -> ExtendedTargets:
        ones = np.ones(len(targets.weight))
        extent = ones[:, None, None] * self._sigma**2 * np.eye(self._axes)
        shape = extent, ones * _FIRST_POINTS, ones * self._count, ones * _FIRST_SCANS
        return ExtendedTargets(targets.lineage, targets.weight, targets.beliefs, *shape)

    def _distinct(self, bodies: ExtendedTargets) -> ExtendedTargets:
        """Drop the unlikely, and a young body that lies within an older one's outline."""
        bodies = bodies.take(np.flatnonzero(bodies.existence > self._settings.prune))
        if len(bodies.lineage) < 2:
            return bodies
        centre = bodies.beliefs.positions(self._axes)
        near = scipy.spatial.KDTree(centre).query(centre, 2)[1][:, 1]
        gap, outline = centre - centre[near], bodies.extent + bodies.extent[near]
        squared = (gap * np.linalg.solve(outline, gap[..., None])[..., 0]).sum(axis=1)
        young = (bodies.scans < 4 * _FIRST_SCANS) & (bodies.lineage < FIRST_KNOWN)
        older = (near < np.arange(len(near))) & (bodies.existence[near] > 0.5)
        return bodies.take(np.flatnonzero(~(young & older & (squared < 9))))


def _clusters(points: Floats, radius: float) -> tuple[Ints, Ints]:
    """Each point's cluster and each cluster's leader. The most crowded point leads the first."""
    group, tree = np.full(len(points), -1), scipy.spatial.KDTree(points)
    leaders: list[int] = []
    crowding = tree.query_ball_point(points, radius, return_length=True)
    for point in np.argsort(-crowding, kind="stable").tolist():
        if group[point] < 0:
            near = np.array(tree.query_ball_point(points[point], radius))
            group[near[group[near] < 0]] = len(leaders)
            leaders.append(point)
    return group, np.array(leaders, np.int64)
