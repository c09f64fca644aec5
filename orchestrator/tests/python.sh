#!/usr/bin/env bash
# Makes a Python in the folder $1 with aiopquic, and with the linter and the type checker of its script.
# aiopquic needs Python 3.12, and outside programs cannot read one in root's home.
set -euo pipefail
folder=$1

if [ ! -x "$folder/bin/python" ]; then
    if /usr/bin/python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        /usr/bin/python3 -m venv "$folder"
    elif command -v micromamba >/dev/null; then
        micromamba create --yes --quiet --prefix "$folder" --channel conda-forge python=3.12 pip
    else
        echo "This needs Python 3.12 or later with its venv module as /usr/bin/python3, or micromamba." >&2
        exit 1
    fi
fi
"$folder/bin/python" -m pip install --quiet --root-user-action=ignore aiopquic==0.6.1 mypy ruff
