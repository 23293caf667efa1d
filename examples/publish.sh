#!/bin/sh
# Three scans of one target. The argument is the broker's port.
for t in 0.0 0.2 0.4; do
    mosquitto_pub -h 127.0.0.1 -p "${1:-1883}" -q 1 -t trackd/scans/lidar -m "{\"t\": $t, \"z\": [[20, 50]]}"
done
