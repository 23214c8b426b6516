"""The documents that travel over MQTT."""
