"""A config from a recording alone, without truth."""

from trackd.fitting.fit import Fitted, fit_config

__all__ = ["Fitted", "fit_config"]
