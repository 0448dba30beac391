"""``python -m stratalens``."""

from stratalens.cli import main

if __name__ == "__main__":
    main()
