"""EPANET's own rounded factors: exact ones would leave a residual against its results."""

M_PER_FT = 0.3048
PSI_PER_FT = 0.4333  # of water
GPM_PER_CFS = 448.831
LPS_PER_CFS = 28.317
