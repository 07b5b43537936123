#!/bin/sh
# Two stages: a Python worker that stays loaded, and then a command. A job is done only once its result is stored.
. "$(dirname "$0")/setup.sh"

natsbridge stream add JOBS 'jobs.>' --duplicate-window 10m
printf '%s\n' cat dog | natsbridge pub jobs.new --lines -J

natsbridge replay jobs.new --durable labeller --worker "python3 '$here/worker.py'" --to jobs.labelled
natsbridge replay jobs.labelled --durable namer --exec "sed 's/^/A /'" --to jobs.done
natsbridge replay jobs.done --format lines
