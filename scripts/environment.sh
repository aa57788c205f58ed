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

# extras_for WORD...: the extras that a command line needs, such as "[text]", or nothing.
extras_for() {
  local word flag= value text= images= costs= embedder= match= distinct= extras=
  [[ ${1-} == split ]] && distinct=1 # a split finds copies of images as --goal distinct does
  for word in "$@"; do
    value=$word
    if [[ $word == --* ]]; then
      flag=${word%%=*} value=${word#*=}
      [[ $word == *=* ]] || continue
    fi
    case $flag in
    --embedder) embedder=$value ;;
    --match) match=$value ;;
    --goal) [[ $value == distinct ]] && distinct=1 ;;
    --format) [[ $value == images ]] && images=1 ;;
    --text) text=1 ;;
    --image) images=1 ;;
    --cost-column) costs=1 ;;
    --output | --assignments | --cache) ;;
    *) only_images "$value" && images=1 ;;
    esac
    flag=
  done
  [[ $embedder == wordllama ]] && embedder=
  [[ $images && -z $embedder && ($match == exact || ($distinct && -z $match)) ]] && embedder=pixels
  [[ $text && (-z $embedder || $costs) ]] && extras+=,text
  if [[ $embedder && $embedder != *:* && $embedder != pixels ]] ||
    [[ $images && -z $text$embedder ]]; then
    extras+=,models
  elif [[ $images ]]; then
    extras+=,images
  fi
  echo "${extras:+[${extras#,}]}"
}

# only_images PATH: whether it is an image or a glob of some, or a folder of little else.
only_images() {
  local names='\.(png|jpe?g|jfif|gif|webp|bmp|tiff?|avif|p[bgp]m)$' first
  if [[ -d $1 ]]; then
    first=$(find -L "$1" -type f ! -path '*/.git/*' 2>/dev/null | head -200) || true
    (($(grep -ciE "$names" <<<"$first") * 4 > $(wc -l <<<"$first") * 3))
  else
    [[ $1 =~ $names ]]
  fi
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
