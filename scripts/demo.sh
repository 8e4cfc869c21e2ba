#!/bin/sh
# Set up .venv (or $MODERN_VENV) and run `modern demo`, which gets the arguments.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
. "$root/scripts/venv.sh"

install_modern
modern demo "$@"
echo "To use the modern command in this shell: . '$venv/bin/activate'" >&2
