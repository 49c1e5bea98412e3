"""How far are the DC prices off, where, and why?"""

from analysis import compare

prices = compare("ieee30-prds", out="out/ac-against-dc").prices
worst = prices.loc[prices["difference"].abs().nlargest(5).index]
print(worst.filter(regex="^(hour|bus|lmp_|difference)").round(2).to_string(index=False))
print("The report is out/ac-against-dc/report.html")
