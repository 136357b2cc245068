"""`python -m tiepoint`."""

from tiepoint.cli.main import run

if __name__ == "__main__":
    run()
