"""Which channel to use.

rays (sounded or modelled) + MOF forecast + interference -> conditions -> ranking
"""
