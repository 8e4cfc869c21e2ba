#!/bin/sh
# Set up .venv (or $MODERN_VENV), with TensorFlow, and run pytest, which gets the arguments.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
. "$root/scripts/venv.sh"

install_modern train,test
cd "$root"
exec python -m pytest "$@"
