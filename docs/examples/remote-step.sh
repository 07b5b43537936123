#!/bin/sh
# A CI step that runs elsewhere, with its live log, its report and its exit code.
. "$(dirname "$0")/setup.sh"

# On the machine that runs the step. The request's folder comes as a tar archive on stdin.
start reply ci.test -q >/dev/null --exec 'cd "$NATSBRIDGE_DIR" && tar x && sh build/test.sh 2>&1'

mkdir build
cat >build/test.sh <<'END'
echo "test one: ok"
echo "test two: failed" >&2
echo "1 of 2 failed" >"$NATSBRIDGE_REPLY_DIR/report.txt"
exit 3
END

natsbridge request ci.test --file build/ --stream --exit-status --out reports || echo "The step exited $?"
cat reports/report.txt
