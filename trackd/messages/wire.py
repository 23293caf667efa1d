"""Messages as bytes: msgpack or JSON, told apart by content."""

import codecs
from typing import Any, Literal

import msgpack
import orjson

from trackd.messages.scan import ScanRejected

Encoding = Literal["msgpack", "json"]

MAX_PAYLOAD_BYTES = 32 * 2**20
_MSGPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


def encode(message: dict[str, Any], encoding: Encoding) -> bytes:
    if encoding == "json":
        return orjson.dumps(message)
    return bytes(msgpack.packb(message))


def decode(payload: bytes | str) -> dict[str, Any]:
    """The object in a payload or in a line of a recording. Raises `ScanRejected`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ScanRejected("too_large", f"over the limit of {MAX_PAYLOAD_BYTES} bytes")
    if isinstance(payload, bytes) and payload and payload[0] in _MSGPACK_MAPS:
        try:
            message = msgpack.unpackb(payload)
        except (ValueError, TypeError) as error:
            cause = str(error) or type(error).__name__
            raise ScanRejected("malformed", f"not valid msgpack: {cause}") from None
    else:
        message = _decode_json(payload.encode() if isinstance(payload, str) else payload)
    if not isinstance(message, dict):
        raise ScanRejected("malformed", f"expected an object, not a {type(message).__name__}")
    return message


def _decode_json(payload: bytes) -> Any:
    try:
        return orjson.loads(payload.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError as error:
        if error.doc[max(error.pos - 1, 0) :][:12].lstrip("[,: -").startswith(("NaN", "Infinity")):
            raise ScanRejected("not_finite", "a number is NaN or infinite") from None
        raise ScanRejected(
            "malformed", f"not valid JSON: {error.msg} at character {error.pos + 1}"
        ) from None
