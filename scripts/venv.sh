# Sourced by demo.sh, test.sh and .ci/run, with $root set to the checkout.

# install_modern [EXTRAS]: make the virtual environment if need be, install into it, put it on PATH.
install_modern() {
    venv=${MODERN_VENV:-$root/.venv}
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python) || {
            echo "MoDern needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
            exit 1
        }
        "$python" -m venv "$venv" || {
            echo "Cannot make $venv. On Debian and Ubuntu, install python3-venv first." >&2
            exit 1
        }
    fi
    PATH=$(cd "$venv/bin" && pwd):$PATH
    export PATH
    echo "Installing MoDern into $venv" >&2
    # Every time: it is quick once the dependencies are there, and it rebuilds the C kernels.
    python -m pip install --quiet --disable-pip-version-check --editable "$root${1:+[$1]}"
}

find_python() {
    for name in "${PYTHON:-python3}" python3.13 python3.12 python3.11; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    return 1
}
