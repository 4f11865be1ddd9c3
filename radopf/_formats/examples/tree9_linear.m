function mpc = tree9_linear
% Generated radial instance, 9 buses, SOCP 2.42% too low.
% Made by radopf after Section 5.1 of Kocuk, Dey and Sun; it is not one of their instances.
% Recipe: case9, seed 1, least gap 0.005, linear costs: tree 1, loads times 1, Qmin raised 30% of the way to waste.
% Proven optimum: 1753.69966
% SOCP value: 1711.28957
% Data: case9.m of MATPOWER 8.1 (Zimmerman, Murillo-Sanchez and Thomas), from
% the WSCC system as in J. H. Chow (ed.), Time-Scale Modeling of Dynamic Networks, 1982.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	bus_type	pd	qd	gs	bs	bus_area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	345	1	1.1	0.9;
	2	2	0	0	0	0	1	1	0	345	1	1.1	0.9;
	3	2	0	0	0	0	1	1	0	345	1	1.1	0.9;
	4	1	0	0	0	0	1	1	0	345	1	1.1	0.9;
	5	1	90	30	0	0	1	1	0	345	1	1.1	0.9;
	6	1	0	0	0	0	1	1	0	345	1	1.1	0.9;
	7	1	100	35	0	0	1	1	0	345	1	1.1	0.9;
	8	1	0	0	0	0	1	1	0	345	1	1.1	0.9;
	9	1	125	50	0	0	1	1	0	345	1	1.1	0.9;
];

%	gen_bus	pg	qg	qmax	qmin	vg	mbase	gen_status	pmax	pmin	pc1	pc2	qc1min	qc1max	qc2min	qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	72.3	27.03	300	75.4	1.04	100	1	250	10	0	0	0	0	0	0	0	0	0	0	0;
	2	163	6.54	300	21.6	1.025	100	1	300	10	0	0	0	0	0	0	0	0	0	0	0;
	3	85	-10.95	300	28.8	1.025	100	1	270	10	0	0	0	0	0	0	0	0	0	0	0;
];

%	f_bus	t_bus	br_r	br_x	br_b	rate_a	rate_b	rate_c	tap	shift	br_status	angmin	angmax
mpc.branch = [
	1	4	0	0.0576	0	250	250	250	0	0	1	-360	360;
	4	5	0.017	0.092	0.158	250	250	250	0	0	1	-360	360;
	5	6	0.039	0.17	0.358	150	150	150	0	0	1	-360	360;
	3	6	0	0.0586	0	300	300	300	0	0	1	-360	360;
	6	7	0.0119	0.1008	0.209	150	150	150	0	0	1	-360	360;
	7	8	0.0085	0.072	0.149	250	250	250	0	0	1	-360	360;
	8	2	0	0.0625	0	250	250	250	0	0	1	-360	360;
	8	9	0.032	0.161	0.306	250	250	250	0	0	0	-360	360;
	9	4	0.01	0.085	0.176	250	250	250	0	0	1	-360	360;
];

%	model	startup	shutdown	ncost	cost
mpc.gencost = [
	2	1500	0	3	0	5	150;
	2	2000	0	3	0	1.2	600;
	2	3000	0	3	0	1	335;
];
