"""`python -m sqdvision`."""

from sqdvision.cli import main

if __name__ == "__main__":
    main()
