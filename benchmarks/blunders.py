"""How often a network with two blunders of 10 σ passes as clean, and how often one without any gets a flag.

    python benchmarks/blunders.py

The vectors are made up. A network has 4 to 12 stations, of which 1 to 3 are control, in 2 to 8 sessions of 2 to 6
receivers, with three loops or more. The true noise is 0.7 to 2 times the stated, horizontally and in height apart.
A blunder is a wrong height or centring in an occupation or in control, anywhere that a loop passes. σ is the noise of
one occupation: the true or the stated, whichever is larger. The exit status is 1 if either share is over 5 %.
"""

import argparse
import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from jobs.campaign.made_up_vectors import NOISE_M, SETUP_M, adjusted, name_of

GOAL = 0.05
LEAST_LOOPS = 3


def star(stations):
    return [(stations[0], other) for other in stations[1:]]


def clean_network(random, noise_range):
    """The arguments of `adjusted`, and its result."""
    while True:
        names = list("ABCDEFGHIJKL"[: random.integers(4, 13)])
        receivers = min(len(names), random.integers(2, 7))
        design = {
            "sessions": ["".join(random.permutation(names)[:receivers]) for _ in range(random.integers(2, 9))],
            "control": names[: random.integers(1, 4)],
            "pairs": (pairwise, star)[random.integers(2)],
            "noise": np.repeat(np.exp(random.uniform(*np.log(noise_range), 2)), [2, 1]),
            "seed": random.integers(2**32),
        }
        if set("".join(design["sessions"])) == set(names) and len(design["sessions"]) * (receivers - 1) >= len(names):
            result = adjusted(**design)
            if len(result.loops) >= LEAST_LOOPS:
                return design, result


def two_blunders(random, design, clean, sigmas):
    places = [name_of(link) for link in clean.network.links if link.kind != "vector" and link in clean.checked]
    size_m = sigmas * np.hypot(NOISE_M, SETUP_M) * design["noise"].clip(min=1)
    wrong = {}
    for index in random.permutation(len(places))[:2]:
        turn = random.uniform(0, 2 * np.pi)
        height, centring = (0, 0, random.choice([-1, 1])), (np.cos(turn), np.sin(turn), 0)
        wrong[places[index]] = size_m * (height, centring)[random.integers(2)]
    return wrong


def trial(seed, noise_range=(0.7, 2.0), sigmas=10.0):
    random = np.random.default_rng(seed)
    design, clean = clean_network(random, noise_range)
    wrong = two_blunders(random, design, clean, sigmas)
    spoilt = adjusted(**design, wrong=wrong)
    named = {name_of(finding.links[0]) for finding in spoilt.blunders if finding.is_identified}
    return {
        "clean: a flag": bool(clean.blunders),
        "clean: the χ² test fails": not clean.constrained.of_all.passes,
        "two blunders: no flag": not spoilt.blunders,
        "two blunders: no flag, and the χ² test passes": not spoilt.blunders and spoilt.constrained.of_all.passes,
        "two blunders: both named or suspect": wrong.keys() <= set().union(*spoilt.blamed),
        "two blunders: both named": wrong.keys() <= named,
        "two blunders: a sound link is named": bool(named - wrong.keys()),
    }


def shares(networks, first_seed=0, **options):
    counts = Counter()
    with threadpool_limits(limits=1, user_api="blas"):
        for seed in range(first_seed, first_seed + networks):
            counts.update({outcome: int(happened) for outcome, happened in trial(seed, **options).items()})
    return {outcome: count / networks for outcome, count in counts.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--networks", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the first network")
    parser.add_argument("--noise", type=float, nargs=2, default=(0.7, 2.0), help="least and most, true over stated")
    parser.add_argument("--sigmas", type=float, default=10.0, help="size of a blunder")
    options = parser.parse_args()
    found = shares(options.networks, options.seed, noise_range=options.noise, sigmas=options.sigmas)
    for outcome, share in found.items():
        print(f"{share:6.1%}  {outcome}")
    return int(max(found["clean: a flag"], found["two blunders: no flag"]) > GOAL)


if __name__ == "__main__":
    sys.exit(main())
