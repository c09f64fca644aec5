#!/usr/bin/env bash
# Checks that each library still has all that it had in a release, with cargo-semver-checks.
#
#   semver.sh COMMIT
#
# It installs that tool in the user's cache if it is not there.
set -euo pipefail
cd "$(dirname "$0")/../.."

release=$1
tool_version=0.51.0
tools=${XDG_CACHE_HOME:-$HOME/.cache}/testbed/tools
packages=(agents c4 netem-profiles reports testbed topologies)
# The types that the release's docs/development.md lets grow. The rows are declared by one macro, as $name.
# shellcheck disable=SC2016  # a word of Rust
may_grow='Plan|Flow|Case|Direction|Measurements|\$name|QuicCc|QueueSpec'

# Without optimization the tool builds in a third of the time, and is still quick enough.
CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --debug --locked --root "$tools" "cargo-semver-checks@$tool_version"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
target=$(realpath -m "${CARGO_TARGET_DIR:-target}/semver")

# describe SOURCE OUT: rustdoc's JSON for each library. Both sources share the checked dependencies.
describe() (
    cd "$1"
    export CARGO_TARGET_DIR=$target RUSTC_BOOTSTRAP=1 RUSTFLAGS='--cap-lints allow'
    export RUSTDOCFLAGS='-Z unstable-options --output-format json --document-private-items --document-hidden-items --cap-lints allow'
    cargo clean --quiet "${packages[@]/#/--package=}"
    rm -rf "$target/doc"
    cargo doc --quiet --config 'profile.dev.package."*".opt-level=0' --locked --lib --no-deps "${packages[@]/#/--package=}"
    mv "$target/doc" "$2"
)

mkdir "$work/release"
git archive "$release" | tar -x -C "$work/release"
# The tool lets a type grow if the release has marked it so.
find "$work/release" -name '*.rs' -exec sed -i -E "s/^\s*pub (struct|enum) ($may_grow) \{/#[non_exhaustive] &/" {} +
describe "$work/release" "$work/before"

mkdir "$work/current"
git ls-files -z --cached --others --exclude-standard | tar -c --null --files-from=- | tar -x -C "$work/current"
# The tool takes a trait for sealed if any of its paths is hidden, and would then check no more of it.
sed -i '/^#\[doc(hidden)\]$/d' "$work"/current/*/src/lib.rs
describe "$work/current" "$work/after"

status=0
for package in "${packages[@]}"; do
    echo "$package, against $release"
    file=${package//-/_}.json
    # With the kind of release given, no version number can allow a break.
    "$tools/bin/cargo-semver-checks" semver-checks --release-type minor \
        --baseline-rustdoc "$work/before/$file" --current-rustdoc "$work/after/$file" || status=1
done
exit "$status"
