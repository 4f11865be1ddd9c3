"""`python -m radopf` is the `radopf` command."""

from radopf._cli.main import main

main()
