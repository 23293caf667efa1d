"""The daemon: everything that knows of MQTT, HTTP, a wall clock or asyncio.

    broker -> Link -> Inbox -> Worker (its own thread: decode, track, encode) -> Outbox -> Link

`daemon.py` wires these together. `feed.py` and `demo.py` play the sensors' side.
"""
