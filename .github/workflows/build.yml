name: build
on:
  push:
  pull_request:
  workflow_dispatch:
permissions:
  contents: read
defaults:
  run:
    shell: bash
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - run: npx -y deno@2.9.6 task check
      - run: npx -y deno@2.9.6 task demo
      - run: npx -y deno@2.9.6 task test
      - run: npx -y deno@2.9.6 task test:manual
  other-platforms:
    if: startsWith(github.ref, 'refs/tags/v') || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - run: sudo apt-get update && sudo apt-get install -y qemu-user libc6-arm64-cross libgcc-s1-arm64-cross
      - name: Allow the user namespace in which arm64 programs go to qemu
        run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - run: deno task test:release
  binary:
    if: startsWith(github.ref, 'refs/tags/v') || github.event_name == 'workflow_dispatch'
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, target: x86_64-unknown-linux-gnu, tests: tests/long/main_job_test.ts }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu, tests: tests/long/main_job_test.ts }
          # The long run reads Linux's /proc.
          - { os: macos-latest, target: aarch64-apple-darwin, tests: tests/e2e/pub_sub_test.ts }
          - { os: macos-15-intel, target: x86_64-apple-darwin, tests: tests/e2e/pub_sub_test.ts }
          # The rest of the suite needs a POSIX shell and signals.
          - os: windows-latest
            target: x86_64-pc-windows-msvc
            suffix: .exe
            tests: tests/e2e/vectors_test.ts tests/e2e/brokers/connection_test.ts tests/e2e/receive/replay_test.ts
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      BINARY: natsbridge-${{ matrix.target }}${{ matrix.suffix }}
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - run: deno task compile --target ${{ matrix.target }}
      - name: Publish only what deno compile made
        run: test "$(head -c 2 "dist/$BINARY")" != '#!'
      - run: NATSBRIDGE_BIN="dist/$BINARY" deno task test ${{ matrix.tests }}
      - run: openssl dgst -sha256 -r "$BINARY" > "$BINARY.sha256"
        working-directory: dist
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ env.BINARY }}
          path: dist/${{ env.BINARY }}*
