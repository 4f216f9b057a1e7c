"""Print every room's ISC from MQTT.  Usage: python mqtt_subscriber.py [HOST] [PORT]"""

import json
import os
import sys

from paho.mqtt import subscribe

host = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1"
port = int(sys.argv[2]) if len(sys.argv) > 2 else 1883
username = os.environ.get("NEUROCHORUS_MQTT_USERNAME", "neurochorus")
password = os.environ.get("NEUROCHORUS_MQTT_PASSWORD")


def show(client, userdata, received):
    message = json.loads(received.payload)
    if message["isc"] is None:
        print(f"{message['room']}: no ISC ({message.get('reason')})", flush=True)
    else:
        print(f"{message['room']}: ISC {message['isc'][0]:.3f} among {message['n']} people", flush=True)


login = {"username": username, "password": password} if password else None
subscribe.callback(show, "neurochorus/v1/+/isc", hostname=host, port=port, auth=login)
