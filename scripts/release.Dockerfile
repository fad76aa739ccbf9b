# The image of the top folder's Dockerfile, from binaries that gather.sh has laid out.
FROM gcr.io/distroless/cc-debian13:nonroot
ARG TARGETARCH
COPY ${TARGETARCH}/tributary /usr/local/bin/tributary
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/tributary"]
