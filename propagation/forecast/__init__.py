"""Maximum frequencies ahead in time and on other paths. Times are Unix seconds, as floats.

model (of a circuit) + readings -> filter -> forecaster -> extrapolation, scores
"""
