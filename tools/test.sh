#!/usr/bin/env bash
# Installs what is missing, builds everything, and runs the unit tests and the tests of the program.
# With --all it also runs the linters, the on-board build, the benchmarks, and unit tests on aarch64 and under the sanitizers.
set -euo pipefail
cd "$(dirname "$0")/.."

case "$*" in
  "") all=false ;;
  --all) all=true ;;
  *) echo "Usage: tools/test.sh [--all]" >&2; exit 2 ;;
esac
step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

step "Packages"
lists=(tools/packages.txt tests/packages.txt hw/firmware/packages.txt)
if $all; then lists+=(.ci/packages.txt); fi
tools/install-packages.sh "${lists[@]}"
tools/install-python-packages.sh tests/requirements.txt

step "Build"
if $all; then tools/build.sh dev -DLOBULA_WERROR=ON; else tools/build.sh dev; fi
if $all; then
  step "The on-board build"
  # Without optimisation, to save time: a part that is missing shows all the same.
  tools/build.sh onboard -DCMAKE_CXX_FLAGS_RELEASE=-O0
fi
step "Unit tests"
ctest --preset dev --parallel "$(nproc)"
step "Tests of the program"
.venv/bin/pytest --quiet --numprocesses auto

if $all; then
  step "The benchmarks, for their answers"
  tools/bench.sh --quick
  step "The estimators and drivers on aarch64"
  tests/aarch64/run.sh
  if [ "$(uname -m)" = x86_64 ]; then
    # Embree picks its own code for the processor, and not all of it treats a packet alike.
    step "Terrain on an emulated processor without AVX"
    RC_PARAMS=seed=1 qemu-x86_64 -cpu Nehalem build/tests/test_sim_terrain --gtest_brief=1
  fi
  step "Linters"
  tools/lint.sh
  step "Unit tests under the sanitizers"
  tools/build.sh sanitize
  ctest --preset sanitize --parallel "$(nproc)"
fi
step "All passed"
