name: Slow tests

on:
  schedule:
    - cron: "17 2 * * 6"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  slow:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4, 5, 6]
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0  # the tests run the examples of the last release
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - run: make test PYTHON=python TESTS="-m slow --shard=${{ matrix.shard }}/6"
