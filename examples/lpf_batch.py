"""Give a bare case a day and some bids, and see what more participation saves."""

import pandas as pd

from analysis import load_run, sweep

night, day, evening = [0.6] * 7, [0.85] * 10, [1.0] * 4
profile = pd.DataFrame({"scale": night + day + evening + night[:3]})
batch = sweep(
    "case30", profile=profile, bus=[7, 8], price=6, slope=0.01, lpf="0:0.3:0.1", out="out/lpf-batch"
)
print(batch.sweep[["lpf", "shifted_mwh", "saving", "peak_lmp"]].round(3).to_string(index=False))

bids = load_run(batch, lpf=0.2).bids
print("At LPF 0.2 the bids clear in hours", bids.query("p_mw > 0.01")["hour"].unique().tolist())
