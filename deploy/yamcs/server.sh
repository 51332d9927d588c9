#!/usr/bin/env bash
# Runs a Yamcs on loopback, in the foreground, for the packets of `boresight simulate`. Its instance is "sim".
# Needs Java 17 or later, and Maven the first time.
#
#   server.sh FOLDER   FOLDER holds packets.xml and boresight.xml, and gets the archive in yamcs-data/
#
#   YAMCS_PORT         for clients (8090)
#   YAMCS_PASS_PORT    where it calls for real-time packets, over TCP (10015)
#   YAMCS_DUMP_PORT    where it calls for recorder dumps (10016)
#   YAMCS_ETC          its settings (etc/, beside this script)
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
jars=$("$here/../jars.sh" "$here")
etc=$(cd "${YAMCS_ETC:-$here/etc}" && pwd)
cd "${1:?usage: server.sh FOLDER}"

YAMCS_SECRET=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
export YAMCS_SECRET
mkdir -p yamcs-data/tmp  # RocksDB unpacks its library there, and a killed server leaves it behind
echo "Starting Yamcs at yamcs://127.0.0.1:${YAMCS_PORT:-8090}/sim" >&2
exec java -Xmx256m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Djava.io.tmpdir=yamcs-data/tmp -cp "$jars/*" \
    org.yamcs.YamcsServer --etc-dir "$etc" --data-dir yamcs-data --cache-dir yamcs-data/cache --no-color
