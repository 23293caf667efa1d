"""Every key of the config file that describes the tracking problem."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trackd.config.base import BadValue, Coordinate, NonNegative, Positive, Probability, Table
from trackd.config.service import Mqtt, Service

Interval = Annotated[list[Coordinate], Field(min_length=2, max_length=2)]

# The columns of a detection, by the sensor's kind and the tracker's number of dimensions.
_COLUMNS: dict[tuple[str, int], list[tuple[str, ...]]] = {
    ("position", 2): [("x", "y")],
    ("position", 3): [("x", "y", "z")],
    ("range-bearing", 2): [("range", "bearing")],
    ("range-bearing", 3): [("range", "bearing", "elevation")],
    ("bearing", 2): [("bearing",)],
    ("bearing", 3): [("bearing",), ("bearing", "elevation")],
}


class Tracking(Table):
    """[tracker]"""

    period: Positive = Field(description="Seconds a frame.")
    region: list[Interval] = Field(
        min_length=2,
        max_length=3,
        description="`[low, high]` for each axis: where targets appear. Three pairs mean 3-D.",
    )
    filter: Literal["interval", "ifilter"] = Field(
        "interval", description="The filter behind the tracks."
    )
    weighting: Literal["saddle", "saddle-hessian", "mean-field", "exact"] = Field(
        "saddle", description="How assignments are weighted."
    )
    window: int = Field(8, ge=1, le=64, description="Frames whose assignments stay open.")
    lag: int = Field(5, ge=0, le=64, description="Frames by which the smoothed output trails.")
    max_wait: NonNegative | None = Field(
        None, description="Longest wait for an overdue scan, in seconds. Default: half a period."
    )
    tiles: list[Literal[1]] = Field(
        [1, 1], min_length=2, max_length=2, description="One process tracks the whole region."
    )
    report_threshold: float = Field(
        0.5, gt=0, lt=1, description="Existence probability over which a track is reported."
    )
    hold: float = Field(
        0.8,
        gt=0,
        le=1,
        description="A reported track stays until its existence is this share of the threshold.",
    )
    prune: float = Field(
        1e-4, gt=0, le=0.1, description="Probability under which a history is dropped."
    )
    max_leaves: int = Field(30, ge=2, le=10_000, description="Histories kept for each target.")

    @model_validator(mode="after")
    def _region_has_room(self) -> Self:
        if any(low >= high for low, high in self.region):
            raise BadValue("region", self.region, "each pair must be [low, high] with low < high")
        return self

    @property
    def dimensions(self) -> int:
        return len(self.region)

    @property
    def hold_threshold(self) -> float:
        return self.hold * self.report_threshold

    @property
    def wait(self) -> float:
        """`max_wait`, or its default."""
        return self.period / 2 if self.max_wait is None else self.max_wait


class Mode(Table):
    """[targets.modes.NAME]

    The modes of `motion = "imm"`. Without any, there are three: `steady`, `turning` and `agile`.
    """

    motion: Literal["cv", "ca", "turn"] = Field(description="The mode's motion model.")
    process_noise: NonNegative | None = Field(None, description="Default: that of `[targets]`.")
    duration: Positive | None = Field(
        None, description="Mean seconds before it switches to another mode. Default: 20 periods."
    )
    switch_rates: dict[str, NonNegative] | None = Field(
        None, description="Switches a second to other modes, by name. Replaces `duration`."
    )


class Targets(Table):
    """[targets]"""

    motion: Literal["cv", "ca", "turn", "imm"] = Field(
        "cv",
        description="Constant velocity, constant acceleration, a level coordinated turn, or "
        "interacting modes of these.",
    )
    process_noise: NonNegative = Field(
        0.5, description="q of the continuous white-acceleration model, m^2/s^3."
    )
    speed: Positive = Field(8.0, description="Sigma of a new target's velocity, per axis.")
    lifetime: Positive = Field(120.0, description="Mean seconds that a target lasts.")
    birth_rate: NonNegative = Field(0.2, description="New targets a second in the region.")
    initial_count: NonNegative = Field(1.0, description="Expected targets at the start.")
    exit_probability: float = Field(
        0.9, ge=0, le=1, description="Chance that a target ends as it leaves the region."
    )
    acceleration: Positive | None = Field(
        None, description="Sigma of a manoeuvre's acceleration. Default: sqrt(q / period)."
    )
    turn_rate: Positive | None = Field(
        None, description="Sigma of a turn's rate, rad/s. Default: `acceleration / speed`."
    )
    modes: dict[str, Mode] = Field({}, max_length=8)

    @model_validator(mode="after")
    def _modes_fit(self) -> Self:
        for name, mode in self.modes.items():
            others = [other for other in self.modes if other != name]
            for other in mode.switch_rates or ():
                if other not in others:
                    problem = f"must name another mode (valid: {', '.join(others)})"
                    raise BadValue(f"modes.{name}.switch_rates", other, problem)
        return self


class Sensor(Table):
    """[sensors.NAME]"""

    kind: Literal["position", "range-bearing", "bearing"] = Field(
        description="What a row of a scan holds."
    )
    noise: list[Positive] = Field(min_length=1, max_length=3, description="One sigma a column.")
    detection_probability: Probability = Field(
        0.9, description="Chance that a scan detects a target inside the coverage."
    )
    false_alarms: NonNegative = Field(
        1.0, description="Mean a scan, uniform in the sensor's coordinates over its coverage."
    )
    position: list[Coordinate] | None = Field(
        None, min_length=2, max_length=3, description="Where the sensor is. Default: the origin."
    )
    heading: Coordinate = Field(0.0, description="Where it points, counter-clockwise from +x.")
    max_range: Positive | None = Field(
        None, description="How far it sees. Without it, coverage is the region."
    )
    field_of_view: Positive | None = Field(
        None, description="Full angle that it sees, centred on the heading. Default: all round."
    )
    angle_unit: Literal["radians", "degrees"] = Field(
        "radians", description="Of every angle of this sensor, in its table and in its scans."
    )
    compass: bool = Field(
        False, description="Bearings run clockwise, and the heading clockwise from north (+y)."
    )
    starts_tracks: bool | None = Field(
        None,
        description="Whether its detections start tracks. Default: yes, but for a bearing sensor "
        "beside one that gives positions or ranges.",
    )

    @model_validator(mode="after")
    def _sees_at_most_all_round(self) -> Self:
        if (self.field_of_view or 0) * self.radians_per_unit > 6.3:
            raise BadValue(
                "field_of_view",
                self.field_of_view,
                f"is more than a full circle in {self.angle_unit}; see angle_unit",
            )
        return self

    @property
    def radians_per_unit(self) -> float:
        return math.pi / 180 if self.angle_unit == "degrees" else 1.0

    @property
    def columns(self) -> tuple[str, ...]:
        """Names of the numbers in one of its detections."""
        names = {
            "position": ("x", "y", "z"),
            "range-bearing": ("range", "bearing", "elevation"),
            "bearing": ("bearing", "elevation"),
        }
        return names[self.kind][: len(self.noise)]


class Config(Table):
    """A whole config file."""

    version: Literal[1] = Field(1, description="Version of the config format.")
    tracker: Tracking
    targets: Targets = Field(default_factory=lambda: Targets.model_validate({}))
    sensors: dict[str, Sensor] = Field(min_length=1)
    mqtt: Mqtt = Field(default_factory=lambda: Mqtt.model_validate({}))
    service: Service = Field(default_factory=lambda: Service.model_validate({}))

    @model_validator(mode="after")
    def _sensors_fit(self) -> Self:
        dimensions = self.tracker.dimensions
        for name, sensor in self.sensors.items():
            if not name or not name.isprintable() or set(name) & set("/+#"):
                raise BadValue("sensors", name, "a name must be one topic level: no '/', '+', '#'")
            allowed = _COLUMNS[sensor.kind, dimensions]
            if len(sensor.noise) not in map(len, allowed):
                choices = " or ".join(f"[{', '.join(columns)}]" for columns in allowed)
                problem = f"a {sensor.kind} sensor in {dimensions}-D needs sigmas for {choices}"
                raise BadValue(f"sensors.{name}.noise", sensor.noise, problem)
            if sensor.position is not None and len(sensor.position) > dimensions:
                problem = f"the region has only {dimensions} axes"
                raise BadValue(f"sensors.{name}.position", sensor.position, problem)
        return self
