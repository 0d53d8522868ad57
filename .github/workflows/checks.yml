name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: bash .ci/run

  # The commands, and the tests of what differs between systems: files, locks and processes.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: python -m pip install --no-deps --requirement requirements.lock
      - run: python -m pip install --no-deps --no-build-isolation --editable .
      - run: kimpl solve --out _build/result && kimpl verify _build/result
      - run: kimpl sweep --vary background_level=0.1,0.5,1 --out _build/sweep
        env:
          KIMPL_WORKERS: "2"
      - run: python -m pytest tests/test_{cache,cli,cluster,documents,files,instance,results,sweeps}.py
      - run: kimpl reproduce --quick --out _build/quick
