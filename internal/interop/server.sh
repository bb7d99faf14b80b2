#!/usr/bin/env bash
# Runs a file-backed Community Solid Server in the foreground, on
# loopback, with a temporary data directory that is removed when it stops.
#
#   server.sh PORT [wac|acp] [BASE_URL]
#
# BASE_URL is the public URL, when the server stands behind a proxy.
# DCO_CSS_LOG sets the log level (default warn; info shows each request).
# DCO_CSS_QUOTA limits each Pod to that many bytes.
# With DCO_CSS_QUICK=1 it does the same work in a fifth less time, and its errors have
# no stack traces. Leave that unset for benchmarks.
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
wac) config=@css:config/file.json to_system= ;;
acp) config=@css:config/file-acp.json to_system='s|/webacl\.json|/acp.json|; s|/acl\.json|/acr.json|' ;;
*) usage "'$2' is neither wac nor acp" ;;
esac
[[ ${DCO_CSS_QUOTA:-1} =~ ^[1-9][0-9]*$ ]] || usage "DCO_CSS_QUOTA is not a number of bytes"
# The server refuses its own tokens unless its URL is HTTPS or names localhost.
base=${3:-http://localhost:$port/}

command -v node >/dev/null || {
	echo "server.sh: Node.js is not installed" >&2
	exit 1
}

cd "$(dirname "${BASH_SOURCE[0]}")"
main=node_modules/@solid/community-server/bin/server.js
[[ -f $main ]] || npm ci --no-audit --no-fund </dev/null >&2

work=$(mktemp -d "${TMPDIR:-/tmp}/dco-css.XXXXXX")
pid=
cleanup() {
	trap '' TERM INT HUP
	if [[ $pid ]]; then
		# The data is thrown away, so there is nothing to shut down gently.
		kill -KILL "$pid" 2>/dev/null || true
		wait "$pid" 2>/dev/null || true
	fi
	rm -rf "$work"
}
trap cleanup EXIT
trap 'exit 0' TERM INT HUP

if [[ ${DCO_CSS_QUOTA:-} ]]; then
	# The server's own quota configuration is for WAC, and allows 7,000 bytes.
	config=$work/quota.json
	sed -e "s|\"limit_amount\": 7000|\"limit_amount\": $DCO_CSS_QUOTA|" -e "$to_system" \
		node_modules/@solid/community-server/config/quota-file.json >"$config"
fi

options=(--require ./loopback.cjs)
if [[ ${DCO_CSS_QUICK:-} ]]; then
	export UV_THREADPOOL_SIZE=1
	options+=(--require ./quick.cjs --stack-trace-limit=0 --max-semi-space-size=64)
fi

mkdir "$work/data"
node "${options[@]}" "$main" \
	--config "$config" --rootFilePath "$work/data" \
	--port "$port" --baseUrl "$base" --loggingLevel "${DCO_CSS_LOG:-warn}" <&0 &
pid=$!
status=0
wait "$pid" || status=$?
pid=
exit "$status"
