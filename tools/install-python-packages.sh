#!/usr/bin/env bash
# Installs a list of Python packages into .venv, unless that has been done: tools/install-python-packages.sh FILE [PIP_OPTION]...
# LOBULA_VENV names another environment.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${LOBULA_VENV:-.venv}
installed=$venv/${1//\//_}
cmp -s "$1" "$installed" && exit 0
echo "Installing the Python packages of $1 into $venv" >&2
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check -r "$@" >&2
cp "$1" "$installed"
