#!/bin/sh
# Set up .venv (or $MODERN_VENV) with every extra, and run pytest, which gets the arguments.
# The server's tests start their own PostgreSQL, nginx and browsers. They skip without, unless $CI is set.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
. "$root/scripts/venv.sh"

missing=
command -v chromium >/dev/null || [ -n "${MODERN_CHROMIUM:-}" ] ||
    missing="chromium fonts-dejavu-core"
command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 ||
    missing="$missing postgresql"
command -v firefox-esr >/dev/null || command -v firefox >/dev/null || missing="$missing firefox-esr"
for name in nginx openssl rsync sqlite3; do
    command -v $name >/dev/null || [ -x /usr/sbin/$name ] || missing="$missing $name"
done

if [ -n "$missing" ]; then
    # A developer's own machine is not changed: that is for a container's root, or for CI.
    if command -v apt-get >/dev/null && { [ "$(id -u)" = 0 ] || [ -n "${CI:-}" ]; }; then
        [ "$(id -u)" = 0 ] && apt="env" || apt="sudo -n env"
        apt="$apt DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3"
        echo "Installing $missing" >&2
        $apt update || true  # one dead source fails it, and may not matter
        $apt install --no-install-recommends --yes $missing >/dev/null || [ -z "${CI:-}" ]
    else
        echo "Some of the server's tests will skip. For them, install: $missing" >&2
    fi
fi

install_modern cluster,server,train,test
cd "$root"
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
