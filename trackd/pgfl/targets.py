"""The two functionals from which the catalog's targets are built."""

from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from trackd.pgfl.expressions import Constant, Functional, Targets, integral, product
from trackd.pgfl.laws import Law


def bmd(h: Targets, prior: ArrayLike, *sensors: Functional) -> Functional:
    """One target: the integral of h(x) p(x) times each sensor's functional given x.

    A point target's sensor is `Bernoulli(pd)(g(likelihood))`; any other law makes it extended.
    """
    return integral(h * prior * product(sensors))


class Step(NamedTuple):
    """One scan of a trajectory."""

    h: Targets
    branching: Law  # of the number of targets that one becomes; `Bernoulli` is plain survival
    transition: ArrayLike  # (earlier states, these states), each row a pdf
    sensors: Functional  # the measurements of one target, given its state


def trajectories(prior: ArrayLike, steps: Sequence[Step]) -> Functional:
    """All trajectories that start from one target, by the backward recursion."""
    later: Functional = Constant(1.0)
    for h, branching, transition, sensors in reversed(steps):
        later = branching(integral(h * later * sensors * transition))
    return integral(later * prior)
