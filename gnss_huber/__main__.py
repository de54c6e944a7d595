"""`python -m gnss_huber`, for where the `gnss-huber` script is not on the PATH."""

from gnss_huber.cli import main

if __name__ == "__main__":
    main(prog_name="gnss-huber")
