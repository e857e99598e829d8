name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # .ci/run installs Debian's packages as root, and its tests make network namespaces and load nftables rules.
    container:
      image: node:20-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      # The runner's user owns the checkout, and the install check clones it as root.
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - run: docker build -t pcapdeck .
      - run: >-
          docker run --rm --network none -v "$PWD/fixtures:/captures:ro" pcapdeck
          replay -t --filter icmp -w /tmp/out.pcap lab-traffic.pcap
