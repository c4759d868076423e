# This workflow has never been run. Only its syntax has been checked, with actionlint.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-2025, macos-15]
        python: ["3.11", "3.13"] # on Windows, the first has Ray and the second has not
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      PYTHONUTF8: "1" # the tests read their own files, and the command's output, as UTF-8
    steps:
      - run: git config --global core.autocrlf false # some tests compare bytes
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install
        run: |
          python -m pip install "$(grep '^uv==' requirements.lock)"
          uv venv --python python
          uv pip install --compile-bytecode -r requirements.lock -e .
      # Without CI, a test that lacks a system tool skips. .ci/run is the check that skips nothing.
      - run: env -u CI uv run --no-project pytest -q -n 2 --dist loadgroup -rs -m "not soak"
      - run: env -u CI uv run --no-project pytest -q -rs -m soak tests/systems
        if: ${{ !cancelled() }}

  without-wntr:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
      - run: python -m pip install --only-binary ":all:" . pytest
      - run: python -m pytest -q -rs tests/systems
