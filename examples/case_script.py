"""A MATPOWER-style script. Only the import of `runopf` differs from PYPOWER's."""

from pypower.api import case30, ppoption
from pypower.idx_brch import RATE_A
from pypower.idx_bus import LAM_P

from opf import runopf

quiet = ppoption(VERBOSE=0, OUT_ALL=0)
ppc = case30()
before = runopf(ppc, quiet)

ppc["branch"][9, RATE_A] += 5  # reinforce the line from bus 6 to bus 8
after = runopf(ppc, quiet)

print(f"cost per hour:  {before['f']:.2f} -> {after['f']:.2f}")
print(f"price at bus 8: {before['bus'][7, LAM_P]:.2f} -> {after['bus'][7, LAM_P]:.2f}")
