"""Laws of a count: of false alarms, of targets, or of one target's detections."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config.base import CountLaw

LogLaw: TypeAlias = Callable[[Ints], Floats]

_STEEPEST = 40.0  # fall in log probability from one count to the next


def log_factorials(size: int) -> Floats:
    return np.cumsum(np.log(np.maximum(np.arange(size), 1)))


def mean_of(mean: float, law: CountLaw | None) -> float:
    if law is None or law.probabilities is None:
        return mean
    return float(np.arange(len(law.probabilities)) @ np.array(law.probabilities))


def log_pmf(mean: float, law: CountLaw | None, size: int) -> Floats:
    """log P(n) for n under `size`. Without a law it is Poisson."""
    n = np.arange(size)
    with np.errstate(divide="ignore"):
        if law is not None and law.probabilities is not None:
            return np.asarray(np.log(np.pad(law.probabilities, (0, size))[:size]))
        variance = mean if law is None or law.variance is None else law.variance
        if mean == 0 or variance == 0:
            return np.where(n == round(mean), 0.0, -np.inf)
        if abs(variance - mean) < 1e-9 * mean:
            return np.asarray(n * math.log(mean) - mean - log_factorials(size))
        if variance > mean:
            p, shape = 1 - mean / variance, mean**2 / (variance - mean)
            first, ratios = shape * math.log1p(-p), p * (shape + n - 1)
        else:
            trials = max(round(mean**2 / (mean - variance)), math.floor(mean) + 1)
            p = mean / trials
            first, ratios = trials * math.log1p(-p), np.maximum(trials - n + 1, 0) * p / (1 - p)
        return np.asarray(first + np.append(0, np.cumsum(np.log(ratios[1:] / n[1:]))))


def softened(log_p: Floats) -> Floats:
    """Impossible counts become very unlikely ones, so that no scan can contradict the model."""
    slope = _STEEPEST * np.arange(len(log_p))
    from_below = np.maximum.accumulate(log_p + slope) - slope
    from_above = np.maximum.accumulate((log_p - slope)[::-1])[::-1] + slope
    return np.asarray(np.where(np.isfinite(log_p), log_p, np.maximum(from_below, from_above)))


def room_for(mean: float, law: CountLaw | None) -> int:
    """A size that holds all of a law that matters."""
    if law is not None and law.probabilities is not None:
        return len(law.probabilities)
    variance = max(mean, (law and law.variance) or 0.0)
    return min(math.ceil(mean + 12 * math.sqrt(variance) + 30 * variance / (mean or 1)) + 1, 10**6)


def against_poisson(mean: float, law: CountLaw, counts: Ints) -> Floats:
    """log(n! P(n) / mean^n), which is constant for a Poisson law. A negative n counts as 0."""
    counts = np.maximum(counts, 0)
    size = max(int(counts.max()) + 1, room_for(mean, law))
    log_p = softened(log_pmf(mean, law, size)) + log_factorials(size)
    return np.asarray(log_p[counts] - counts * math.log(mean))


def thinning(counts: Ints, share: float) -> Floats:
    """Row i is the binomial law of how many of counts[i] stay."""
    share = min(max(share, 1e-300), 1 - 1e-16)
    kept, factorial = np.arange(counts.max() + 1), log_factorials(int(counts.max()) + 1)
    lost = counts[:, None] - kept
    log_p = factorial[counts, None] - factorial[kept] - factorial[np.abs(lost)]
    log_p += kept * math.log(share) + lost * math.log1p(-share)
    return np.asarray(np.exp(np.where(lost >= 0, log_p, -np.inf)))


def log_thinned(mean: float, law: CountLaw, share: float, counts: Ints) -> Floats:
    """log(k! P(k)) for the number k that stay, each with probability `share`."""
    size = max(int(counts.max()) + 1, room_for(mean, law))
    pmf = np.exp(log_pmf(mean, law, size)) @ thinning(np.arange(size), share)
    with np.errstate(divide="ignore"):
        return np.asarray((softened(np.log(pmf)) + log_factorials(size))[counts])


def trimmed_pmf(pmf: Floats, least: float) -> Floats:
    """Normalised, with what is under `least` set to zero, and without trailing zeros."""
    pmf = np.trim_zeros(np.where(pmf >= least * pmf.sum(), pmf, 0.0), "b")
    return np.asarray(pmf / pmf.sum())


def coefficients(pgf: Callable[[np.ndarray], np.ndarray], mean: float) -> Floats:
    """The law that has this generating function, read off at the roots of unity."""
    size = int(2 * mean + 12 * math.sqrt(mean)) + 64
    values = pgf(np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size))
    return trimmed_pmf(np.fft.irfft(values, size), 1e-12)
