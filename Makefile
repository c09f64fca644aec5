PREFIX ?= /usr/local
CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
BINARY := $(TARGET)/release/testbed

# Namespaces need root, unless this user may have a user namespace. Only root can load BBR's module.
ALGORITHMS = /proc/sys/net/ipv4/tcp_available_congestion_control
SUDO ?= $(shell [ "$$(id -u)" = 0 ] || { unshare --user --map-root-user --net true && grep -qw bbr $(ALGORITHMS); } 2>/dev/null || echo sudo)

.PHONY: build run test test-guest test-stacks test-slurm test-install test-browser guest-kernel lint lint-python lint-js semver dist-binary dist bench install uninstall clean

build:
	$(CARGO) build --release --features no-tracing --locked

run: build
	$(SUDO) $(BINARY) run competition.toml

# Builds as the caller, and gives only the test programs what privileges they need.
TEST = $(CARGO) $(if $(SUDO),--config "target.'cfg(unix)'.runner='$(SUDO) env TESTBED_PYTHON=$(TESTBED_PYTHON)'") test --workspace --locked

test:
	$(TEST)

# Builds from Debian's source package, or from TARBALL=linux-x.y.tar.xz. FOR=qemu makes a bzImage.
KERNEL_BUILD = kernel build $(if $(TARBALL),--source $(TARBALL)) $(if $(FOR),--for $(FOR))

guest-kernel: build
	$(BINARY) $(KERNEL_BUILD)

STOCK_KERNELS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/testbed/stock

# The kernel is built by the binary that the tests use, to save compiling another.
test-guest:
	$(CARGO) test --workspace --locked --no-run
	$(if $(TESTBED_KERNEL),,$(TARGET)/debug/testbed $(KERNEL_BUILD))
	orchestrator/guest/stock-kernels.sh $(STOCK_KERNELS)
	TESTBED_STOCK_KERNELS=$(STOCK_KERNELS) $(CARGO) test --workspace --locked --test testbed --test race -- --ignored --skip slurm --skip stacks::

# After test-guest, which builds the kernel. orchestrator/tests/python.sh makes a Python for it.
export TESTBED_PYTHON ?= python3

test-stacks:
	$(TEST) --test testbed -- --ignored stacks::

test-slurm:
	$(CARGO) --config "target.'cfg(unix)'.runner='$$([ "$$(id -u)" = 0 ] || echo sudo) $(CURDIR)/orchestrator/slurm/one-node.sh'" \
		test --workspace --locked --test testbed -- --ignored slurm

BROWSER = reports/browser

$(BROWSER)/node_modules: $(BROWSER)/package-lock.json
	npm --prefix $(BROWSER) ci --ignore-scripts --no-audit --no-fund

# Needs Node.js and Chromium.
test-browser: build $(BROWSER)/node_modules
	TESTBED=$(abspath $(BINARY)) npm --prefix $(BROWSER) test

test-install:
	orchestrator/package/check.sh $(SUDO)

# cargo fmt does not find the modules that a macro lists.
LISTED = agents/src/controllers/*.rs agents/src/workloads/*.rs netem-profiles/src/link_model/queue/*.rs \
	reports/src/present/plot/of_*/*.rs

lint:
	$(CARGO) fmt --all --check
	rustfmt --check --edition 2024 $(LISTED)
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	$(CARGO) check --locked
	git ls-files '*.sh' .ci/run | xargs shellcheck

SCRIPTS = topologies/recipes

lint-python:
	$(TESTBED_PYTHON) -m ruff check --no-cache --line-length 120 $(SCRIPTS)
	$(TESTBED_PYTHON) -m ruff format --no-cache --line-length 120 --check $(SCRIPTS)
	$(TESTBED_PYTHON) -m mypy --strict --follow-untyped-imports --cache-dir /dev/null $(SCRIPTS)

lint-js: $(BROWSER)/node_modules
	npm --prefix $(BROWSER) run lint

# The commit of the latest release.
RELEASE = 345f464

semver:
	orchestrator/tests/semver.sh $(RELEASE)

DIST ?= dist

# Slower to build than `build`, and a little faster to run.
dist-binary:
	$(CARGO) build --profile dist --features no-tracing --locked

dist: dist-binary
	orchestrator/package/dist.sh $(TARGET)/dist/testbed $(DIST)

# BENCH names the sections to run; see the script.
bench: guest-kernel
	orchestrator/bench/bench.sh $(BINARY) $(BENCH)

# sudo looks in /usr/local/bin, and not in ~/.cargo/bin. Under sudo there is often no cargo
# either, and then a binary that is already built is installed as it is.
install:
	@if command -v $(CARGO) >/dev/null || [ ! -x $(BINARY) ]; then $(MAKE) build; fi
	$$(mkdir -p $(DESTDIR)$(PREFIX)/bin 2>/dev/null && [ -w $(DESTDIR)$(PREFIX)/bin ] || echo sudo) \
		install -D -m 755 $(BINARY) $(DESTDIR)$(PREFIX)/bin/testbed

uninstall:
	rm -f $(DESTDIR)$(PREFIX)/bin/testbed

clean:
	$(CARGO) clean
	rm -rf dist
