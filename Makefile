# docs/testing.md describes these targets. ARGS goes to pytest or to the benchmark.
VENV ?= $(HOME)/.cache/tributary/venv
RELEASE := $(or $(CARGO_TARGET_DIR),target)/release/tributary

.PHONY: demo setup test test-all lint lint-rust lint-scripts bench

demo:
	cargo run -- demo

setup:
	@e2e/install.sh $(VENV)

test: MARKERS = not slow
test test-all: setup
	cargo test --workspace
	cargo build --workspace
	cd e2e && $(VENV)/bin/pytest -m "$(MARKERS)" $(ARGS)

lint: lint-scripts lint-rust

lint-rust:
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- -D warnings

lint-scripts: setup
	cd e2e && $(VENV)/bin/ruff check && $(VENV)/bin/ruff format --check && $(VENV)/bin/mypy
	git ls-files -z '*.sh' .ci/run | xargs -0 $(VENV)/bin/shellcheck
	for module in $$(git ls-files '*go.mod' ':!e2e/kubernetes'); do go -C "$$(dirname $$module)" vet ./... || exit; done
	$(VENV)/bin/hadolint Dockerfile

bench: setup
ifndef TRIBUTARY_BIN
	cargo build --workspace --release
endif
	cd e2e && TRIBUTARY_BIN=$(abspath $(or $(TRIBUTARY_BIN),$(RELEASE))) $(VENV)/bin/python -m bench $(ARGS)

# Regenerates the CustomResourceDefinitions from the types in crds/src.
.PHONY: crds
crds:
	cargo run --example definitions > crds/crds.yaml
	cp crds/crds.yaml charts/tributary/crds/crds.yaml

# It needs all of Kubernetes downloaded and compiled, as only the slow tests do.
.PHONY: vet-controlplane
test-all: vet-controlplane
vet-controlplane:
	e2e/kubernetes/controlplane/go.sh vet
