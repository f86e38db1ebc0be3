"""`python -m calm` is the `calm` command."""

from calm.cli.app import main

main()
