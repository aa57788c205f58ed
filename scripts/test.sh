#!/usr/bin/env bash
# Sets up .venv and runs the tests. It needs only Python 3.11 or newer. Arguments go to pytest.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$root/scripts/environment.sh"
ensure_environment "$root/.venv" "[test]"
cd "$root"
unset PYTHONDONTWRITEBYTECODE # many tests start Python anew, and each would compile the source
exec .venv/bin/python -m pytest -q --numprocesses=auto --maxprocesses=4 --dist=worksteal "$@"
