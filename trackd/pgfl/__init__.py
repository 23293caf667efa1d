"""Probability generating functionals that read like their equations, and Bayes' rule on them.

    h, g = Targets(len(grid)), Measurements()
    pda = Poisson(2)(g(clutter)) * integral(h * prior * Bernoulli(0.9)(g(likelihood)))
    pda.given({g: scan}).intensity(h)

It needs numpy alone, and shares no code with the filters, which are tested against it.
"""

from trackd.pgfl.exact import ExactPosterior, TooLarge
from trackd.pgfl.expressions import Functional, Measurements, Targets, integral, product
from trackd.pgfl.laws import Bernoulli, Binomial, Counts, Fixed, NegativeBinomial, Poisson
from trackd.pgfl.saddle import SaddlePosterior
from trackd.pgfl.targets import Step, bmd, trajectories

__all__ = [
    "Bernoulli",
    "Binomial",
    "Counts",
    "ExactPosterior",
    "Fixed",
    "Functional",
    "Measurements",
    "NegativeBinomial",
    "Poisson",
    "SaddlePosterior",
    "Step",
    "Targets",
    "TooLarge",
    "bmd",
    "integral",
    "product",
    "trajectories",
]
