# docs/testing.md describes these targets. ARGS goes to pytest or to the benchmark.
VENV ?= $(HOME)/.cache/tributary/venv
RELEASE := $(or $(CARGO_TARGET_DIR),target)/release/tributary

.PHONY: demo setup test test-conda test-all lint lint-rust lint-scripts bench

demo:
	cargo run -- demo

setup:
	@e2e/install.sh $(VENV)

test: MARKERS = not slow and not conda
test-all: DEPTH = --all-plans --seeds 0:4
test test-all: setup
	cargo test --workspace
	cargo build --workspace
	cd e2e && $(VENV)/bin/pytest -m "$(MARKERS)" $(DEPTH) $(ARGS)

test-conda: setup
	cargo build --workspace
	cd e2e && $(VENV)/bin/pytest -m "conda and not slow" $(ARGS)

lint: lint-scripts lint-rust

lint-rust: setup
	cargo fmt --all --check
	$(VENV)/bin/cargo-deny check --hide-inclusion-graph bans licenses sources
	cargo clippy --workspace --all-targets -- -D warnings

lint-scripts: setup
	cd e2e && $(VENV)/bin/ruff check && $(VENV)/bin/ruff format --check && $(VENV)/bin/mypy
	git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
	e2e/clients/go/go.sh vet
	e2e/postgres_wire/pgx/go.sh vet
	$(VENV)/bin/hadolint Dockerfile scripts/release.Dockerfile

bench: setup
ifndef TRIBUTARY_BIN
	cargo build --workspace --release
endif
	cd e2e && TRIBUTARY_BIN=$(abspath $(or $(TRIBUTARY_BIN),$(RELEASE))) $(VENV)/bin/python -m bench $(ARGS)

.PHONY: soak
soak: setup
ifndef TRIBUTARY_BIN
	cargo build --workspace --release
endif
	cd e2e && TRIBUTARY_BIN=$(abspath $(or $(TRIBUTARY_BIN),$(RELEASE))) $(VENV)/bin/python -m soak $(ARGS)

# Regenerates the CustomResourceDefinitions from the types in crds/src.
.PHONY: crds
crds:
	cargo run --example definitions > crds/crds.yaml
	cp crds/crds.yaml charts/tributary/crds/crds.yaml

# Regenerates docs/reference from the flags, settings and resource types in the code.
.PHONY: reference
reference:
	cargo run -- reference docs/reference

# Regenerates the chart's Grafana dashboards from e2e/monitoring/dashboards.py.
.PHONY: dashboards
dashboards: setup
	cd e2e && $(VENV)/bin/python -m monitoring.dashboards

# Packs the optimized binary, or TRIBUTARY_BIN, and the chart into dist/.
.PHONY: release
release:
ifndef TRIBUTARY_BIN
	cargo build --workspace --release --locked
endif
	scripts/pack.sh $(or $(TRIBUTARY_BIN),$(RELEASE)) dist
