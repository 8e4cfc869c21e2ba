#!/usr/bin/env python3
"""Score a result against its reference: the same as `modern evaluate`."""

import sys

from modern.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
