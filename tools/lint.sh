#!/usr/bin/env bash
# Runs clang-format and clang-tidy on the folders named, or every linter on everything: tools/lint.sh [FOLDER]...
# It needs what tools/test.sh --all installs.
set -euo pipefail
cd "$(dirname "$0")/.."

git ls-files -z --cached --others --exclude-standard -- "${@:-.}" | grep -zE '\.(cpp|hpp)$' |
  xargs -0 clang-format --dry-run --Werror

if [ $# -eq 0 ]; then
  .venv/bin/ruff check --quiet .
  .venv/bin/ruff format --check --quiet .
  git ls-files -z '*.py' ':!tests' | xargs -0 -r .venv/bin/mypy
fi

# A folder is checked as one unity file, so that Eigen and GoogleTest are analysed once for all its sources.
patterns=()
for folder in "$@"; do
  folder=${folder%/}
  patterns+=("unity_${folder//\//_}_" "$PWD/$folder/")
done
cmake --preset lint --log-level=WARNING >/dev/null
cmake --build build-lint --target {CMakeFiles/lobula_common_headers,tests/CMakeFiles/test_support}.dir/cmake_pch.hxx.pch >/dev/null
tidy=(run-clang-tidy-22 -clang-tidy-binary clang-tidy-22 -quiet)
if ! "${tidy[@]}" -p build-lint -j "${LOBULA_JOBS:-$(nproc)}" "${patterns[@]}" >build-lint/tidy.log 2>&1; then
  sed 's/\x1b\[[0-9;]*m//g' build-lint/tidy.log | grep -vE 'warnings? generated|clang-tidy-22 .*-p=|^$'
  exit 1
fi
echo "clang-format and clang-tidy: clean"
