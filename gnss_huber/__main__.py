"""The `gnss-huber` script, and `python -m gnss_huber` for where that is not on the PATH."""

import sys


def run() -> None:
    try:
        from gnss_huber.cli import main
    except KeyboardInterrupt:  # from here on, the command line deals with Ctrl-C
        sys.exit("Stopped.")
    main(prog_name="gnss-huber")


if __name__ == "__main__":
    run()
