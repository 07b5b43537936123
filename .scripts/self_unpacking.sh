#!/bin/sh
{ # In braces, so that a file cut short here is a syntax error.
# natsbridge for @TARGET@. A gzipped tar of the program and its runtime follows this script.
# It uses only what both macOS and BusyBox have.
# The names start with nb_, since to assign a variable that the caller exported would change it for every child.

nb_fail() {
  printf 'natsbridge: %s\n' "$1" >&2
  printf '%s\n' "${2:-Set NATSBRIDGE_CACHE_DIR to a folder of your own where you can write files and run programs.}" >&2
  exit 1
}

nb_ours() { [ -d "$1" ] && [ ! -L "$1" ] && [ -O "$1" ]; }

nb_each() { for nb_file in @FILES@; do "$1" "$nb_dir/$nb_file" || return; done; }

# All files are unpacked with one date, so a newer one has been written to.
nb_intact() { [ -s "$1" ] && [ ! -L "$1" ] && [ -O "$1" ] && [ ! "$1" -nt "$nb_dir/stamp" ]; }

# Every start runs this, so it starts no process.
nb_ready() { nb_ours "$nb_root" && nb_ours "$nb_dir" && [ -x "$nb_dir/deno" ] && nb_each nb_intact; }

nb_private() {
  [ -L "$1" ] || mkdir -p "$1" 2>/dev/null || nb_fail "cannot unpack: $1 cannot be made"
  nb_ours "$1" || nb_fail "will not unpack into $1, which is a link or another user's"
  chmod 700 "$1" 2>/dev/null || nb_fail "cannot unpack: $1 is read-only"
}

# Each file arrives whole, by a rename, so starts that unpack at the same time cannot harm each other.
nb_place() { { [ -d "${1%/*}" ] || mkdir -p "${1%/*}"; } && mv -f "$nb_work/$nb_file" "$1"; }

# The lock only saves work, so one that is held too long is passed over.
nb_take_turn() {
  nb_tries=0
  until ln -s "$nb_pid" "$nb_lock" 2>/dev/null; do
    if nb_ready || [ $((nb_tries += 1)) -gt 150 ]; then return; fi
    [ "$nb_tries" != 25 ] || echo "natsbridge: waiting for another start to unpack into $nb_dir" >&2
    if nb_holder=$(readlink "$nb_lock") && ! kill -0 "$nb_holder" 2>/dev/null; then
      rm -f "$nb_lock"
    else
      sleep 0.2 2>/dev/null || sleep 1
    fi
  done
}

nb_cannot_run() {
  for nb_loader in /lib/ld-musl-*; do
    [ -e "$nb_loader" ] && [ ! -e /lib64/ld-linux-x86-64.so.2 ] && [ ! -e /lib/ld-linux-aarch64.so.1 ] &&
      nb_fail "this file needs glibc, and this system has musl, as Alpine does" "Use one with glibc, such as Debian."
  done
  case $1 in *GLIBC* | *"symbol not found"*)
    nb_fail "this file needs a newer glibc, and does not run on musl: $1" "Use a system such as Debian 12."
  esac
  nb_fail "this file is for @TARGET@, and does not run on this $(uname -sm)" "Use a natsbridge that was made for it."
}

nb_unpack() (
  set +efC
  unset GZIP TAR_OPTIONS
  umask 077
  nb_private "$nb_root"
  nb_private "$nb_dir"
  # A process id means something on one host only, and a home folder may be shared.
  nb_scratch=$nb_root/unpacking-$(uname -n)
  nb_pid=$(exec sh -c 'echo $PPID')
  nb_work=$nb_scratch.$nb_pid nb_lock=$nb_scratch-@ID@.lock
  trap 'rm -rf "$nb_work"; [ "$(readlink "$nb_lock")" != "$nb_pid" ] || rm -f "$nb_lock"' EXIT
  trap 'exit 1' HUP INT TERM

  { mkdir -p "$nb_work" && echo '#!/bin/sh' >"$nb_work/probe"; } 2>/dev/null ||
    nb_fail "cannot unpack: $nb_root is read-only or full"
  { chmod 700 "$nb_work/probe" && "$nb_work/probe"; } 2>/dev/null ||
    nb_fail "cannot run programs in $nb_root: is it mounted noexec?"

  nb_take_turn
  nb_ready && exit
  for nb_old in "$nb_scratch".*; do kill -0 "${nb_old##*.}" 2>/dev/null || rm -rf "$nb_old" 2>/dev/null; done

  command -v gzip >/dev/null || nb_fail "cannot unpack: there is no gzip" "Install it."
  tail -c +@OFFSET@ <"$0" | gzip -t 2>/dev/null || nb_fail "$0 is cut short or damaged" "Download or copy it again."
  tail -c +@OFFSET@ <"$0" | gzip -dc | (cd "$nb_work" && tar -xof -) ||
    nb_fail "cannot unpack into $nb_root, which needs @MEGABYTES@ MB free, with tar and gzip"
  nb_said=$("$nb_work/deno" --version 2>&1) || nb_cannot_run "$nb_said"
  nb_each nb_place && nb_ready || nb_fail "cannot unpack into $nb_dir"
)

case ${NATSBRIDGE_CACHE_DIR-} in
  /*) nb_root=$NATSBRIDGE_CACHE_DIR/natsbridge ;;
  ?*) nb_root=$PWD/$NATSBRIDGE_CACHE_DIR/natsbridge ;;
  *) case ${XDG_CACHE_HOME-} in
    /*) nb_root=$XDG_CACHE_HOME/natsbridge ;;
    *) case ${HOME-} in
      /*) nb_root=$HOME/.cache/natsbridge ;;
      *) nb_root=${TMPDIR:-/tmp}/natsbridge-cache-$(PATH=/usr/bin:/bin:$PATH id -u) ;;
    esac ;;
  esac ;;
esac
nb_dir=$nb_root/@ID@

if ! nb_ready; then
  trap 'exit 130' INT
  (PATH=/usr/bin:/bin:$PATH && export PATH && nb_unpack) </dev/null >/dev/null || exit
  trap - INT
fi

# Deno keeps compiled code in a cache of its own. It is moved only where no Deno, a child's included, could have one.
if [ -z "${DENO_DIR-}" ] && [ ! -w "${XDG_CACHE_HOME:-${HOME-}}" ] && [ ! -d "${XDG_CACHE_HOME:-${HOME-}/.cache}/deno" ]; then
  export DENO_DIR="$nb_root/deno"
fi
@ENVIRONMENT@
exec "$nb_dir/deno" @FLAGS@ "$nb_dir/main.js" "$@"
}
