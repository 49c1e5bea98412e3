"""How boldly a run of interior-point steps starts, and how long it may stall."""

from typing import NamedTuple


class Pace(NamedTuple):
    name: str
    barrier: float
    """Where s·z restarts, against the multipliers' level."""
    patience: int
    """Steps without real progress before giving up."""
    careful: bool
    """Whether each step is kept off saddles and centred again, at about twice the cost."""
    settles: bool = False
    """Whether a point serves at which the objective has all but stopped falling."""
    adapts: bool = False
    """Whether the barrier rises with the distance to go. From too low a one, each limit that must
    bind or let go costs a step."""
    aim: float = 0.0
    """An error, as a share of what the certificate allows, at which a point serves as a start."""


WARM = (
    Pace("warm", 1e-4, 15, False, adapts=True),
    Pace("warm, from further inside", 1e-2, 20, True),
)
BETWEEN = Pace("warm, from between two hours", 1e-6, 15, False, adapts=True)
CLOSE = Pace("warm, from close by", 1e-7, 10, False)
FAR = Pace("warm, from far inside", 0.1, 20, True)
GUESSED = Pace("warm, from a guess", 0.03, 15, False)
# Limits after outages can make prices negative, and the way to the optimum long.
PATIENT = (Pace("warm, patient", 1e-2, 60, True), Pace("patient, further inside", 0.1, 60, True))
# (the pace, the start)
COLD = (
    (Pace("cold", 1.0, 30, True), "smooth"),
    (Pace("cold, from the case's own point", 1e-2, 20, True), "case"),
    (Pace("cold, from further inside", 30.0, 30, True), "smooth"),
)
