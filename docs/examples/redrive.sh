#!/bin/sh
# A worker with a bug: its failed job is kept as a dead letter, and sent back once the bug is mended.
. "$(dirname "$0")/setup.sh"

natsbridge stream add JOBS 'jobs.>'
printf '%s\n' a.png b.gif | natsbridge pub jobs.resize --lines -J

work() {
  natsbridge replay 'jobs.>' --durable resizers --max-deliver 1 --exec "$1"
}
work 'grep png' || echo "The worker exited $?"
natsbridge redrive --stream JOBS --durable resizers --dry-run --format pretty

natsbridge redrive --stream JOBS --durable resizers >/dev/null
natsbridge durable ls JOBS --format pretty
work 'grep -e png -e gif'

echo 'All of it again:'
natsbridge durable reset JOBS resizers --from-seq 1 --force
work 'grep -e png -e gif'
