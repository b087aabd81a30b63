"""Maximum frequencies ahead in time and on other paths. Times are Unix seconds, as floats.

model (of a circuit) + readings -> pattern -> reversion, filters -> blend -> forecaster -> scores
forecasters + places -> extrapolation
"""
