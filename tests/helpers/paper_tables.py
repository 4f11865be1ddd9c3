"""Tables 2 and 3 of Kocuk, Dey and Sun as printed: (γ, OPF, SOCP), with None for infeasible."""

TABLE_2 = [
    (0.12, None, None),
    (0.13, None, 459.00),
    (0.80, None, 459.00),
    (0.81, 460.13, 460.13),
    (0.98, 496.96, 496.96),
    (0.99, 499.15, 499.15),
    (1.00, 563.56, 501.46),
    (1.01, 641.21, 503.76),
    (1.02, None, 506.07),
    (2.92, None, 1608.75),
    (2.93, None, None),
]
TABLE_3 = [
    (0.95, 939.45, 939.45),
    (0.96, 939.90, 939.90),
    (0.97, 941.57, 940.87),
    (1.00, 950.70, 945.45),
    (1.03, 959.91, 950.05),
    (1.04, None, 951.60),
]
# These printed optima gain from the feasibility tolerance of the solver that found them.
CORRECTED = {563.56: 564.84, 641.21: 642.15, 941.57: 941.60, 950.70: 950.72}
