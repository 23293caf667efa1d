"""Publish what a presence radar would: a person walks in and sits. The argument is the port."""

import json
import random
import sys
import time

import paho.mqtt.client as mqtt

EMPTY = {"x": 0, "y": 0}
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 1883)
client.loop_start()
for step in range(50):
    x = min(-2000 + 90 * step, 1000)  # millimetres
    person = {"x": round(random.gauss(x, 60)), "y": round(random.gauss(2000, 60))}
    message = {"target1": person, "target2": EMPTY, "target3": EMPTY}
    client.publish("hall/radar", json.dumps(message), qos=1).wait_for_publish()
    time.sleep(0.1)
