#!/usr/bin/env bash
# Runs subsieve from this checkout, in an environment of its own. It needs only Python 3.11 or newer.
#
#   ./run_local.sh                          ten rows of the example data
#   ./run_local.sh FILE [--k N] [flags]     your own file; --goal, and the other flags of `subsieve select`
#   ./run_local.sh split|score|check ...    the other commands
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
source "$root/scripts/environment.sh"
ensure_environment "$root/.venv" "$(extras_for "$@")"
subsieve=$root/.venv/bin/subsieve

case ${1-} in
"")
  cd "$root"
  echo "Picking the 10 handwritten digits that best stand for the 1,797 in examples/digits.csv." >&2
  picks=$("$subsieve" select examples/digits.csv --k 10 --objective facility-location \
    --columns 'px*' --id-column id)
  awk -F, 'NR == 1 { print "\nrank    id  digit      gain"; next }
    { printf "%4d %5d %6d %9.1f\n", $(NF - 3), $1, $2, $(NF - 2) }' <<<"$picks"
  ;;
select | split | score | check | -h | --help | --version) exec "$subsieve" "$@" ;;
*)
  [[ " $* " =~ \ --goal[\ =]distinct\  ]] && exec "$subsieve" select "$@" # it takes no k
  exec "$subsieve" select --k 10 "$@"                                    # a later --k wins
  ;;
esac
