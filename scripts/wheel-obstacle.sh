#!/bin/sh
# Print why pip's DOLFINx cannot be installed on this machine, or nothing if it can.

if [ "$(uname -s)" != Linux ] || [ "$(uname -m)" != x86_64 ]; then
    echo "pip's DOLFINx is for Linux on x86-64, and this is $(uname -s) on $(uname -m)"
    exit
fi
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null)
if ! echo "$glibc" | awk -F '[ .]' '{ exit !($2 > 2 || ($2 == 2 && $3 >= 34)) }'; then
    echo "pip's DOLFINx needs glibc 2.34, and this system has ${glibc:-another C library}"
fi
