#!/bin/sh
# Make the virtual environment $2 with the interpreter $1, unless it was made here from these very pins.
set -eu
python=$1 venv=$2

wanted=$({ pwd && cat requirements.txt pyproject.toml; } | cksum)
[ "$(cat "$venv/made-from" 2>/dev/null)" != "$wanted" ] || exit 0

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "twinweight needs Python 3.11 or later. Name one: make run PYTHON=python3.11" >&2
    exit 1
fi
echo "Installing the pinned requirements into $venv. This takes a few minutes, once." >&2
"$python" -m venv "$venv"
"$venv/bin/python" -m pip install --quiet --require-hashes --no-deps --requirement requirements.txt
"$venv/bin/python" -m pip install --quiet --no-deps --no-build-isolation --editable .
echo "$wanted" >"$venv/made-from"
