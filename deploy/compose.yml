# MISSION_DIR=/path/to/mission docker compose --file deploy/compose.yml up --build
#
# The folder holds mission.toml and the files that it names. The mission should have a live source, such as
# udp://0.0.0.0:10015. Everything is published on loopback only: neither this Kafka nor the console asks who calls.
# After a change to the mission: docker compose --file deploy/compose.yml kill --signal HUP archive worker ingest
x-boresight: &boresight
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: on-failure
  stop_grace_period: 60s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - ${MISSION_DIR:?set it to the full path of the folder that holds mission.toml}:/mission:ro
    - archive:/data
    - cache:/cache
    - /tmp
  entrypoint: [boresight, run, /mission/mission.toml, --out=/data/out, "--bus=kafka://kafka:9092?replication=1", "--listen=0.0.0.0:9464"]
  depends_on:
    kafka: { condition: service_healthy }
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz')"]
    start_period: 60s

services:
  ingest:
    <<: *boresight
    command: [--stage=ingest]
    ports: ["127.0.0.1:10015:10015/udp", "127.0.0.1:10015:10015/tcp"]

  worker:
    <<: *boresight
    command: [--stage=reorder, --stage=estimate, --stage=monitor]
    deploy: { replicas: 2 }

  archive:
    <<: *boresight
    command: [--stage=archive]
    ports: ["127.0.0.1:9464:9464"] # the console

  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:19092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:9092,HOST://:19092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  archive: {}
  cache: {}
  grafana: {}
  kafka: {}
  prometheus: {}
