#!/bin/sh
# Chat with mixed content, on a subject in the style of the original libraries.
. "$(dirname "$0")/setup.sh"

start sub /chat/room1 --count 1 --format pretty
natsbridge pub /chat/room1 'Results are in' --sender-name lab \
  --file "$here/data/plot.png" --table "$here/data/run.csv" --dict 'params={"n":3}'
wait $!
