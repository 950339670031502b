# Mosquitto, InfluxDB and Grafana for temcal. Not yet run in Docker.
# It does not start until .env gives every password. Use letters and digits only.
# InfluxDB and Grafana take theirs at the first start, and keep them in their volumes.
name: temcal

services:
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    ports:
      - "${MQTT_ADDRESS:-127.0.0.1}:1883:1883"
    environment:
      TEMCAL_MQTT_PASSWORD: "${TEMCAL_MQTT_PASSWORD:?set it in .env}"
    command:
      - sh
      - -ec
      - |
        umask 077
        printf 'temcal:%s\n' "$$TEMCAL_MQTT_PASSWORD" > /mosquitto/data/passwords
        mosquitto_passwd -U /mosquitto/data/passwords
        chown mosquitto:mosquitto /mosquitto/data/passwords
        exec mosquitto -c /etc/mosquitto.conf
    volumes:
      - ./compose/mosquitto.conf:/etc/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  influxdb:
    image: influxdb:1.12.4
    restart: unless-stopped
    ports:
      - "${INFLUXDB_ADDRESS:-127.0.0.1}:8086:8086"
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: "${INFLUXDB_ADMIN_PASSWORD:?set it in .env}"
      INFLUXDB_USER: temcal
      INFLUXDB_USER_PASSWORD: "${TEMCAL_INFLUXDB_PASSWORD:?set it in .env}"
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: "${TEMCAL_READER_PASSWORD:?set it in .env}"
    volumes:
      # Not INFLUXDB_DB: the image does not quote that, so a name with a hyphen would fail.
      - ./compose/influxdb-setup.template:/docker-entrypoint-initdb.d/temcal.iql:ro
      - influxdb:/var/lib/influxdb

  grafana:
    # From 13.2 the InfluxDB data source is a plugin, with reports of trouble without internet.
    image: grafana/grafana:13.1.4
    restart: unless-stopped
    depends_on:
      - influxdb
    ports:
      - "${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_ADMIN_PASSWORD:?set it in .env}"
      TEMCAL_READER_PASSWORD: "${TEMCAL_READER_PASSWORD:?set it in .env}"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/temcal/temcal-room.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ./compose/datasource.yaml:/etc/grafana/provisioning/datasources/temcal.yaml:ro
      - ./provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./provisioning/alerting:/etc/grafana/provisioning/alerting:ro
      - ./dashboards:/etc/grafana/dashboards/temcal:ro
      - grafana:/var/lib/grafana

volumes:
  mosquitto:
  influxdb:
  grafana:
