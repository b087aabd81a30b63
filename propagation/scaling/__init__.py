"""Read an ionogram: arrays in, dataclasses out.

vertical and oblique: picture -> canvas -> network -> recognition -> the values of that mode
backscatter:          picture -> noise -> detection -> echoes -> the leading edge
"""
