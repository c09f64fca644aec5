#!/usr/bin/env bash
# Unpacks Debian's own kernels, with their modules, for the tests to boot in QEMU.
#
#   stock-kernels.sh FOLDER     makes FOLDER/5.10, FOLDER/6.1 and FOLDER/6.12, each with a vmlinuz
#
# It uses the mirror that apt already has, but lists and state of its own, and installs nothing.
set -euo pipefail

mkdir -p "$1"
out=$(realpath "$1")
work=$(mktemp -d "$out/work.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p lists/partial cache none
apt=(-o "Dir::Etc::sourcelist=$work/sources.list" -o "Dir::Etc::sourceparts=$work/none"
    -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work/cache" -o APT::Sandbox::User=root)

for pair in bullseye:5.10 bookworm:6.1 trixie:6.12; do
    suite=${pair%:*} version=${pair#*:}
    [ ! -d "$out/$version" ] || continue
    # shellcheck disable=SC2016  # apt expands this, not the shell
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    if [ -z "$mirror" ]; then
        echo "error: apt knows no Debian mirror; on Debian, run apt-get update" >&2
        exit 1
    fi
    echo "deb [arch=amd64 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >sources.list
    apt-get "${apt[@]}" -qq update
    package=$(apt-cache "${apt[@]}" pkgnames "linux-image-$version." | grep '[0-9]-amd64-unsigned$' | sort -V | tail -n 1)
    echo "Downloading $package"
    apt-get "${apt[@]}" -qq download "$package"
    dpkg-deb -x "$package"_*.deb "$version"
    mv "$version"/boot/vmlinuz-* "$version/vmlinuz"
    mv "$version" "$out/"
done
