# A tag vX.Y.Z makes a draft release: binaries, the chart, checksums, an SBOM, and an image.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  binary:
    strategy:
      matrix:
        # A Linux binary needs the C library that it was built with, so these are the oldest runners.
        runner: [ubuntu-22.04, ubuntu-22.04-arm, macos-15, macos-15-intel]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - if: runner.os == 'macOS'
        run: |
          brew install coreutils gnu-tar
          echo "$(brew --prefix gnu-tar)/libexec/gnubin" >> "$GITHUB_PATH"
      - run: rustup toolchain install 1.95 --profile minimal
      - run: make release
        env:
          RUSTUP_TOOLCHAIN: "1.95"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: dist

  publish:
    needs: binary
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: built
      - uses: anchore/sbom-action/download-syft@v0
      - run: scripts/gather.sh "${GITHUB_REF_NAME#v}" dist built/*
      - uses: docker/setup-buildx-action@v3
      - name: Push the image and the chart
        run: |
          version=${GITHUB_REF_NAME#v}
          repository=ghcr.io/${GITHUB_REPOSITORY,,}
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<< "$GH_TOKEN"
          docker buildx build --push --sbom=true --platform linux/amd64,linux/arm64 \
            --file scripts/release.Dockerfile --tag "$repository:$version" dist/image
          helm push "dist/tributary-$version.tgz" "oci://$repository/charts"
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes dist/*.* dist/SHA256SUMS
