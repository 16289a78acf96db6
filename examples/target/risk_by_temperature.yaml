# The log odds are level at 70 degrees, and change by slope with each degree.
defaults: [posterior]
prior:
  level: {name: logistic}
  slope: {name: norm, params: {scale: 0.25}}
function: o_rings.py:by_temperature
data: o_rings.csv
