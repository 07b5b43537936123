#!/bin/sh
# A large table for analysis: Arrow on the wire, as a link, and CSV again for awk.
. "$(dirname "$0")/setup.sh"

awk 'BEGIN { print "id,load"; for (n = 1; n <= 200000; n++) print n "," n % 100 }' >samples.csv

start sub analysis --count 1 --table-format csv \
  --exec 'awk -F, "NR > 1 { sum += \$2 } END { print NR - 1, \"rows, mean load\", sum / (NR - 1) }"'
natsbridge pub analysis --table samples.csv
wait $!
