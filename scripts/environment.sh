# shellcheck shell=bash
# Sourced by the scripts that run from the checkout. They set $root to it first.

find_python() {
  local python
  for python in "${PYTHON:-python3}" python3.{11,12,13,14} python; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  echo "subsieve needs Python 3.11 or newer, and none was found" >&2
  return 1
}

# extras_for FLAG...: "[text]" if the flags embed text with the default model, and else nothing.
extras_for() {
  local flag extras=
  for flag in "$@"; do
    case $flag in
    --text | --text=*) extras='[text]' ;;
    --embedder | --embedder=*) return 0 ;;
    esac
  done
  echo "$extras"
}

# ensure_environment FOLDER EXTRAS: a virtual environment with the checkout installed, editable.
ensure_environment() {
  local folder=$1 extras=$2 stamp python
  stamp=$folder/installed$extras
  cmp -s "$root/setup.py" "$stamp" && return
  python=$(find_python)
  echo "Setting up ${folder#"$root"/}, which takes a minute the first time." >&2
  [[ -x $folder/bin/pip ]] || "$python" -m venv "$folder"
  "$folder/bin/python" -m pip install --quiet --disable-pip-version-check \
    --editable "$root$extras" >&2
  cp "$root/setup.py" "$stamp"
}
