#!/usr/bin/env bash
# Builds and runs the benchmarks: tools/bench.sh [--filter START] [--quick] [--avx2] [--json]
set -euo pipefail
cd "$(dirname "$0")/.."

# Only the rows go to standard output, so that --json leaves nothing else there.
tools/install-packages.sh tools/packages.txt tests/packages.txt
# The peers get an environment of their own, so that no package of the tests can hide a missing one.
LOBULA_VENV=.venv-bench tools/install-python-packages.sh bench/requirements.txt --no-deps
cmake --preset dev --log-level=WARNING >&2
cmake --build build --target lobula_bench --parallel "${LOBULA_JOBS:-$(nproc)}" >&2
exec build/lobula_bench "$@"
