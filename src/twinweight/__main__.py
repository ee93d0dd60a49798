"""`python -m twinweight`."""

from twinweight.cli.main import main

if __name__ == "__main__":
    main()
