"""The law of the number of unlabelled targets, carried beside their intensity.

Under G(Psi_BMD), an assignment in which k targets were detected has the factor

    F(k) = G^(k)(q) / mass^k

against the Poisson filter's, where q is the share of the intensity's mass that no scan detected.
Births are added to G beforehand, and a target that ended unseen is one more that was not detected.
"""

import math

import numpy as np

from trackd.arrays import Floats, Ints, sums
from trackd.numerics.counts import (
    log_factorials,
    log_pmf,
    room_for,
    softened,
    thinning,
    trimmed_pmf,
)
from trackd.weighting.totals import CountPosterior

_LEAST = 1e-30  # probability of a count that is kept


class Cardinality:
    """One update, from the law `prior` with Poisson births. At most `most` can be detected."""

    def __init__(self, prior: Floats, born: float, mass: float, missed: float, most: int) -> None:
        size = len(prior) + most + room_for(born, None)
        births, log_p = log_pmf(born, None, size), np.full(size, -np.inf)
        for n in np.flatnonzero(prior):
            log_p[n:] = np.logaddexp(log_p[n:], math.log(prior[n]) + births[: size - n])
        self._log_p, self._factorial = softened(log_p), log_factorials(size)
        self._log_mass = math.log(max(mass, 1e-300))
        self._log_q = math.log(max(missed, 1e-300)) - self._log_mass

    def log_factor(self, detected: Ints) -> Floats:
        terms = self._log_terms(detected)
        highest = terms.max(axis=1)
        return np.asarray(highest + np.log(np.exp(terms - highest[:, None]).sum(axis=1)))

    def predicted(self, alive: float) -> Floats:
        """The law before the scans, if each target is still there with this probability."""
        law = trimmed_pmf(np.exp(self._log_p), _LEAST)
        counts = np.flatnonzero(law)
        return trimmed_pmf(law[counts] @ thinning(counts, alive), _LEAST)

    def posterior(
        self, count_posterior: CountPosterior, seen_alive: float, missed_alive: float
    ) -> tuple[Floats, float]:
        """The law of those still there, and the expected number that were not detected."""
        possible = count_posterior.probability > _LEAST
        detected, chance = count_posterior.k[possible], count_posterior.probability[possible]
        terms = self._log_terms(detected)
        joint = np.exp(terms - terms.max(axis=1, keepdims=True))
        joint *= (chance / joint.sum(axis=1))[:, None]
        missed = np.flatnonzero(joint.sum(axis=0) > _LEAST)
        joint = joint[:, missed]
        table = thinning(detected, seen_alive).T @ (joint @ thinning(missed, missed_alive))
        total = np.add.outer(np.arange(len(table)), np.arange(table.shape[1]))
        law = sums(total.ravel(), table.ravel(), 0)
        return trimmed_pmf(law, _LEAST), float(joint.sum(axis=0) @ missed)

    def _log_terms(self, detected: Ints) -> Floats:
        """[k, j]: log of P(k + j) (k + j)! q^j / (j! mass^k), with j targets not detected."""
        size = len(self._log_p)
        missed = np.arange(size - detected.min())
        ways = np.append(self._log_p + self._factorial, np.full(size, -np.inf))
        unseen = missed * self._log_q - self._factorial[missed]
        return np.asarray(
            ways[detected[:, None] + missed] + unseen - detected[:, None] * self._log_mass
        )
