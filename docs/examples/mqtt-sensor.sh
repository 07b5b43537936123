#!/bin/sh
# An MQTT sensor, batched into tables and forwarded by a durable worker that retries. Needs --mqtt-port.
. "$(dirname "$0")/setup.sh"

natsbridge stream add BATCHES batches

mkfifo readings
natsbridge pub batches --lines --type table --batch 3 --batch-wait 1m -J <readings &
batcher=$!
start sub 'sensors.*' --count 6 --format lines >readings

# The device, here curl, knows only MQTT. The topic sensors/a is the subject sensors.a.
for celsius in 20.5 20.7 21.1 21.4 21.2 20.9; do
  curl -sS -d "{\"celsius\":$celsius}" "$NATSBRIDGE_MQTT_URL/sensors/a"
done
wait $batcher

# The destination is down the first time, so that batch comes again.
natsbridge replay batches --durable forwarder --table-format ndjson \
  --exec 'if [ -e up ]; then cat >> forwarded.ndjson; else touch up; exit 1; fi'
sort forwarded.ndjson
