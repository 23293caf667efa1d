"""Publish five seconds of a walker, as a sensor would. The argument is the broker's port."""

import json
import sys
import time

from paho.mqtt import publish

port = int(sys.argv[1]) if sys.argv[1:] else 1883
for step in range(25):
    scan = {"t": time.time(), "z": [[10 + 0.4 * step, 50]]}
    publish.single("trackd/scans/lidar", json.dumps(scan), qos=1, hostname="127.0.0.1", port=port)
    time.sleep(0.2)
