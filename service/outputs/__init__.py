"""Sending messages to other programs: MQTT, LSL and OSC, and the queues that they share."""
