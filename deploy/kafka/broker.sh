#!/usr/bin/env bash
# Runs a single-node Apache Kafka on loopback, in the foreground. Needs Java 17 or later, and Maven the first time.
#
#   BROKER_PORT             for clients (9092)
#   BROKER_CONTROLLER_PORT  for KRaft (19093, since the usual 9093 is also Alertmanager's)
#   BROKER_DATA             a storage folder to keep and use again; without it, a fresh one that is removed at exit
#   BROKER_PROPERTIES       a file of further settings, which win over those below
#   BROKER_CLUSTER_ID       22 characters, the same for brokers that those settings join in one cluster
#   BROKER_HEAP             the most that Java may take (512m)
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
jars=$("$here/../jars.sh" "$here")
client=127.0.0.1:${BROKER_PORT:-9092}
controller=127.0.0.1:${BROKER_CONTROLLER_PORT:-19093}

data=${BROKER_DATA:-$(mktemp -d)}
[[ -n ${BROKER_DATA:-} ]] || trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$data"' EXIT
mkdir -p "$data"

cat - "${BROKER_PROPERTIES:-/dev/null}" >"$data/server.properties" <<SETTINGS
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://$client,CONTROLLER://$controller
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
inter.broker.listener.name=PLAINTEXT
controller.listener.names=CONTROLLER
controller.quorum.voters=1@$controller
log.dirs=$data/logs
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
group.initial.rebalance.delay.ms=0
log.cleaner.dedupe.buffer.size=16777216
SETTINGS

java=(java "-Xmx${BROKER_HEAP:-512m}" -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -cp "$jars/*${CLASSPATH:+:$CLASSPATH}"
    -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info)
if [[ ! -f $data/logs/meta.properties ]]; then
    cluster=${BROKER_CLUSTER_ID:-$(od -An -N11 -tx1 /dev/urandom | tr -d ' \n')}
    "${java[@]}" kafka.tools.StorageTool format --cluster-id "$cluster" --config "$data/server.properties" >/dev/null
fi

echo "Starting Apache Kafka at kafka://$client" >&2
[[ -z ${BROKER_DATA:-} ]] || exec "${java[@]}" kafka.Kafka "$data/server.properties"
"${java[@]}" kafka.Kafka "$data/server.properties" &
wait $!
