#!/usr/bin/env bash
# Packages the published crates, then builds the programs beside this file from the packages and
# runs them against each other.
set -euo pipefail
cd "$(dirname "$0")/../.."

target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
work=$target/consumer
rm -rf "$work"
mkdir -p "$work/crates"
cp -r interop/consumer/. Cargo.lock "$work"

fail() {
  echo "error: $*" >&2
  exit 1
}

# The default members are the published ones. Lock files would cost a registry look-up for each.
report=$(cargo package --color never --allow-dirty --no-verify --exclude-lockfile --target-dir "$work" 2>&1) || fail "$report"
# The project has no address to give.
if grep '^warning' <<<"$report" | grep -vFx 'warning: manifest has no documentation, homepage or repository'; then
  fail "packaging gives warnings"
fi

echo '[patch.crates-io]' >>"$work/Cargo.toml"
for archive in "$work"/package/*.crate; do
  crate=$(basename "$archive" .crate)
  # An archive's times are fixed, so without --touch Cargo would keep a build of older sources.
  tar --extract --touch --file "$archive" --directory "$work/crates"
  [[ -s $work/crates/$crate/README.md ]] || fail "$crate has no README.md"
  for licence in LICENSE-MIT LICENSE-APACHE; do
    cmp "$licence" "$work/crates/$crate/$licence" || fail "$crate lacks the project's $licence"
  done
  echo "${crate%%-[0-9]*} = { path = \"crates/$crate\" }" >>"$work/Cargo.toml"
  echo "packaged $crate"
done

# With Clippy as the programs' compiler, one pass both lints and builds.
RUSTC_WORKSPACE_WRAPPER=clippy-driver cargo build --manifest-path "$work/Cargo.toml" --target-dir "$target"

consumer() {
  timeout 120 "$target/debug/consumer-$1" "${@:2}"
}

# The server stops when its input ends, which it also does if this script fails.
coproc consumer chat
server=$COPROC_PID input=${COPROC[1]}
read -r url stream <&"${COPROC[0]}"
{
  consumer client "$url"
  consumer transport "$stream" | consumer decode
} >"$work/output.txt"
exec {input}>&-
wait "$server"
diff --unified interop/consumer/expected.txt "$work/output.txt"
