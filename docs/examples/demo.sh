#!/bin/sh
# A tour: natsbridge serve -- sh demo.sh [FOLDER THAT HOLDS natsbridge]
[ $# -eq 0 ] || PATH=$(cd "$1" && pwd):$PATH
. "$(dirname "$0")/setup.sh"

say() { printf '\n# %s\n' "$1"; }
run() { printf '$ %s\n' "$1" && eval "$1"; }
listen() { printf '$ %s &\n' "$1" && eval "start ${1#natsbridge }"; }

cp "$here/data/plot.png" "$here/data/run.csv" .
head -c 5000000 /dev/urandom >samples.bin
echo "Broker at $NATS_URL, file server at $NATSBRIDGE_STORE"

say 'One message with five payloads. The large one travels as a link.'
listen "natsbridge sub 'chat.>' --count 1 --out inbox --table-format csv --format pretty"
run "natsbridge pub chat.room1 'Results' --dict 'params={\"n\":3}' --file plot.png --table run.csv --file samples.bin"
wait $!

say 'What was saved is what was sent.'
run 'cmp plot.png inbox/plot.png && cmp samples.bin inbox/samples.bin && cmp run.csv inbox/run'
[ "$(cat inbox/message) $(cat inbox/params)" = 'Results {"n":3}' ]

say 'A shell command as a service, and a request to it.'
listen "natsbridge reply shout --count 1 --exec 'tr a-z A-Z' >/dev/null"
run "natsbridge request shout 'hello' --format lines | tee answer"
wait $!
[ "$(cat answer)" = HELLO ]

say 'Readings are sent while nobody listens. A replay catches up.'
run "natsbridge stream add HEALTH 'health.>' --max-age 1h 2>&1"
run "printf '{\"cpu\":%s}\\n' 12 48 97 | natsbridge pub health.web --lines --type dictionary -J"
run "natsbridge replay 'health.>' --since 10m --format lines | tee history"
[ "$(grep -c cpu history)" = 3 ]

say 'The demo passed.'
