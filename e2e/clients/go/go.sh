#!/usr/bin/env bash
# Runs `go build` or `go vet` on this module, with the same flags so that they share one cache.
# Optimising the driver manager's C++ would take most of the time.
set -euo pipefail
cd "$(dirname "$0")"

export CGO_ENABLED=1 CGO_CXXFLAGS=-O0
exec go "$1" -trimpath -buildvcs=false -gcflags='all=-N -l -dwarf=false' "${@:2}" .
