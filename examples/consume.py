"""Print the tracks of each frame. The argument is the broker's port."""

import json
import sys

from paho.mqtt import subscribe


def show(client, userdata, message):
    frame = json.loads(message.payload)  # with the default encoding, use msgpack.unpackb
    for track in frame["tracks"]:
        x, y = track["position"]
        print(f"t = {frame['t']:.1f}: track {track['id']} is at {x:.1f}, {y:.1f}", flush=True)


port = int(sys.argv[1]) if sys.argv[1:] else 1883
subscribe.callback(show, "trackd/tracks", hostname="127.0.0.1", port=port)
