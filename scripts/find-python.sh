#!/bin/sh
# Print the path of a Python 3.12 or later that can make a virtual environment.

suitable() {
    "$1" -c 'import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

if [ -n "$PYTHON" ]; then
    suitable "$PYTHON" && echo "$PYTHON" && exit
    echo "error: PYTHON=$PYTHON is not a Python 3.12 or later with the venv module" >&2
    exit 1
fi

# pyenv's shims fail for versions that are not selected, so its folders are searched too.
pyenv_root="${PYENV_ROOT:-$HOME/.pyenv}"
for python in python3 python3.12 python3.13 python3.14 "$pyenv_root"/versions/3.1[2-9]*/bin/python; do
    suitable "$python" && command -v "$python" && exit
done
if command -v uv >/dev/null; then
    python="$(uv python find '>=3.12' 2>/dev/null)" && suitable "$python" && echo "$python" && exit
fi

cat >&2 <<'MESSAGE'
error: found no Python 3.12 or later. Install one in any of these ways:
  apt-get install python3-venv python3-dev    (Debian 13, Ubuntu 24.04 or later)
  uv python install 3.12
  pyenv install 3.12
or name it: make install PYTHON=/path/to/python
MESSAGE
exit 1
