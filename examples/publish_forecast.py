"""Send a day's forecast of a network's total load: python publish_forecast.py NETWORK PEAK_KW"""

import argparse
import json
import math
from datetime import UTC, datetime, timedelta

from paho.mqtt import publish

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("network")
parser.add_argument("peak_kw", type=float)
parser.add_argument("--host", default="127.0.0.1")
parser.add_argument("--port", type=int, default=1883)
options = parser.parse_args()

now = datetime.now(UTC)
times = [now.replace(minute=0, second=0, microsecond=0) + timedelta(hours=hours) for hours in range(25)]
# A point with no "bus" and no "element" is the total. This curve peaks at 18:00 UTC.
points = [
    {
        "time": time.isoformat(),
        "p_kw": options.peak_kw * (0.8 + 0.2 * math.cos((time.hour - 18) * math.pi / 12)),
    }
    for time in times
]
publish.single(
    f"tieline/v1/{options.network}/forecast/load",
    json.dumps({"issued_at": now.isoformat(), "points": points}),
    qos=1,
    hostname=options.host,
    port=options.port,
)
print(f"Sent {len(points)} points; the first is {points[0]['p_kw']:.1f} kW")
