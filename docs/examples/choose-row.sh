#!/bin/sh
# Choosing a row: one side offers a small table, and the other answers with its choice.
. "$(dirname "$0")/setup.sh"

printf 'option,price\nexpress,12.5\nstandard,4.0\npickup,7.25\n' >options.csv

start reply shipping.choose --table-format csv --name choice \
  --exec 'tail -n +2 | sort -t, -k2 -n | head -n 1 | cut -d, -f1' >/dev/null
natsbridge request shipping.choose --table options.csv --format raw
