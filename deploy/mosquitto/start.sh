#!/bin/sh
# Hashes the passwords from the environment, then becomes the broker.
set -eu
umask 077
cat > /tmp/passwords <<EOF
tieline:${MQTT_TIELINE_PASSWORD:?}
forecaster:${MQTT_FORECASTER_PASSWORD:?}
scada:${MQTT_SCADA_PASSWORD:?}
EOF
mosquitto_passwd -U /tmp/passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
