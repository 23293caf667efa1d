"""Typed settings, and how they are read."""

from trackd.config.loading import ConfigError, load_config, parse_config
from trackd.config.schema import Config, Sensor, Targets

__all__ = ["Config", "ConfigError", "Sensor", "Targets", "load_config", "parse_config"]
