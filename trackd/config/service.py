"""The tables that only the daemon reads."""

from typing import Literal

from pydantic import Field, field_validator

from trackd.config.base import Table


class Mqtt(Table):
    """[mqtt]"""

    broker: str | None = Field(
        None, description="`mqtt://HOST:PORT`. Without it, an embedded broker on loopback."
    )
    prefix: str = Field("trackd", description="First part of every topic.")
    encoding: Literal["msgpack", "json"] = Field(
        "msgpack", description="Of what trackd publishes. Scans may come in either."
    )

    @field_validator("prefix")
    @classmethod
    def _usable_in_topics(cls, prefix: str) -> str:
        if not prefix.isprintable() or set(prefix) & set("+#") or not prefix.strip("/"):
            raise ValueError("must be a topic without wildcards, such as 'trackd'")
        return prefix
