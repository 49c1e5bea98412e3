"""One secure DC hour in PyPSA with HiGHS: python secure_pypsa.py HOUR.mat MOST_BYTES

Prints, as JSON, the CPU seconds from the built network to its prices, the cost, and the prices.
"""

import json
import resource
import sys
import time

import pandas as pd
from dc_pypsa import network_of
from scipy.io import loadmat

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[2]),) * 2)
    network = network_of(hour := loadmat(sys.argv[1]))
    lost = pd.MultiIndex.from_product([["Transformer"], map(str, hour["outages"].ravel())])
    started = time.process_time()
    network.optimize.optimize_security_constrained(
        branch_outages=lost, solver_name="highs", io_api="direct", log_to_console=False
    )
    found = {
        "cpu_s": time.process_time() - started,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "objective": float(network.objective),
        "prices": network.buses_t.marginal_price.iloc[0][network.buses.index].tolist(),
    }
    print(json.dumps(found))
