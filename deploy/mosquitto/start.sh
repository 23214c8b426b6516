#!/bin/sh
# Hashes the passwords from the environment, then becomes the broker.
set -eu
umask 077
cat > /tmp/passwords <<EOF
tieline:${MQTT_TIELINE_PASSWORD:?}
forecaster:${MQTT_FORECASTER_PASSWORD:?}
scada:${MQTT_SCADA_PASSWORD:?}
EOF
# Without a password, these two cannot log in.
[ -z "${MQTT_OPERATOR_PASSWORD:-}" ] || echo "operator:$MQTT_OPERATOR_PASSWORD" >> /tmp/passwords
[ -z "${MQTT_READER_PASSWORD:-}" ] || echo "reader:$MQTT_READER_PASSWORD" >> /tmp/passwords
mosquitto_passwd -U /tmp/passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
