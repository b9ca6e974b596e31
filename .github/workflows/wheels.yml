# One abi3 wheel for each platform serves every Python from 3.11 on. Nothing is published.
name: Wheels

on:
  push:
    tags: ["v*"]
  pull_request:
    paths:
      - .github/workflows/wheels.yml
      - pyproject.toml
      - Cargo.*
      - rust/**
      - mcsabc/**
      - tests/**
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

env:
  # Run outside the checkout, so that it is the installed package that answers.
  TRY_IT: >-
    mcsabc simulate sv -n 500 --theta tau2=0.1 gamma=0.9 sigma2=1 --seed 1 --out returns.csv &&
    mcsabc fit sv returns.csv --seed 1 --out fit.mcsabc --path volatility.csv &&
    mcsabc show fit.mcsabc --json

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64 }
          - { runner: ubuntu-24.04-arm, target: aarch64 }
          - { runner: macos-15-intel, target: x86_64 }
          - { runner: macos-15, target: aarch64 }
          - { runner: windows-latest, target: x64 }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          args: --release --out dist
          manylinux: "2_28"
          rust-toolchain: stable
      - run: python -m pip install dist/*-abi3-*.whl
      - run: eval "$TRY_IT"
        working-directory: ${{ runner.temp }}
      # Each platform has vector code of its own, so its numbers are set against references.
      - name: Check the results
        run: |
          python -m pip install pytest pytest-xdist pandas matplotlib
          rm -r mcsabc
          python -m pytest -n auto tests/scores tests/fit/test_default.py \
            tests/models/test_{model_likelihoods,solvers,extremes}.py
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.runner }}
          path: dist

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
          rust-toolchain: stable
      - run: python -m pip install dist/*.tar.gz
      - run: eval "$TRY_IT"
        working-directory: ${{ runner.temp }}
      - uses: actions/upload-artifact@v6
        with:
          name: sdist
          path: dist
