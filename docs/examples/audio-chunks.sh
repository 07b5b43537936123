#!/bin/sh
# Audio chunks with metadata, each answered with JSON and a table.
. "$(dirname "$0")/setup.sh"

cat >analyse.sh <<'SCRIPT'
rate=$(sed 's/.*"rate":"\([0-9]*\)".*/\1/' "$NATSBRIDGE_ENVELOPE")
printf '{"milliseconds":%s}' $(($(wc -c) * 500 / rate))
printf 'band,level\nlow,0.5\nhigh,0.25\n' >"$NATSBRIDGE_REPLY_DIR/bands"
SCRIPT
start reply audio.analyse --exec 'sh analyse.sh' --type dictionary --type bands=table >/dev/null

head -c 48000 /dev/urandom | split -b 32000 - chunk- # 16-bit samples
for chunk in chunk-*; do
  natsbridge request audio.analyse --file "pcm=$chunk" --type audio --payload-meta pcm:rate=16000 \
    --format lines --table-format csv
done
