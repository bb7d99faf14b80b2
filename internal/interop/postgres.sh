#!/usr/bin/env bash
# Runs a throwaway PostgreSQL in the foreground, on loopback, with a temporary
# data directory that is removed when it stops.
#
#   postgres.sh PORT
#
# Its URL is postgres://postgres@127.0.0.1:PORT/postgres, with no password.
# With DCO_POSTGRES_LIFELINE=1 the server stops when its standard input ends.
set -euo pipefail

fail() {
	echo "postgres.sh: $2" >&2
	exit "$1"
}

(($# == 1)) || fail 2 "usage: postgres.sh PORT"
port=$1
[[ $port =~ ^[1-9][0-9]{0,4}$ ]] && ((port <= 65535)) || fail 2 "'$port' is not a port number"

# Debian keeps the server's programs off PATH, in a directory for each version.
initdb=$(command -v initdb || printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
[[ -x $initdb ]] || fail 1 "PostgreSQL is not installed: no initdb on PATH or under /usr/lib/postgresql"
bin=$(dirname "$initdb")

# PostgreSQL refuses to run as root. setpriv also stops it if this script is killed.
run=(env)
user=
if ((EUID == 0)); then
	command -v setpriv >/dev/null || fail 1 "setpriv is needed to run as root; run as another user"
	user=nobody
	! id postgres &>/dev/null || user=postgres
	run=(setpriv --reuid "$(id -u $user)" --regid "$(id -g $user)" --clear-groups --pdeathsig QUIT)
elif command -v setpriv >/dev/null; then
	run=(setpriv --pdeathsig QUIT)
fi

parent=${TMPDIR:-/tmp}
"${run[@]}" test -x "$parent" || parent=/tmp
data=$(mktemp -d "$parent/dco-postgres.XXXXXX")
pid=
lifeline=
cleanup() {
	trap '' TERM INT HUP PIPE
	[[ -z $lifeline ]] || kill -KILL "$lifeline" 2>/dev/null || true
	# QUIT is the quickest stop that still frees shared memory.
	[[ -z $pid ]] || kill -QUIT "$pid" 2>/dev/null || true
	wait 2>/dev/null || true
	cd /
	rm -rf "$data"
}
trap cleanup EXIT
trap 'exit 0' TERM INT HUP
[[ -z $user ]] || chown "$user" "$data"
cd "$data"

if [[ ${DCO_POSTGRES_LIFELINE:-} ]]; then
	{
		while read -r _; do :; done
		kill -TERM $$
	} <&0 &>/dev/null &
	lifeline=$!
fi

"${run[@]}" "$bin/initdb" --pgdata db --username postgres --auth trust \
	--encoding UTF8 --no-locale --no-sync </dev/null >/dev/null

"${run[@]}" "$bin/postgres" -D db -p "$port" \
	-c listen_addresses=127.0.0.1 -c unix_socket_directories= \
	-c fsync=off -c shared_buffers=32MB -c max_connections=200 </dev/null &
pid=$!
status=0
wait "$pid" || status=$?
pid=
exit "$status"
