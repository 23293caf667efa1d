"""The tables of zones and lines."""

from typing import Self

from pydantic import Field, model_validator

from trackd.config.base import BadValue, NonNegative, Point, Positive, Table

_MARGIN = (
    "How far past it a track must go to be counted as across. Default: [derived](counting.md)."
)


class Zone(Table):
    """[zones.NAME]

    A part of the ground plane where targets are [counted](counting.md), or where detection or
    survival differs.
    """

    polygon: list[Point] = Field(
        min_length=3, max_length=10_000, description="Its corners, `[x, y]`."
    )
    geodetic: bool = Field(False, description="The corners are `[latitude, longitude]`.")
    count: bool = Field(False, description="Count the tracks that enter it and are in it.")
    margin: NonNegative | None = Field(None, description=_MARGIN)
    detection: float = Field(
        1.0, ge=0, le=1, description="Multiplies the detection probability inside."
    )
    sensors: list[str] | None = Field(None, description="Those that it affects. Default: all.")
    ignore: bool = Field(
        False, description="Detections inside are ignored, so tracks coast through."
    )
    lifetime: Positive | None = Field(None, description="Replaces the targets' lifetime inside.")


class Line(Table):
    """[lines.NAME]

    A line whose crossings are [counted](counting.md).
    """

    points: list[Point] = Field(min_length=2, max_length=2, description="Its two ends, `[x, y]`.")
    geodetic: bool = Field(False, description="The ends are `[latitude, longitude]`.")
    margin: NonNegative | None = Field(None, description=_MARGIN)

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.points[0][:2] == self.points[1][:2]:
            raise BadValue("points", self.points, "the two ends must differ")
        return self
