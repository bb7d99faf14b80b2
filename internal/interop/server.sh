#!/usr/bin/env bash
# Runs an unmodified, file-backed Community Solid Server in the foreground, on
# loopback, with a temporary data directory that is removed when it stops.
#
#   server.sh PORT [wac|acp] [BASE_URL]
#
# BASE_URL is the public URL, when the server stands behind a proxy.
# DCO_CSS_LOG sets the log level (default warn; info shows each request).
# With DCO_CSS_LIFELINE=1 the server stops when its standard input ends.
set -euo pipefail

usage() {
	echo "server.sh: $1" >&2
	echo "usage: server.sh PORT [wac|acp] [BASE_URL]" >&2
	exit 2
}

(($# >= 1 && $# <= 3)) || usage "expected one to three arguments"
port=$1
[[ $port =~ ^[1-9][0-9]{0,4}$ ]] && ((port <= 65535)) || usage "'$port' is not a port number"
case ${2:-wac} in
wac) config=file.json ;;
acp) config=file-acp.json ;;
*) usage "'$2' is neither wac nor acp" ;;
esac
# The server refuses its own tokens unless its URL is HTTPS or names localhost.
base=${3:-http://localhost:$port/}

command -v node >/dev/null || {
	echo "server.sh: Node.js is not installed" >&2
	exit 1
}

cd "$(dirname "${BASH_SOURCE[0]}")"
main=node_modules/@solid/community-server/bin/server.js
[[ -f $main ]] || npm ci --no-audit --no-fund </dev/null >&2

data=$(mktemp -d "${TMPDIR:-/tmp}/dco-css.XXXXXX")
pid=
cleanup() {
	trap '' TERM INT HUP
	if [[ $pid ]]; then
		# The data is thrown away, so there is nothing to shut down gently.
		kill -KILL "$pid" 2>/dev/null || true
		wait "$pid" 2>/dev/null || true
	fi
	rm -rf "$data"
}
trap cleanup EXIT
trap 'exit 0' TERM INT HUP

node --require ./loopback.cjs "$main" \
	--config "@css:config/$config" --rootFilePath "$data" \
	--port "$port" --baseUrl "$base" --loggingLevel "${DCO_CSS_LOG:-warn}" <&0 &
pid=$!
status=0
wait "$pid" || status=$?
pid=
exit "$status"
