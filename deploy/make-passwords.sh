#!/bin/sh
# Writes random passwords to .env, which Compose reads. It never replaces one that exists.
set -eu
cd "$(dirname "$0")"
if [ -e .env ]; then
    echo "$PWD/.env exists already" >&2
    exit 1
fi
umask 077
for name in MQTT_TIELINE MQTT_FORECASTER MQTT_SCADA MQTT_OPERATOR MQTT_READER POSTGRES GRAFANA; do
    echo "${name}_PASSWORD=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done > .env
echo "Wrote $PWD/.env"
