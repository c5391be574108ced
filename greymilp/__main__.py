"""`python -m greymilp`."""

from greymilp.cli import main

main()
