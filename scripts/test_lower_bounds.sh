#!/usr/bin/env bash
# Runs the tests with each dependency at the lowest version that setup.py allows, in .venv-lowest.
# Those versions have wheels for Python 3.11, which PYTHON can name. Arguments go to pytest.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$root/scripts/environment.sh"
folder=${SUBSIEVE_LOWEST:-$root/.venv-lowest}
[[ -x $folder/bin/pip ]] || "$(find_python)" -m venv "$folder"

# "name[extra]>=1.2,<2" becomes "name==1.2". The tools that only tests need stay at their newest.
sed '/# For development only/,$d' "$root/setup.py" | grep -oE '"[a-z-]+(\[[a-z]+\])?>=[0-9a-z.]+' |
  sed -E 's/^"//; s/\[.*\]//; s/>=/==/' | sort -u >"$folder/lowest.txt"
cat "$folder/lowest.txt" >&2
"$folder/bin/python" -m pip install --quiet --disable-pip-version-check \
  --constraint "$folder/lowest.txt" --editable "${root}[test]"
cd "$root"
unset PYTHONDONTWRITEBYTECODE
exec "$folder/bin/python" -m pytest -q --numprocesses=auto --maxprocesses=4 "$@"
