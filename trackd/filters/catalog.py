"""The filters by name."""

from collections.abc import Callable

from trackd.config import Config
from trackd.filters.base import Filter
from trackd.filters.cphd import Cphd
from trackd.filters.forensic import Forensic
from trackd.filters.hybrid import Hybrid
from trackd.filters.ifilter import IFilter
from trackd.filters.interval import Interval
from trackd.filters.interval_ifilter import IntervalIFilter
from trackd.filters.jifi import Jifi
from trackd.filters.jipda import Jipda
from trackd.filters.jpda import Jpda
from trackd.filters.particles import ParticleFilter

FILTERS: dict[str, Callable[[Config], Filter]] = {
    "interval": Interval,
    "interval-ifilter": IntervalIFilter,
    "ifilter": IFilter,
    "cphd": Cphd,
    "hybrid": Hybrid,
    "jpda": Jpda,
    "jipda": Jipda,
    "jifi": Jifi,
    "forensic": Forensic,
}


def make_filter(config: Config) -> Filter:
    if config.tracker.state == "particles":
        return ParticleFilter(config)
    return FILTERS[config.tracker.filter](config)
