# What every recipe starts with: a scratch folder, and a way to start a listener.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'kill $listeners 2>/dev/null || true; rm -rf "$work"' EXIT
listeners=
cd "$work"

# Runs natsbridge in the background, and waits until the server has confirmed its subscription. $! is its process.
start() {
  rm -f ready
  natsbridge "$@" --ready-file ready &
  listeners="$listeners $!"
  until [ -e ready ]; do kill -0 $! && sleep 0.05 || exit 1; done
}
