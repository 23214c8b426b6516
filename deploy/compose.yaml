# Tieline with its broker, database and monitoring. Run ./make-passwords.sh once, then: docker compose up --detach
# Every port is published on this machine's loopback alone.
name: tieline

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

services:
  tieline:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    stop_grace_period: 60s
    depends_on: [mosquitto, postgres]
    environment:
      TIELINE_BROKER__URL: mqtt://mosquitto:1883
      TIELINE_BROKER__USERNAME: tieline
      TIELINE_BROKER__PASSWORD: ${MQTT_TIELINE_PASSWORD:?run make-passwords.sh}
      TIELINE_DATABASE__URL: postgresql://tieline@postgres/tieline
      TIELINE_DATABASE__PASSWORD: ${POSTGRES_PASSWORD:?run make-passwords.sh}
    ports: ["127.0.0.1:9478:9478"]
    volumes:
      - ./tieline:/etc/tieline:ro
      - tieline:/var/lib/tieline

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.21
    user: "1883:1883"
    entrypoint: [/bin/sh, /mosquitto/config/start.sh]
    environment:
      MQTT_TIELINE_PASSWORD: ${MQTT_TIELINE_PASSWORD:?run make-passwords.sh}
      MQTT_FORECASTER_PASSWORD: ${MQTT_FORECASTER_PASSWORD:?run make-passwords.sh}
      MQTT_SCADA_PASSWORD: ${MQTT_SCADA_PASSWORD:?run make-passwords.sh}
      MQTT_OPERATOR_PASSWORD: ${MQTT_OPERATOR_PASSWORD:-}
      MQTT_READER_PASSWORD: ${MQTT_READER_PASSWORD:-}
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  postgres:
    <<: *confined
    image: postgres:17
    user: postgres
    tmpfs: [/tmp, "/var/run/postgresql:mode=1777"]
    environment:
      POSTGRES_USER: tieline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make-passwords.sh}
    volumes:
      - postgres:/var/lib/postgresql/data

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yaml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.5
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make-passwords.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tieline.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  tieline:
  mosquitto:
  postgres:
  prometheus:
  grafana:
