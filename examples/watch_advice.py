"""Print each recommendation and each rejection for a network: python watch_advice.py NETWORK"""

import argparse
import json

from paho.mqtt import subscribe

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("network")
parser.add_argument("--host", default="127.0.0.1")
parser.add_argument("--port", type=int, default=1883)
options = parser.parse_args()


def on_message(client, userdata, message):
    document = json.loads(message.payload)
    if message.topic.endswith("/rejected"):
        print(f"rejected on {document['topic']}: {document['reason']}", flush=True)
        return
    # The last recommendation is retained, so the first to arrive may be old: mind "valid_until".
    lines = [f"{document['status']} (valid until {document['valid_until']}): {document['reason']}"]
    lines += [f"  {step['sequence']}. {step['action']} {step['switch']}" for step in document["steps"]]
    if after := document["after"]:
        lines.append(f"  serves {after['served_kw']:.1f} kW and loses {after['loss_kw']:.1f} kW")
    print("\n".join(lines), flush=True)


topics = [f"tieline/v1/{options.network}/{ending}" for ending in ("recommendation", "rejected")]
subscribe.callback(on_message, topics, qos=1, hostname=options.host, port=options.port)
