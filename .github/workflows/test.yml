# This workflow has never been run. docs/testing.md says how it was checked.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  # The field data are not in the repository, so the tests that read them skip here.
  suite:
    name: ${{ matrix.system }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.15"]
        include: # The tests of the pages use the Chrome that GitHub's machines come with.
          - system: ubuntu-latest
            chrome: /usr/bin/google-chrome
          - system: macos-latest
            chrome: /Applications/Google Chrome.app/Contents/MacOS/Google Chrome
          - system: windows-latest
            chrome: C:\Program Files\Google\Chrome\Application\chrome.exe
    env:
      GEOINV_CHROMIUM: ${{ matrix.chrome }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install OpenGL and Xvfb
        if: runner.os == 'Linux'
        run: sudo .ci/install-packages
      - name: Install Mesa's OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v3
        with:
          pyvista: false # Off-screen drawing is for geoinv to choose.
      - name: Run the tests
        run: python scripts/launch.py test
      - name: Install the wheel and the git URL, and use them
        run: python scripts/check_install.py

  lowest:
    name: The lowest declared versions
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: sudo .ci/install-packages
      - run: scripts/test --lowest --quick

  lint:
    name: Style, types and layers
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: scripts/setup-venv dev
      - run: .venv/bin/ruff check . && .venv/bin/ruff format --check .
      - run: .venv/bin/mypy geoinv
      - run: .venv/bin/lint-imports
