"""`python -m beamloop.lab` is the `beamloop` command."""

from .cli import main

if __name__ == "__main__":
    main()
