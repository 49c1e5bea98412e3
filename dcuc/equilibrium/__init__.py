"""The distribution companies' game over their DG, with the DC market as its lower level."""

from dcuc.equilibrium.game import Game, Play
from dcuc.equilibrium.solving import METHODS, Equilibrium, find_equilibrium

__all__ = ["METHODS", "Equilibrium", "Game", "Play", "find_equilibrium"]
