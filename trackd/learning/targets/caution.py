"""How far a learned value of the targets' model replaces the configured one."""

import math

from trackd.numerics.estimation import SIGNIFICANT

# Logs of factors on a variance or a rate that cost next to nothing. Too low a one costs far more.
_HARMLESSLY_LOW, _HARMLESSLY_HIGH = 0.6, 1.8
# Of a configured variance, which always stays: a target such as was configured is then no outlier.
KEPT_SHARE = 1 / SIGNIFICANT**2


def believed_log(fitted: float, sigma: float, unproved: float = 0.0) -> float:
    """The log of the factor to use, from the one that fits best and its standard deviation.

    The configured value stands until it is beyond doubt that it does harm, and then soon gives
    way. Under that value, the share `unproved` of the way is not gone: a few calm targets do not
    rule out a wild one.
    """
    harmless = _HARMLESSLY_LOW if fitted > 0 else _HARMLESSLY_HIGH
    limit = SIGNIFICANT * sigma + harmless
    factor = math.exp(fitted * (1 - (limit / fitted) ** 4)) if abs(fitted) > limit else 1.0
    return math.log(factor + unproved * max(1 - factor, 0))
