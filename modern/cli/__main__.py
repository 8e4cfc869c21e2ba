"""`python -m modern.cli` is the `modern` command."""

from modern.cli import main

raise SystemExit(main())
