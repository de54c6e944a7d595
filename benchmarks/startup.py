"""How long --help takes, and what a first run spends on compiling. Exits 0 within 0.3 s and 20 s."""

import statistics
import tempfile
from pathlib import Path

from processes import cost_of

DATA = Path(__file__).resolve().parents[1] / "data"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        help_s = statistics.median(cost_of(["gnss-huber", "--help"], folder).wall_s for _ in range(9))
        process = ["gnss-huber", "process", str(DATA / "rover.obs"), str(DATA / "base.obs")]
        first_s, later_s, first_fix_s, later_fix_s = (
            cost_of(process + flags, folder, NUMBA_CACHE_DIR=str(folder / "cache")).wall_s
            for flags in ([], [], ["--fix"], ["--fix"])
        )
    print(
        f"--help {help_s:.2f} s; first run {first_s:.1f} s, later {later_s:.1f} s: {first_s - later_s:.1f} s extra, "
        f"and {first_fix_s - later_fix_s:.1f} s more at the first --fix"
    )
    raise SystemExit(help_s > 0.3 or first_s - later_s > 20)


if __name__ == "__main__":
    main()
