"""The filters by name. Each is imported when it is chosen."""

from importlib import import_module

from trackd.config import Config
from trackd.filters.base import Filter

_HOMES = {
    "interval": "interval.Interval",
    "interval-ifilter": "interval_ifilter.IntervalIFilter",
    "ifilter": "ifilter.IFilter",
    "cphd": "ifilter.Cphd",
    "hybrid": "ifilter.Cphd",
    "jpda": "jpda.Jpda",
    "jipda": "jpda.Jipda",
    "jifi": "jifi.Jifi",
    "forensic": "forensic.Forensic",
    "particles": "particles.ParticleFilter",
}


def make_filter(config: Config) -> Filter:
    tracker = config.tracker
    module, name = _HOMES["particles" if tracker.state == "particles" else tracker.filter].split(
        "."
    )
    chosen: Filter = getattr(import_module(f"trackd.filters.{module}"), name)(config)
    return chosen
