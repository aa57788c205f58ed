#!/usr/bin/env bash
# Runs the tests that load real models from Hugging Face. PYTHON may name an interpreter that has
# the extras test and models, and datasets; else all go in .venv-models. Arguments go to pytest.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$root/scripts/environment.sh"
python=${PYTHON:-python3}
found='import sys, importlib.util as u; sys.exit(not all(map(u.find_spec, sys.argv[1:])))'
if ! "$python" -c "$found" pytest apache_beam sentence_transformers datasets 2>/dev/null; then
  ensure_environment "$root/.venv-models" "[test,models]"
  python=$root/.venv-models/bin/python
  "$python" -m pip install --quiet datasets
fi
cd "$root"
exec "$python" -m pytest -q tests/models "$@"
