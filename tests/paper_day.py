"""The example `ieee30-prds` by LPF, from two independent implementations of Swami's model.

The prices are those of bus 30.
"""

import numpy as np
import pandas as pd

REFERENCE = pd.DataFrame(
    [
        (0.00, 155789.09, 48.210, 31.983, 3.398, 40.225, np.nan),
        (0.02, 155580.70, 44.881, 32.353, 2.701, 40.028, 32.428),
        (0.04, 155374.94, 42.734, 32.580, 2.272, 39.895, 32.676),
        (0.06, 155171.12, 42.675, 32.811, 2.253, 39.876, 32.915),
        (0.08, 154969.02, 42.617, 33.010, 2.233, 39.851, 33.139),
        (0.10, 154768.42, 42.559, 33.188, 2.214, 39.823, 33.346),
    ],
    columns=["lpf", "objective", "highest", "lowest", "highest_q", "taking", "shifting"],
).set_index("lpf")
