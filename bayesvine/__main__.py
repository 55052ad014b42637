"""Run the command as ``python -m bayesvine``."""

from .cli.main import run

if __name__ == "__main__":
    run()
