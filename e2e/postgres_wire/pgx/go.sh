#!/usr/bin/env bash
# Runs `go build` or `go vet` on this module, with the flags of the other Go client so that they
# share one cache.
set -euo pipefail
cd "$(dirname "$0")"

exec go "$1" -trimpath -buildvcs=false -gcflags='all=-N -l -dwarf=false' "${@:2}" .
