"""The tables that describe the targets."""

from typing import Literal, Self

from pydantic import Field, model_validator

from trackd.config.base import BadValue, CountLaw, NonNegative, Point, Positive, Probability, Table


class Mode(Table):
    """[targets.modes.NAME]

    The modes of `motion = "imm"`. Without any, there are four: `steady`, `turning`, `agile` and
    `still`.
    """

    motion: Literal["cv", "ca", "turn", "still"] = Field(
        description="The mode's motion model. `still` has no velocity."
    )
    process_noise: NonNegative | None = Field(None, description="Default: that of `[targets]`.")
    duration: Positive | None = Field(
        None, description="Mean seconds before it switches to another mode. Default: 20 periods."
    )
    switch_rates: dict[str, NonNegative] | None = Field(
        None, description="Switches a second to other modes, by name. Replaces `duration`."
    )


class Known(Table):
    """[targets.known.NAME]

    A target's prior at the first scan. Labelled filters report its name.
    """

    position: Point = Field(description="Where it is.")
    velocity: Point | None = Field(None, description="Default: at rest.")
    position_sigma: Positive = Field(10.0, description="Of the position, per axis.")
    velocity_sigma: Positive | None = Field(None, description="Default: `targets.speed`.")
    existence: Probability = Field(1.0, description="Chance that it is there; `jpda` takes 1.")
    detection_probability: Probability | None = Field(
        None, description="Its own, in place of each sensor's. Only a labelled target can have one."
    )
    labelled: bool = Field(True, description="For `hybrid`: false puts it in the swarm.")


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
    initial_law: CountLaw | None = Field(
        None, description="Of `initial_count`, for `cphd`, `hybrid` and `interval-ifilter`."
    )
    spawn_rate: NonNegative = Field(0.0, description="Targets a second that each one splits off.")
    spawn_speed: Positive | None = Field(
        None,
        description="Sigma of a spawned target's velocity from its parent's. Default: `speed`.",
    )
    highlights: Positive = Field(6.0, description="For `jifi`: a new target's mean points a scan.")
    highlight_law: CountLaw | None = Field(
        None, description="Of `highlights`, which it then fixes."
    )
    extent: Positive | None = Field(
        None,
        description="For `jifi`: sigma of a new target's points. Default: four times the noise.",
    )
    modes: dict[str, Mode] = Field({}, max_length=8)
    known: dict[str, Known] = Field({}, max_length=10_000)

    @model_validator(mode="after")
    def _modes_fit(self) -> Self:
        for name, mode in self.modes.items():
            others = [other for other in self.modes if other != name]
            for other in mode.switch_rates or ():
                if other not in others:
                    problem = f"must name another mode (valid: {', '.join(others)})"
                    raise BadValue(f"modes.{name}.switch_rates", other, problem)
        return self
