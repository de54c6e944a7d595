"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#222222"
GREY = "#9AA3AB"

SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)
STATUS = {"fixed": GREEN, "float": BLUE, "code": ORANGE, "bridged": PURPLE}
STATUS_SYMBOLS = {"fixed": "circle", "float": "square", "code": "x", "bridged": "cross"}

# Nothing, and then from harmless to bad. It darkens all the way, so it also reads in grey.
STEPS = ("#DCE7F0", "#F9CB52", "#EE9422", "#D55E00", "#8F2A0B", "#3D0C11")


def faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
