"""MATPOWER's column names, counted from 0."""

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
GEN = (
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BRANCH = (
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
COST = "MODEL STARTUP SHUTDOWN NCOST COST"

COLUMN = {name: at for names in (BUS, GEN, BRANCH, COST) for at, name in enumerate(names.split())}

PQ, PV, REF, NONE = 1, 2, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2

# What MATLAB code sees: columns counted from 1, and the codes above.
CONSTANTS = {name: at + 1 for name, at in COLUMN.items()}
CONSTANTS |= {"PQ": PQ, "PV": PV, "REF": REF, "NONE": NONE}
CONSTANTS |= {"PW_LINEAR": PW_LINEAR, "POLYNOMIAL": POLYNOMIAL}

_gen, _branch = GEN.split(), BRANCH.split()
# The order in which each idx_ function returns its constants, which is not always column order.
INDEX_FUNCTIONS = {
    "idx_bus": ["PQ", "PV", "REF", "NONE", *BUS.split()],
    "idx_gen": _gen[:10] + _gen[21:] + _gen[10:21],
    "idx_brch": _branch[:11] + _branch[13:19] + _branch[11:13] + _branch[19:],
    "idx_cost": ["PW_LINEAR", "POLYNOMIAL", *COST.split()],
}
