"""`python -m trackd` is the `trackd` command."""

from trackd.cli import main

if __name__ == "__main__":
    main()
