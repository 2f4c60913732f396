name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0  # the tests run the examples of earlier releases
      - uses: actions/setup-python@v7
        with:
          # The last is the default.
          python-version: |
            3.12
            3.11
      - run: .ci/run
