"""The paper's Figures 1 to 6, on one page that needs no network."""

import numpy as np
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from gnss_huber.arrays import Floats
from gnss_huber.experiment._runs import Results

# Column ending, name, colour and dash. The colours are Okabe and Ito's, which colour-blind readers can tell apart.
_ERRORS = (
    ("ls", "Least squares", "#D55E00", "dash"),
    ("huber", "Huber", "#0072B2", "solid"),
    ("ls_clean", "Least squares, no outliers", "#009E73", "dot"),
)
_ITERATIONS = (("modified", "Modified Newton", "#D55E00", "dash"), ("newton", "Newton", "#0072B2", "solid"))
_SUBJECTS = (
    ("beta_error", "Error of β<sub>k</sub> at step k", "2-norm of the error", _ERRORS),
    ("gamma_error", "Error of γ at step k", "2-norm of the error", _ERRORS),
    ("iterations", "Iterations at step k", "Iterations", _ITERATIONS),
)
_STYLE = """body { font-family: system-ui, sans-serif; margin: 1.5rem auto; max-width: 82rem; padding: 0 1rem }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(32rem, 100%), 1fr)); gap: 1rem }
main > div { min-width: 0 }"""


def figures(results: Results) -> list[go.Figure]:
    runs = results.design.runs
    sources = ("one run", results.sample), (f"mean of {runs} run{'s' * (runs > 1)}", results.mean)
    drawn: list[go.Figure] = []
    for prefix, title, axis, lines in _SUBJECTS:
        for source, table in sources:
            figure = go.Figure([_line(table[f"{prefix}_{ending}"], *style) for ending, *style in lines])
            scale = {"type": "log", "dtick": "D2"} if prefix == "gamma_error" else {"rangemode": "tozero"}
            if prefix == "gamma_error":
                scale |= {"minorloglabels": "complete", "tickformat": "~g"}
            figure.update_layout(
                template="plotly_white",
                title={"text": f"Figure {len(drawn) + 1}. {title}, {source}", "font_size": 16},
                xaxis_title="Step k",
                yaxis={"title": axis, **scale},
                legend={"orientation": "h", "y": 1.0, "yanchor": "bottom"},
                margin={"l": 70, "r": 20, "t": 80, "b": 50},
                hovermode="x unified",
                height=380,
            )
            drawn.append(figure)
    return drawn


def _line(values: Floats, name: str, colour: str, dash: str) -> go.Scatter:
    steps = np.arange(1, len(values) + 1)
    return go.Scatter(x=steps, y=values, name=name, mode="lines", line={"color": colour, "dash": dash, "width": 1.6})


def page(results: Results) -> str:
    design = results.design
    plots = "\n".join(
        figure.to_html(full_html=False, include_plotlyjs=False, div_id=f"figure-{n}", config={"displaylogo": False})
        for n, figure in enumerate(figures(results), 1)
    )
    rows = "the same two rows" if design.same_positions else "two rows drawn anew"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>The numerical tests of Chang (2006)</title><link rel="icon" href="data:,">
<style>{_STYLE}</style><script>{get_plotlyjs()}</script></head>
<body><h1>The numerical tests of Chang (2006)</h1>
<p>Each of {design.steps} steps has 20 rows, 4 unknowns β<sub>k</sub> of its own and 10 shared unknowns γ. The noise is
σ = 0.01 and Huber's c is 1.5 σ. At each step, {rows} get an outlier of {design.outlier_size:g} σ times a standard
normal number. The seed is {design.seed}. The means are in experiment.csv.</p>
<main>{plots}</main>
<script>document.querySelectorAll(".plotly-graph-div").forEach((plot) => Plotly.Plots.resize(plot))</script>
</body></html>
"""
