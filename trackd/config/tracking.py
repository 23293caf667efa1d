"""The table that chooses and sizes the filter."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trackd.config.base import BadValue, Coordinate, NonNegative, Place, Positive, Table

Interval = Annotated[list[Coordinate], Field(min_length=2, max_length=2)]
FilterName = Literal[
    "interval", "interval-ifilter", "ifilter", "cphd", "jpda", "jipda", "hybrid", "jifi", "forensic"
]


class Tracking(Table):
    """[tracker]"""

    period: Positive = Field(description="Seconds a frame.")
    region: list[Interval] | None = Field(
        None,
        min_length=2,
        max_length=3,
        description="`[low, high]` for each axis: where targets appear. Three pairs mean 3-D. "
        "It may be left out if every sensor has a `max_range`: targets then appear "
        "wherever a sensor sees.",
    )
    origin: Place | None = Field(
        None, description="`[latitude, longitude]` of x = y = 0. Then x is east, and y north."
    )
    filter: FilterName = Field(
        "interval", description="The [filter](filters.md) behind the tracks."
    )
    weighting: Literal["saddle", "saddle-hessian", "mean-field", "exact"] = Field(
        "saddle", description="How assignments are weighted."
    )
    window: int = Field(8, ge=1, le=64, description="Frames whose assignments stay open.")
    lag: int = Field(5, ge=0, le=64, description="Frames by which the smoothed output trails.")
    max_wait: NonNegative | None = Field(
        None, description="Longest wait for an overdue scan, in seconds. Default: half a period."
    )
    tiles: list[Annotated[int, Field(ge=1, le=64)]] = Field(
        [1, 1],
        min_length=2,
        max_length=2,
        description="Along x and y. More than one runs [on Ray](scaling.md).",
    )
    cluster: str | None = Field(
        None, description="Ray's `HOST:PORT`, for tiles. Default: a local Ray on loopback."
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
    coast: NonNegative | None = Field(
        None,
        description="Seconds after its last detection for which a track outside every sensor's "
        "coverage is still reported. It keeps its id if it returns. Default: 8 periods, or the "
        "`revisit` of a sensor that reports a sweep or targets.",
    )
    prune: float = Field(
        1e-4, gt=0, le=0.1, description="Probability under which a history is dropped."
    )
    max_leaves: int = Field(30, ge=2, le=10_000, description="Histories kept for each target.")
    stride: int | None = Field(
        None,
        ge=1,
        description="Frames by which `interval-ifilter` slides. Default: half the window.",
    )
    state: Literal["gaussian", "particles"] = Field(
        "gaussian", description="How `jpda` and `jipda` hold a target's state."
    )
    particles: int = Field(2000, ge=10, le=1_000_000, description="For each target.")
    seed: int = Field(0, ge=0, description="Of the particles' random numbers.")
    outputs: list[Literal["assignments", "associations", "counts", "velocity_covariance"]] = Field(
        [],
        description="Extra fields of the tracks: `assignments`, `associations`, `counts`, "
        "`velocity_covariance`.",
    )

    _sensor_axes: int = 2  # set by the whole config, where there is no region

    @model_validator(mode="after")
    def _region_has_room(self) -> Self:
        if any(low >= high for low, high in self.region or ()):
            raise BadValue("region", self.region, "each pair must be [low, high] with low < high")
        return self

    @property
    def dimensions(self) -> int:
        return len(self.region) if self.region else self._sensor_axes

    @property
    def limits(self) -> list[list[float]]:
        """The region, or without one all of space."""
        return self.region or [[-1e15, 1e15]] * self.dimensions

    @property
    def hold_threshold(self) -> float:
        return self.hold * self.report_threshold

    @property
    def wait(self) -> float:
        """`max_wait`, or its default."""
        return self.period / 2 if self.max_wait is None else self.max_wait
