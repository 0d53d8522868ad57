"""`python -m kimpl`."""

from kimpl.cli import main

if __name__ == "__main__":
    main()
