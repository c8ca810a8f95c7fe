"""`python cli.py` does the same as `evdsl`."""

from evdsl.commands.main import main

if __name__ == "__main__":
    main()
