"""EPANET's own rounded factors: exact ones would leave a residual against its results."""

M_PER_FT = 0.3048
PSI_PER_FT = 0.4333  # of water
M_PER_PSI = M_PER_FT / PSI_PER_FT  # of water
KPA_PER_PSI = 6.895
BAR_PER_PSI = 0.068948
GPM_PER_CFS = 448.831
LPS_PER_CFS = 28.317
M3_S_PER_CFS = 0.028317  # LPS_PER_CFS / 1000 differs in the last bit
