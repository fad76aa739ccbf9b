# The base images are arguments, so that a mirror or a hardened image can stand in.
ARG BUILD_IMAGE=rust:1.95-trixie
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian13:nonroot

FROM ${BUILD_IMAGE} AS build
# `dev` builds in a third of the time, and runs many times slower.
ARG PROFILE=release
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY crds crds
COPY operator operator
COPY proto proto
COPY services services
# The cache mounts keep the dependencies built from one image to the next. Cargo goes by file
# times, which COPY preserves, so our own sources are touched to be sure that they are compiled.
RUN --mount=type=cache,id=tributary-registry,target=/usr/local/cargo/registry \
    --mount=type=cache,id=tributary-target,target=/cache,sharing=locked \
    find . -type f -exec touch {} + \
    && cargo install --locked --path services/cli --profile "${PROFILE}" --target-dir /cache --root /out

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/bin/tributary /usr/local/bin/tributary
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/tributary"]
