import json
import subprocess
import sys
from pathlib import Path

from service_helpers import needs

EXAMPLES = Path(__file__).parents[2] / "examples"


@needs("mosquitto_pub")
def test_the_examples_publish_and_consume(launch, broker, connect):
    launch("run", "--config", EXAMPLES / "trackd.toml", "--broker", broker.url).wait_ready()
    client, port = connect(broker.port), str(broker.port)
    consumer = subprocess.Popen(
        [sys.executable, EXAMPLES / "consume.py", port], stdout=subprocess.PIPE, text=True
    )
    try:
        subprocess.run([EXAMPLES / "publish.sh", port], check=True)
        assert len(client.messages("tracks", 3, json.loads)[2]["tracks"]) == 1
        subprocess.run([sys.executable, EXAMPLES / "publish.py", port], check=True)
        assert any("track 2 is at 1" in line for line in consumer.stdout)
    finally:
        consumer.kill()
        consumer.communicate()
