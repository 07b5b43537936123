#!/bin/sh
# An edge keeps its MQTT readings while its hub is down, and a worker forwards each one afterwards.
. "$(dirname "$0")/setup.sh"
address() { sed "s/.*\"$1\":\"\([^\"]*\)\".*/\1/" ready; }

start_hub() {
  start serve --data hub --port 0 --http-port 0 --leaf-port "$1"
  hub_process=$! hub=$(address broker) leaf=$(address leaf)
}
start_hub 0
NATS_URL=$hub natsbridge stream add SITES 'site1.>'

start serve --data edge --port 0 --http-port 0 --mqtt-port 0 --upstream "$leaf"
mqtt=$(address mqtt)
export NATS_URL="$(address broker)"
natsbridge stream add READINGS 'sensors.*'

# A reading is done once the hub's stream has it. Its id lets that stream drop one that is sent twice.
cat >forward.sh <<'END'
id=site1-$NATSBRIDGE_SEQ
until natsbridge pub "site1.$NATSBRIDGE_SUBJECT" --file "$NATSBRIDGE_DIR"/* --plain -J --msg-id "$id"; do
  touch waiting
  sleep 1
done
END
start replay 'sensors.*' --durable forwarder --follow --count 4 --exec 'sh forward.sh'
worker=$!

# The device, here curl, knows only MQTT.
measure() { curl -sS -d "{\"celsius\":$1}" "$mqtt/sensors/a"; }
measure 20
NATS_URL=$hub natsbridge replay 'site1.>' --follow --count 1 >/dev/null

kill $hub_process
wait $hub_process
rm -f waiting
for celsius in 21 22 23; do measure $celsius; done
until [ -e waiting ]; do sleep 0.1; done

start_hub "${leaf##*:}"
wait $worker
NATS_URL=$hub natsbridge replay 'site1.>' --format lines
kill $listeners 2>/dev/null || true
wait
