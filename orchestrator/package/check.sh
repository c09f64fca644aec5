#!/usr/bin/env bash
# Runs the main job as a new user would: from the installed binary and from the tarball, outside the checkout.
#
#   check.sh [sudo]
#
# It runs `make install` into a temporary prefix, and `make dist`. The live engine runs under the given command.
set -euo pipefail
cd "$(dirname "$0")/../.."

privileged=("$@")
work=$(mktemp -d)
trap '"${privileged[@]}" rm -rf "$work"' EXIT

make install PREFIX="$work/prefix"
make dist DIST="$work/dist"
cd "$work"
tar -xzf dist/testbed-*.tar.gz --one-top-level=unpacked --strip-components=1
dpkg-deb --extract dist/testbed_*.deb deb
cmp unpacked/bin/testbed deb/usr/bin/testbed

# has_raced FOLDER: each of the three flows has delivered something, and the plot and the report are there.
has_raced() {
    awk -F, 'NR == 1 { for (i = 1; i <= NF; i++) if ($i == "bytes") column = i; next }
        $column > 0 { delivered++ } END { exit delivered != 3 }' "$1/flows.csv"
    test -s "$1/throughput.png"
    test -s "$1/report.html"
}

"${privileged[@]}" prefix/bin/testbed run competition.toml --out live
has_raced live

# The two builds are optimized differently, and must still give one seed the same results.
prefix/bin/testbed run competition.toml --engine sim --out installed >/dev/null
unpacked/bin/testbed run competition.toml --engine sim --out packaged >/dev/null
has_raced packaged
cmp installed/flows.csv packaged/flows.csv
echo "The installed binary and the packaged one both run the race"
