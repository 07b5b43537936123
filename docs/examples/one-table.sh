#!/bin/sh
# One device's readings as one Parquet file, although they do not all have the same fields.
. "$(dirname "$0")/setup.sh"

natsbridge stream add READINGS 'sensors.>'
natsbridge pub sensors.hall --lines --type dictionary -J <<'END'
{"device":"a","celsius":20}
{"device":"b","celsius":5}
{"device":"a","celsius":20.5,"battery":80}
END

natsbridge replay 'sensors.>' --match data.device=a --format table --table-format parquet >a.parquet
natsbridge pub check --table a.parquet --no-publish | natsbridge decode --format raw --table-format csv
