#!/usr/bin/env bash
# Installs what the tests need and is missing: Debian packages, and Python packages into the venv at $1.
set -euo pipefail
here=$(dirname "$0")
venv=$1

missing=()
while read -r package; do
  dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null | grep -qx installed || missing+=("$package")
done < <(grep -v '^#' "$here/apt-packages.txt")

if ((${#missing[@]})) && command -v apt-get >/dev/null; then
  as_root=(env DEBIAN_FRONTEND=noninteractive)
  ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -qq --no-install-recommends "${missing[@]}"
elif ((${#missing[@]})); then
  echo "There is no apt-get here. The tests expect this system's equivalents of: ${missing[*]}" >&2
fi

if ! cmp -s "$here/requirements.txt" "$venv/requirements.txt"; then
  [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check -r "$here/requirements.txt"
  cp "$here/requirements.txt" "$venv/requirements.txt"
fi
