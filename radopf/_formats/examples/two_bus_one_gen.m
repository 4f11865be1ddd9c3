function mpc = two_bus_one_gen
% Two buses and one generator, in case 5 of Theorem 3.1.
% Synthetic data.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	bus_type	pd	qd	gs	bs	bus_area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.1	0.9;
	2	1	100	20	0	0	1	1	0	0	1	1.1	0.2;
];

%	gen_bus	pg	qg	qmax	qmin	vg	mbase	gen_status	pmax	pmin	pc1	pc2	qc1min	qc1max	qc2min	qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	0	0	400	100	1	100	1	400	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	f_bus	t_bus	br_r	br_x	br_b	rate_a	rate_b	rate_c	tap	shift	br_status	angmin	angmax
mpc.branch = [
	1	2	0.08	0.25	0	0	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	ncost	cost
mpc.gencost = [
	2	0	0	3	0	5	0;
];
