#!/usr/bin/env bash
# Runs tests/runners on real Flink and Prism.
#
#   scripts/test_runners.sh [pytest arguments]
#
# The tests of the engines alone, which run none of subsieve's code, are left out by default.
# Pass `-m engine_only` to run only those, or `-m ''` to run every test.
#
# Needs Linux (unshare, ip, ss), JDK 17, Maven and Go. The engines are fetched into .cache/.
# PYTHON names an interpreter that has subsieve[test,test-runners,gcp,aws] installed, not editable: the workers import
# that copy. Without it, the checkout is installed into .venv-runners.
#
# Prism and Beam's Java servers listen on every address, whatever host they are given. So after
# the fetch everything runs in a network namespace whose only interface is lo: nothing outside can
# reach a server, nothing inside can reach another host, and fixed ports cannot clash. It is a PID
# namespace too, so when its first process ends, the kernel ends exactly what that one started.
set -euo pipefail

readonly PRISM_VERSION=v2.78.0 START_SECONDS=120
readonly FLINK_PORT=8099 FLINK_RESTARTING_PORT=8100 PRISM_PORT=8073

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
flink_lib=$root/.cache/flink-$(sha256sum <"$root/scripts/flink/pom.xml" | cut -c1-12)
prism_bin=$root/.cache/prism-$PRISM_VERSION/prism

say() { echo "test_runners: $*" >&2; }

die() {
  say "$@"
  exit 1
}

need() {
  local tool
  for tool; do
    command -v "$tool" >/dev/null || die "$tool is not installed"
  done
}

fetch_flink() {
  [[ -d $flink_lib ]] && return
  need mvn
  say "fetching Flink"
  rm -rf "$flink_lib.part"
  mvn --batch-mode --quiet --file "$root/scripts/flink/pom.xml" dependency:copy-dependencies \
    -DincludeScope=runtime -DoutputDirectory="$flink_lib.part"
  mv "$flink_lib.part" "$flink_lib"
}

fetch_prism() {
  [[ -x $prism_bin ]] && return
  need go
  say "building Prism"
  GOBIN=${prism_bin%/*} go install "github.com/apache/beam/sdks/v2/go/cmd/prism@$PRISM_VERSION"
}

choose_python() {
  if [[ -z ${PYTHON:-} ]]; then
    PYTHON=$root/.venv-runners/bin/python
    say "installing the checkout into .venv-runners"
    [[ -x $PYTHON ]] || python3 -m venv "$root/.venv-runners"
    rm -rf "$root/build/lib" # setuptools would ship the deleted modules that linger there.
    "$PYTHON" -m pip install --quiet --disable-pip-version-check "${root}[test,test-runners,gcp,aws]"
  fi
  need "$PYTHON"
  PYTHON=$("$PYTHON" -c 'import sys; print(sys.executable)')
  export PYTHON
}

await_engine() {
  local name=$1 pid=$2 port=$3 deadline=$((SECONDS + START_SECONDS))
  until [[ -n $(ss -Hltn "sport = :$port") ]]; do
    if ! kill -0 "$pid" 2>/dev/null || ((SECONDS > deadline)); then
      tail -n 40 "$SUBSIEVE_SCRATCH/$name.log" >&2
      die "$name did not start"
    fi
    sleep 0.2
  done
}

# The first process of the namespaces.
run_isolated() {
  ip link set lo up
  cd "$SUBSIEVE_SCRATCH"
  mkdir tmp restarting
  cat "$root"/scripts/flink/{config,restarts}.yaml >restarting/config.yaml
  echo "execution.checkpointing.dir: file://$PWD/checkpoints" >>restarting/config.yaml

  # Flink's serializers reflect on the opened packages.
  java -Xmx4g -Djava.io.tmpdir="$PWD/tmp" -Djava.net.preferIPv4Stack=true \
    -Dorg.slf4j.simpleLogger.showDateTime=true \
    --add-opens=java.base/{java.lang,java.nio,java.util,sun.nio.ch}=ALL-UNNAMED \
    -cp "$flink_lib/*" "$root/scripts/flink/JobServer.java" \
    $FLINK_PORT "$root/scripts/flink" $FLINK_RESTARTING_PORT "$PWD/restarting" \
    </dev/null >flink.log 2>&1 &
  local flink_pid=$!
  "$prism_bin" --job_port=$PRISM_PORT --serve_http=false --log_kind=text \
    </dev/null >prism.log 2>&1 &
  local prism_pid=$!
  await_engine flink $flink_pid $FLINK_PORT
  await_engine flink $flink_pid $FLINK_RESTARTING_PORT
  await_engine prism $prism_pid $PRISM_PORT

  export SUBSIEVE_FLINK_ENDPOINT=127.0.0.1:$FLINK_PORT SUBSIEVE_FLINK_PID=$flink_pid
  export SUBSIEVE_FLINK_RESTARTING_ENDPOINT=127.0.0.1:$FLINK_RESTARTING_PORT
  export SUBSIEVE_PRISM_ENDPOINT=127.0.0.1:$PRISM_PORT SUBSIEVE_PRISM_BINARY=$prism_bin
  cd "$root"
  # A job that hangs ends the run with a stack dump. A later -m in "$@" replaces this one.
  "$PYTHON" -m pytest -o addopts= -o testpaths=tests/runners -m "not engine_only" \
    -o faulthandler_timeout=600 -o faulthandler_exit_on_timeout=true "$@"
}

clean_up() {
  local status=$? running
  running=$(jobs -pr)
  if [[ -n $running ]]; then
    # unshare ignores gentler signals, and --kill-child passes this one on.
    kill -KILL "$running"
    wait "$running" 2>/dev/null || true
  fi
  if ((status == 0)); then
    rm -rf "$SUBSIEVE_SCRATCH"
  else
    say "the engines' logs are in $SUBSIEVE_SCRATCH"
  fi
}

main() {
  need java unshare ip ss
  local isolate=(unshare --net --pid --mount-proc --fork --kill-child)
  ((EUID == 0)) || isolate+=(--map-root-user)
  "${isolate[@]}" true || die "cannot create the network and PID namespaces for the engines"

  fetch_flink
  fetch_prism
  choose_python

  SUBSIEVE_SCRATCH=$(mktemp -d -t subsieve-runners.XXXXXX)
  export SUBSIEVE_SCRATCH
  trap clean_up EXIT
  trap 'exit 130' INT
  trap 'exit 143' TERM HUP
  # In the background, because a trap waits for a foreground command to end.
  "${isolate[@]}" bash "$root/scripts/test_runners.sh" "$@" <&0 &
  wait $!
}

if [[ $$ == 1 && -n ${SUBSIEVE_SCRATCH:-} ]]; then
  run_isolated "$@"
else
  main "$@"
fi
