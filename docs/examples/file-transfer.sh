#!/bin/sh
# File transfer: a folder goes through a pipe of any size, and is verified on arrival.
. "$(dirname "$0")/setup.sh"

mkdir data restored
head -c 5000000 /dev/urandom >data/model.bin

start sub backups --count 1 --exec 'tar xf - -C restored'
tar cf - data | natsbridge pub backups --name data.tar
wait $!
cmp data/model.bin restored/data/model.bin && echo 'The copy is identical'
