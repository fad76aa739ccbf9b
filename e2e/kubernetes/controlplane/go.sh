#!/usr/bin/env bash
# Runs `go build` or `go vet` on this module. Both use the same flags and so share one cache, which
# takes minutes to fill. Optimisation is off because it would only make that longer.
set -euo pipefail
cd "$(dirname "$0")"

export GOCACHE=$HOME/.cache/tributary/go-build CGO_ENABLED=0 GOGC=400
version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
exec go "$1" -trimpath -gcflags='all=-N -l -dwarf=false' \
  -ldflags="-s -w -X k8s.io/component-base/version.gitVersion=$version" "${@:2}" .
