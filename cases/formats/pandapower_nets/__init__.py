"""pandapower nets, in and out. Importing this imports pandapower, which is slow."""

from cases.formats.pandapower_nets.conversion import case_from_net
from cases.formats.pandapower_nets.results import write_results

__all__ = ["case_from_net", "write_results"]
