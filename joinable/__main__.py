"""`python -m joinable` is the `joinable` command."""

from joinable.cli import main

if __name__ == "__main__":
    main()
