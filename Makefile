VENV ?= .venv
BIN := $(VENV)/bin
# The first Python on the PATH that is new enough; `make PYTHON=/path/to/python` picks another.
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$python && break; done)

QUICK := tests/api tests/index/values tests/index/sketches tests/ingest/cleaning \
	tests/ingest/formats/test_formats.py tests/query/relationships tests/project/test_layout.py
ON_CLUSTER := -m 'not heavy' tests/api tests/index/store/test_segments.py \
	tests/index/store/test_overview.py \
	tests/index/operations/test_checking.py tests/query/relationships/test_table_view.py

.PHONY: demo test test-quick test-cluster pipeline follow-demo lint java databases scripts

demo: $(VENV)/.installed
	@$(BIN)/joinable demo

test: $(VENV)/.installed-dev $(VENV)/dbt/.installed scripts java databases
	$(BIN)/python -m servers
	$(BIN)/python -m pytest -n 3 $(ARGS)
ifndef ARGS
	JOINABLE_TEST_CLUSTER=1 $(BIN)/python -m pytest -n 2 $(ON_CLUSTER)
endif

test-quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 -m 'not heavy' $(QUICK) $(ARGS)

test-cluster: $(VENV)/.installed-dev java
	$(BIN)/python -m joinable.local
	JOINABLE_TEST_CLUSTER=1 $(BIN)/python -m pytest -n 2 tests/api tests/index tests/ingest/streams tests/query/worker $(ARGS)

pipeline: $(VENV)/.installed java
	$(BIN)/joinable local $(ARGS)

follow-demo: $(VENV)/.installed java databases
	@$(BIN)/python -m pip install --quiet --editable '.[postgresql]'
	@$(BIN)/python examples/follow_postgresql.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Installs only where that needs no password. macOS has a `java` that only says none is installed.
java:
	@if java -version >/dev/null 2>&1 && command -v mvn >/dev/null; then :; \
	elif command -v brew >/dev/null; then \
		brew list openjdk maven >/dev/null 2>&1 || brew install openjdk maven; \
	elif command -v apt-get >/dev/null && { [ "$$(id -u)" = 0 ] || sudo -n true 2>/dev/null; }; then \
		[ "$$(id -u)" = 0 ] || sudo="sudo -n"; \
		echo "Installing Java and Maven, which a local Kafka needs."; \
		$$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive \
			apt-get install -qq -y --no-install-recommends default-jre-headless maven; \
	else \
		echo "A local Kafka needs Java 17 or later and Maven. Install them, then run make again:"; \
		echo "  Debian, Ubuntu:  sudo apt-get install default-jre-headless maven"; \
		echo "  Fedora:          sudo dnf install maven"; \
		echo "  macOS:           brew install openjdk maven"; \
		exit 1; \
	fi

databases:
	@if ls /usr/lib/postgresql/*/bin/postgres /usr/sbin/mariadbd >/dev/null 2>&1; then :; \
	elif command -v apt-get >/dev/null && { [ "$$(id -u)" = 0 ] || sudo -n true 2>/dev/null; }; then \
		[ "$$(id -u)" = 0 ] || sudo="sudo -n"; \
		echo "Installing PostgreSQL and MariaDB, which the tests start for themselves."; \
		$$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install \
			-qq -y --no-install-recommends postgresql mariadb-server-core mariadb-client-core >/dev/null; \
	fi

$(BIN)/pip:
	@"$(PYTHON)" -c '$(NEW_ENOUGH)' 2>/dev/null || { \
		echo "joinable needs Python 3.11 or later. Install it, or run: make PYTHON=/path/to/python"; \
		exit 1; }
	@"$(PYTHON)" -m venv $(VENV) || { \
		echo "Python could not make $(VENV). On Debian or Ubuntu: sudo apt-get install python3-venv"; \
		exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing joinable into $(VENV)"
	@$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing joinable and its development tools into $(VENV)"
	@$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/.installed

# The tests run real dbt, whose pins do not agree with ours.
$(VENV)/dbt/.installed: tests/dbt-requirements.txt | $(BIN)/pip
	@echo "Installing dbt into $(VENV)/dbt"
	@$(BIN)/python -m venv $(VENV)/dbt
	@$(VENV)/dbt/bin/python -m pip install --quiet --requirement tests/dbt-requirements.txt
	@touch $@

# The tests draw diagrams with real Mermaid, and check the page with axe. Without npm those skip.
scripts: | $(BIN)/pip
	@command -v npm >/dev/null || exit 0; \
	for package in axe-core@4.14.1 mermaid@13.0.0; do \
		folder=$(VENV)/node_modules/$${package%@*}; [ -f $$folder/package.json ] && continue; \
		mkdir -p $$folder && (cd $$folder && archive=$$(npm pack --silent $$package) && \
			tar -xzf $$archive --strip-components=1 && rm $$archive) || exit 1; \
	done
