#!/usr/bin/env bash
# Packs the binary at $1 with its manual, and the Helm chart, into the folder $2. Needs GNU tar.
set -euo pipefail
binary=$(realpath "$1")
mkdir -p "$2"
out=$(realpath "$2")
cd "$(dirname "$0")/.."

version=$("$binary" --version | cut -d ' ' -f 2)
for field in version appVersion; do
  grep -qxF "$field: $version" charts/tributary/Chart.yaml ||
    { echo "the binary's version is $version, but the chart's $field is not" >&2 && exit 1; }
done

name=tributary-$version-$(uname -s | tr '[:upper:]' '[:lower:]')-$(uname -m)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir "$stage/$name"
install "$binary" "$stage/$name/tributary"
cp -R LICENSE README.md docs examples "$stage/$name"

pack() {
  tar --create --gzip --sort=name --owner=0 --group=0 --file "$out/$1" --directory "$2" "$3"
}
pack "$name.tar.gz" "$stage" "$name"
pack "tributary-$version.tgz" charts tributary
cp crds/crds.yaml "$out"
cd "$out"
sha256sum "$name.tar.gz" "tributary-$version.tgz" crds.yaml | tee SHA256SUMS
