#!/bin/sh
# A tour: natsbridge serve -- sh demo.sh [FOLDER THAT HOLDS natsbridge]
set -eu
[ $# -eq 0 ] || PATH=$(cd "$1" && pwd):$PATH
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

say() { printf '\n# %s\n' "$1"; }
run() { printf '$ %s\n' "$1" && eval "$1"; }
# Starts a listener, and waits until the server has confirmed its subscription.
start() {
  printf '$ %s &\n' "$1"
  rm -f ready
  eval "exec $1 --ready-file ready" &
  until [ -e ready ]; do kill -0 $! && sleep 0.05 || exit 1; done
}

cp "$here/data/plot.png" "$here/data/run.csv" .
head -c 5000000 /dev/urandom >samples.bin
echo "Broker at $NATS_URL, file server at $NATSBRIDGE_STORE"

say 'One message with five payloads. The large one travels as a link.'
start "natsbridge sub 'chat.>' --count 1 --out inbox --table-format csv --format pretty"
run "natsbridge pub chat.room1 'Results' --dict 'params={\"n\":3}' --file plot.png --table run.csv --file samples.bin"
wait $!

say 'What was saved is what was sent.'
run 'cmp plot.png inbox/plot.png && cmp samples.bin inbox/samples.bin && cmp run.csv inbox/run'
[ "$(cat inbox/message) $(cat inbox/params)" = 'Results {"n":3}' ]

say 'A shell command as a service, and a request to it.'
start "natsbridge reply shout --count 1 --exec 'tr a-z A-Z' >/dev/null"
run "natsbridge request shout 'hello' --format lines | tee answer"
wait $!
[ "$(cat answer)" = HELLO ]

say 'Readings are sent while nobody listens. A replay catches up.'
run "natsbridge stream add HEALTH 'health.>' --max-age 1h 2>&1"
run "printf '{\"cpu\":%s}\\n' 12 48 97 | natsbridge pub health.web --lines --type dictionary -J"
run "natsbridge replay 'health.>' --since 10m --format lines | tee history"
[ "$(grep -c cpu history)" = 3 ]

say 'The demo passed.'
