#!/usr/bin/env bash
# Gathers what pack.sh made on each platform into one release. Needs syft.
# Takes the version, the folder to write, and each platform's folder.
set -euo pipefail
version=$1
out=$2
shift 2
mkdir -p "$out"

for platform in "$@"; do
  (cd "$platform" && sha256sum --check --quiet SHA256SUMS)
  cp "$platform/tributary-$version"-*.tar.gz "$platform/tributary-$version.tgz" "$platform/crds.yaml" "$out"
done

# The context of release.Dockerfile, with Docker's names for the architectures.
for pair in x86_64:amd64 aarch64:arm64; do
  name=tributary-$version-linux-${pair%:*}
  if [[ -e $out/$name.tar.gz ]]; then
    mkdir -p "$out/image/${pair#*:}"
    tar --extract --file "$out/$name.tar.gz" --strip-components 1 --directory "$out/image/${pair#*:}" "$name/tributary"
  fi
done

SYFT_CHECK_FOR_APP_UPDATE=false syft scan --quiet "file:$(dirname "$0")/../Cargo.lock" \
  --source-name tributary --source-version "$version" --output "spdx-json=$out/tributary-$version.spdx.json"
cd "$out"
sha256sum tributary-* crds.yaml | tee SHA256SUMS
