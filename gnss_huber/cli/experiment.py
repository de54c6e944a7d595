"""`gnss-huber experiment`."""

from pathlib import Path

import click

from gnss_huber.cli.options import output_option

_LARGEST_OUTLIER = 1e9  # beyond this, rounding in y is no longer small beside the paper's stopping rule


def _size(ctx: click.Context, param: click.Parameter, value: float) -> float:
    if not 0 <= value <= _LARGEST_OUTLIER:
        raise click.BadParameter(f"{value:g} is not between 0 and {_LARGEST_OUTLIER:g}.")
    return value


@click.command("experiment", context_settings={"show_default": True})
@click.option("--runs", type=click.IntRange(1), default=1000, metavar="N", help="Simulation runs of 100 steps each.")
@click.option("--seed", type=click.IntRange(0), default=1, metavar="S", help="The same seed gives the same results.")
@click.option("--same-positions", is_flag=True, help="Put the outliers on the same two rows at every step.")
@click.option("--outlier-size", default=20.0, callback=_size, metavar="X", help="Their standard deviation, in sigma.")
@output_option("experiment")
def command(runs: int, seed: int, same_positions: bool, outlier_size: float, output: Path) -> None:
    """Repeat the numerical tests in section 4 of Chang (2006), on all cores.

    Writes experiment.csv, with each step's mean errors and iterations, and experiment.html, with Figures 1 to 6.
    """
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.jobs.experiment import Design, run, write
    from gnss_huber.outputs.folder import check_writable

    check_writable(output)
    with progress_bar() as progress:
        results = run(Design(runs, seed, same_positions, outlier_size), progress)
        names = write(results, output)
    late = {name: values[50:].mean() for name, values in results.mean.items()}
    last = {name: values[-1] for name, values in results.mean.items()}
    click.echo(
        f"{f'Means of {runs} run' + 's' * (runs > 1):30}{'Huber':>10}{'least squares':>16}{'without outliers':>19}"
    )
    for label, name, row in ("beta, steps 51-100", "beta_error", late), ("gamma, step 100", "gamma_error", last):
        errors = f"{row[f'{name}_huber']:#10.3g}{row[f'{name}_ls']:#16.3g}{row[f'{name}_ls_clean']:#19.3g}"
        click.echo(f"Error of {label:21}{errors}")
    click.echo(
        f"Iterations, steps 51-100: Newton {late['iterations_newton']:.2f}, modified {late['iterations_modified']:.2f}"
    )
    click.echo(f"Steps that did not converge: {results.unconverged}")
    click.echo(f"Largest distance between the two methods' gamma: {results.disagreement:.2g}")
    click.echo(f"Files in {output}: {', '.join(names)}")
