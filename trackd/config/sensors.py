"""The tables that describe the sensors, and the places that they see differently."""

import math
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from trackd.config.base import (
    BadValue,
    Coordinate,
    CountLaw,
    NonNegative,
    Place,
    Point,
    Positive,
    Probability,
    Table,
)
from trackd.sensors.kind import Kind
from trackd.sensors.kinds import KINDS

if TYPE_CHECKING:
    KindName = str
else:
    KindName = Literal[tuple(KINDS)]


class Sensor(Table):
    """[sensors.NAME]"""

    kind: KindName = Field(description="What a row of a scan holds.")
    noise: list[Positive] = Field(
        min_length=1, max_length=3, description="One sigma a column; in metres for `geodetic`."
    )
    detection_probability: Probability = Field(
        0.9, description="Chance that a scan detects a target inside the coverage."
    )
    false_alarms: NonNegative = Field(
        1.0, description="Mean a scan, uniform in the sensor's coordinates over its coverage."
    )
    false_alarm_law: CountLaw | None = Field(None, description="Of `false_alarms`.")
    position: Point | None = Field(None, description="Where the sensor is. Default: the origin.")
    site: Place | None = Field(None, description="`[latitude, longitude]` in place of `position`.")
    heading: Coordinate = Field(0.0, description="Where it points, counter-clockwise from +x.")
    max_range: Positive | None = Field(
        None, description="How far it sees. Without it, coverage is the region."
    )
    half_range: Positive | None = Field(
        None, description="Where detection has halved: it falls as 1 / (1 + (range / this)^4)."
    )
    field_of_view: Positive | None = Field(
        None, description="Full angle that it sees, centred on the heading. Default: all round."
    )
    min_score: Coordinate | None = Field(
        None, description="Detections with a lower `score` are ignored."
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
    reports: Literal["scans", "when-seen", "sweep", "targets"] = Field(
        "scans", description="What one [message](reporting.md) is, and so what silence means."
    )
    revisit: Positive | None = Field(
        None,
        description="Seconds between two looks at one target, unless `reports` is `scans`. "
        "Default: learned, starting from the period.",
    )
    identifies: bool = Field(
        False, description="Its `ids` name real objects, as an MMSI does, and are evidence."
    )
    classes: list[str | int] | None = Field(
        None, description="Rows of any other `class` are ignored. Default: all are used."
    )
    range_rate_noise: Positive | None = Field(
        None, description="Sigma of `range_rate`, in m/s. Without it, that field is not used."
    )
    time_offset: Coordinate = Field(
        0.0, description="Seconds that are added to its times. What error remains is learned."
    )
    reference: bool = Field(
        False,
        description="Its position, heading and clock are right, and the other sensors are "
        "registered to it. Without any reference, the sensors share each correction.",
    )
    pooled: Positive = Field(
        1.0, description="For `forensic`: a first guess at how many sensors feed each scan."
    )
    pooled_range: Positive | None = Field(
        None, description="For `forensic`: how far each of those sees. Default: the whole region."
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
    def piecemeal(self) -> bool:
        """Whether a message holds only some of what it sees."""
        return self.reports in ("sweep", "targets")

    @property
    def radians_per_unit(self) -> float:
        return math.pi / 180 if self.angle_unit == "degrees" else 1.0

    @property
    def columns(self) -> tuple[str, ...]:
        """Names of the numbers in one of its detections."""
        return self.geometry.columns[: len(self.noise)]

    @property
    def geometry(self) -> Kind:
        return KINDS[self.kind]


class Zone(Table):
    """[zones.NAME]

    A part of the ground plane where detection or survival differs.
    """

    polygon: list[Point] = Field(
        min_length=3, max_length=10_000, description="Its corners, `[x, y]`."
    )
    geodetic: bool = Field(False, description="The corners are `[latitude, longitude]`.")
    detection: float = Field(
        1.0, ge=0, le=1, description="Multiplies the detection probability inside."
    )
    sensors: list[str] | None = Field(None, description="Those that it affects. Default: all.")
    ignore: bool = Field(
        False, description="Detections inside are ignored, so tracks coast through."
    )
    lifetime: Positive | None = Field(None, description="Replaces the targets' lifetime inside.")
