"""`python -m irspnc` is the `irspnc` command."""

from irspnc.cli import main

main()
