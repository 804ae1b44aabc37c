"""`python -m warpsim`."""

from warpsim.cli import main

main()
