#!/bin/sh
# Catching up after downtime: a stream keeps what was sent while nobody listened.
. "$(dirname "$0")/setup.sh"

natsbridge stream add HEALTH 'health.>' --max-age 1d
printf '{"cpu":%s}\n' 12 48 | natsbridge pub health.web --lines --type dictionary -J

echo 'The last ten minutes:'
natsbridge replay 'health.>' --since 10m --durable dashboard --format lines

natsbridge pub health.web --dict 'reading={"cpu":97}' -J
echo 'Only what the dashboard has not seen:'
natsbridge replay 'health.>' --durable dashboard --format lines
