#!/usr/bin/env bash
# Installs a Debian package with apt in a bare root of this machine's release, and replays a log there:
#   sudo tests/check-deb.sh dist/lobula_*.deb
# It needs mmdebstrap, and fetches all that the package depends on.
set -euo pipefail
[ $# -eq 1 ] || { echo "Usage: tests/check-deb.sh FILE.deb" >&2; exit 2; }
deb=$(realpath "$1")
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
root=$work/root

# The bare root gets its packages from where this machine does.
shopt -s nullglob
sources=()
for list in /etc/apt/sources.list /etc/apt/sources.list.d/*.{list,sources}; do
  if [ -s "$list" ]; then sources+=("$list"); fi
done
options=()
while read -r setting; do options+=(--aptopt="$setting"); done < <(apt-config dump | grep -E '^Acquire::https?::Proxy ')
mmdebstrap --quiet --variant=apt --skip=cleanup/apt "${options[@]}" "$(. /etc/os-release && echo "$VERSION_CODENAME")" \
  "$root" "${sources[@]}"

cp "$deb" "$checkout/tests/samples/flight.csv" "$root/tmp/"
before=$(du -sm --exclude=var "$root" | cut -f1)
chroot "$root" apt-get install --quiet=2 --no-install-recommends "/tmp/${deb##*/}" >"$work/apt.log" 2>&1 ||
  { cat "$work/apt.log" >&2; exit 1; }
echo "It takes $(($(du -sm --exclude=var "$root" | cut -f1) - before)) MiB with its dependencies."
chroot "$root" lobula run /usr/share/lobula/scenarios/rigs/crazyflie_csv.yaml --source /tmp/flight.csv -o /tmp/results |
  grep "Outcome: completed"
