# Each flight has the same risk. A logistic prior on its log odds is a uniform one on the risk.
defaults: [posterior]
prior:
  level: {name: logistic}
function: o_rings.py:constant
data: o_rings.csv
