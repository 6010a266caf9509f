#!/bin/sh
# Install the system packages that are missing, if that needs no password. Otherwise print the line
# that installs them. This never fails: a compiler or a library may have come from somewhere else.

if ! command -v dpkg-query >/dev/null; then
    echo "note: this is not Debian or Ubuntu. docs/how-to/install.md lists the system libraries needed." >&2
    exit
fi

wanted=$(cat "$(dirname "$0")/../docker/debian-packages.txt")
# Debian's own Python needs two more packages, which matter only if it is new enough to be used.
if [ -z "$PYTHON" ] && /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
    wanted="$wanted python3-dev python3-venv"
fi

missing=
for package in $wanted; do
    dpkg-query --show --showformat '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ]; then
    as_root= sudo=
else
    as_root="sudo -n" sudo="sudo "
fi
install="apt-get install --yes --no-install-recommends$missing"
if $as_root true 2>/dev/null; then
    echo "Installing system packages:$missing"
    $as_root apt-get update --quiet && $as_root env DEBIAN_FRONTEND=noninteractive $install && exit
fi
echo "warning: some system packages are missing. This line installs them:" >&2
echo "  ${sudo}apt-get update && $sudo$install" >&2
