"""Typed settings, and how they are read."""

from trackd.config.loading import ConfigError, load_config, parse_config
from trackd.config.schema import Config
from trackd.config.sensors import Sensor
from trackd.config.targets import Targets

__all__ = ["Config", "ConfigError", "Sensor", "Targets", "load_config", "parse_config"]
