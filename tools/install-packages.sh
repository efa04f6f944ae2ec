#!/usr/bin/env bash
# Installs those Debian or Ubuntu packages that are missing, from the lists named: tools/install-packages.sh FILE...
set -euo pipefail

if ! command -v apt-get >/dev/null; then
  echo "There is no apt here; install the equivalents of the packages in: $*" >&2
  exit 0
fi

listed=$(sed 's/#.*//' "$@")  # On a line of its own, so that a list that cannot be read stops the script.
missing=()
for package in $listed; do
  if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
    missing+=("$package")
  fi
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" -ne 0 ]; then
  if ! command -v sudo >/dev/null; then
    echo "As root, run: apt-get install ${missing[*]}" >&2
    exit 1
  fi
  as_root=(sudo)
fi
echo "Installing with apt-get: ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq >&2
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
