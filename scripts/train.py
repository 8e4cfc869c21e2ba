#!/usr/bin/env python3
"""Train a network: the same as `modern train`."""

import sys

from modern.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
