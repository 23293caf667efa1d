"""What every table of the config shares."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Coordinate = Annotated[float, Field(ge=-1e15, le=1e15)]
Probability = Annotated[float, Field(gt=0, le=1)]


class Table(BaseModel):
    """A TOML table, in which an unknown key or a value of the wrong type is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class BadValue(ValueError):
    """A value that does not fit the rest of the config; `key` is relative to its table."""

    def __init__(self, key: str, value: object, problem: str) -> None:
        super().__init__(problem)
        self.key, self.value = key, value
