function mpc = three_bus
% The paper's 3-bus, 1-generator example (Section 4.2).
% Data from Kocuk, Dey and Sun, "Inexactness of SDP Relaxation and Valid Inequalities for
% Optimal Power Flow", IEEE Transactions on Power Systems, 2015.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	bus_type	pd	qd	gs	bs	bus_area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	1	3	50	-52.3	0	0	1	1	0	0	1	1.1	0.9;
	2	1	70	14.1	0	0	1	1	0	0	1	1.1	0.9;
	3	1	60	-82.3	0	0	1	1	0	0	1	1.1	0.9;
];

%	gen_bus	pg	qg	qmax	qmin	vg	mbase	gen_status	pmax	pmin	pc1	pc2	qc1min	qc1max	qc2min	qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	0	0	500	-100	1	100	1	550	150	0	0	0	0	0	0	0	0	0	0	0;
];

%	f_bus	t_bus	br_r	br_x	br_b	rate_a	rate_b	rate_c	tap	shift	br_status	angmin	angmax
mpc.branch = [
	1	2	0.01008	0.0504	0	0	0	0	0	0	1	-360	360;
	2	3	0.075	0.084	0	0	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	ncost	cost
mpc.gencost = [
	2	0	0	3	0	5	0;
];
