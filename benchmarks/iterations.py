"""Why the modified Newton method takes more iterations than Newton's in the paper's experiment.

Runs the paper's problem under the rules as published, and under other readings of them. See docs/method.md.
"""

import argparse

import numpy as np

from gnss_huber.jobs.experiment.replication import TOLERANCE, C, Design, blocks
from gnss_huber.solver import RecursiveHuber
from gnss_huber.solver._methods import Published

LATE = slice(50, None)


class NewestOnly(Published):
    """The stopping rule measures the step in β_k and γ, and not in the earlier β_j."""

    def move(self, alpha):
        super().move(alpha)
        newest = self.h[self.blocks.session.beta_start[-2] :]
        return alpha * np.hypot(np.linalg.norm(newest), np.linalg.norm(self.h_gamma))


class FrozenSigns(Published):
    """The right side of equation (7) is frozen too: a past row stays active, or keeps its sign, for good."""

    def end_step(self):
        super().end_step()
        first = self.blocks.session.row_start[-2]
        r, c = self.r[first:], self.blocks.session.c[first:]
        inside = np.abs(r) <= C
        c[inside] = np.inf
        r[~inside] += np.sign(r[~inside]) * 1e3


class Refreshed(Published):
    """Past factors are frozen during a step, but brought up to date between steps."""

    def _first_live_row(self):
        return 0 if self.method == "newton" else int(self.blocks.session.row_start[-2])

    def end_step(self):
        self.method = "newton"
        self._follow_residuals()
        self.method = "modified"


def follow(method, runs, tolerance=TOLERANCE, rules=Published):
    """By run and step: iterations, rows whose state in the factor is out of date, and γ."""
    iterations, stale, gammas = [], [], []
    for number in range(runs):
        solver = RecursiveHuber(C, method, absolute_tolerance=tolerance)
        solver._engine.__class__ = rules
        for block, _ in blocks(Design(), number):
            estimate = solver.update(block)
            iterations.append(estimate.iterations)
            stale.append(np.sum(np.concatenate(estimate.active) != solver._engine.blocks.w))
            gammas.append(estimate.gamma)
    return np.reshape(iterations, (runs, -1)), np.reshape(stale, (runs, -1)), np.reshape(gammas, (runs, -1, 10))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30)
    runs = parser.parse_args().runs
    newton, _, exact = follow("newton", runs)
    modified, stale, _ = follow("modified", runs)
    for k in 2, 10, 50, 100:
        print(f"step {k:3}: {stale[:, k - 1].mean():.1f} of {20 * k} rows are out of date in the frozen factors")

    def row(label, by_newton, by_modified, note=""):
        print(f"{label:42}{by_newton[:, LATE].mean():8.2f}{by_modified[:, LATE].mean():10.2f}  {note}", flush=True)

    print(f"{'Mean iterations, steps 51-100':42}{'Newton':>8}{'modified':>10}")
    row("as published", newton, modified)
    row("past factors refreshed between steps", newton, follow("modified", runs, rules=Refreshed)[0])
    for tolerance in 1e-7, 1e-4, 1e-3:
        row(f"tolerance {tolerance:g}", *(follow(method, runs, tolerance)[0] for method in ("newton", "modified")))
    row("step measured in the newest unknowns", *(follow(m, runs, rules=NewestOnly)[0] for m in ("newton", "modified")))
    frozen, _, gammas = follow("modified", runs, rules=FrozenSigns)
    distance = np.linalg.norm(gammas - exact, axis=2)[:, -1].mean()
    row("past signs frozen too", newton, frozen, f"gamma ends {distance:.2g} from Huber's estimate")


if __name__ == "__main__":
    main()
