#!/bin/sh
# A CI job: throwaway servers, a service under test, and exit codes as assertions.
. "$(dirname "$0")/setup.sh"

start reply service.double --exec 'n=$(cat) && [ "$n" -eq "$n" ] 2>/dev/null && echo $((n * 2))' -q >/dev/null

expect() {
  wanted=$1 && shift
  status=0 && natsbridge request "$@" --format raw 2>/dev/null || status=$?
  [ $status -eq "$wanted" ] && echo "ok: $* exits $wanted"
}
expect 0 service.double 21
expect 8 service.double many
expect 5 service.missing 1
