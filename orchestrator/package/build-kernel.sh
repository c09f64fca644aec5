#!/bin/sh
# Builds the kernel for QEMU, from Debian's source or from the tarball named.
exec "$(dirname "$0")/../../bin/testbed" kernel build --for qemu ${1:+--source "$1"}
