"""`python -m voltway` is the `voltway` command."""

from voltway.scripts.cli import main

if __name__ == "__main__":
    main()
