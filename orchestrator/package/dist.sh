#!/usr/bin/env bash
# Packs a built binary as a tarball and a .deb, each with man pages, completions and the docs.
#
#   dist.sh BINARY FOLDER
set -euo pipefail
umask 022

binary=$(realpath "$1")
mkdir -p "$2"
out=$(realpath "$2")
cd "$(dirname "$0")/../.."
version=$("$binary" --version | cut -d ' ' -f 2)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

name=testbed-$version-linux-$(uname -m)
tree=$work/$name
install -D -s -m 755 "$binary" "$tree/bin/testbed"
"$binary" manual "$tree/share"
gzip -9n "$tree"/share/man/man1/*.1
install -D -m 644 LICENSE "$tree/share/doc/testbed/copyright"
cp -r README.md docs "$tree/share/doc/testbed/"
install -D -t "$tree/share/testbed" orchestrator/package/build-kernel.sh
install -m 644 -t "$tree/share/testbed" orchestrator/guest/kernel-options.txt
tar --owner=0 --group=0 --sort=name -C "$work" -czf "$out/$name.tar.gz" "$name"
echo "$out/$name.tar.gz"

if ! command -v dpkg-deb >/dev/null; then
    echo "No .deb was made, since dpkg-deb is not installed" >&2
    exit 0
fi
architecture=$(dpkg --print-architecture)
glibc=$(objdump -T "$binary" | grep -o 'GLIBC_[0-9.]*' | cut -d _ -f 2 | sort -V | tail -n 1)
mkdir -p "$work/deb/DEBIAN"
mv "$tree" "$work/deb/usr"
cat >"$work/deb/DEBIAN/control" <<CONTROL
Package: testbed
Version: $version
Architecture: $architecture
Maintainer: The testbed authors
Section: net
Priority: optional
Installed-Size: $(du -sk "$work/deb/usr" | cut -f 1)
Depends: libc6 (>= $glibc), libgcc-s1
Suggests: build-essential, flex, bison, bc, libelf-dev, xz-utils, qemu-system-x86, iperf3
Description: network testbed for congestion control
 Joins network namespaces by shaped links, runs QUIC and kernel TCP flows
 over them, and reports throughput, RTT and fairness.
CONTROL
dpkg-deb --root-owner-group --build "$work/deb" "$out/testbed_${version}_$architecture.deb" >/dev/null
echo "$out/testbed_${version}_$architecture.deb"
