#!/bin/sh
# Install the copy in /source into /opt/aedes-fem, on a minimal Debian 13. Both images use this.
set -eu
export DEBIAN_FRONTEND=noninteractive
apt-get update
xargs apt-get install --yes --no-install-recommends ca-certificates python3-dev python3-venv \
    < /source/docker/debian-packages.txt
rm -rf /var/lib/apt/lists/*
python3 -m venv /opt/aedes-fem
/opt/aedes-fem/bin/pip install --no-cache-dir /source
