"""Publish five seconds of a walker, as a sensor would. The argument is the broker's port."""

import json
import sys
import time

import paho.mqtt.client as mqtt

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 1883)
client.loop_start()
for step in range(25):
    scan = {"t": time.time(), "z": [[10 + 0.4 * step, 50]]}
    client.publish("trackd/scans/lidar", json.dumps(scan), qos=1).wait_for_publish()
    time.sleep(0.2)
