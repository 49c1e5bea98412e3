"""The AC day in VeraGrid's own interior-point OPF: python ac_veragrid.py STUDY.npz CASE.m

It takes no bids. Reading the case, and a first solve that compiles its kernels, are not counted.
"""

import json
import sys
import time

import numpy as np
import VeraGridEngine.api as vg

scales, grid = np.load(sys.argv[1])["scales"], vg.open_file(sys.argv[2])
options = vg.OptimalPowerFlowOptions(solver=vg.SolverType.NONLINEAR_OPF, ips_tolerance=1e-6)
loads = [(load, load.P, load.Q) for load in grid.get_loads()]
vg.nonlinear_opf(grid, options)

objective, failed, wall, cpu = 0.0, 0, time.perf_counter(), time.process_time()
for scale in scales:
    for load, p_mw, q_mvar in loads:
        load.P, load.Q = scale * p_mw, scale * q_mvar
    found = vg.nonlinear_opf(grid, options)
    objective += grid.Sbase * float(found.Pcost.sum())
    failed += not found.converged
seconds = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
print(json.dumps({"objective": objective, "failed": failed, **seconds}))
