function mpc = pjm5_congestion
% The PJM 5-bus system with the offers and loads of Sadr and Rajabi Mashhadi: see README.md.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	201.879	0	0	0	1	1	0	230	1	1.1	0.9;
	3	2	173.0385	0	0	0	1	1	0	230	1	1.1	0.9;
	4	3	144.198	0	0	0	1	1	0	230	1	1.1	0.9;
	5	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	100	-100	1	100	1	110	0;
	1	0	0	100	-100	1	100	1	100	0;
	3	0	0	300	-300	1	100	1	520	0;
	4	0	0	150	-150	1	100	1	200	0;
	5	0	0	300	-300	1	100	1	600	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.00281	0.0281	0	250	0	0	0	0	1	-360	360;
	1	4	0.00304	0.0304	0	150	0	0	0	0	1	-360	360;
	1	5	0.00064	0.0064	0	400	0	0	0	0	1	-360	360;
	2	3	0.00108	0.0108	0	350	0	0	0	0	1	-360	360;
	3	4	0.00297	0.0297	0	110	0	0	0	0	1	-360	360;
	4	5	0.00297	0.0297	0	240	0	0	0	0	1	-360	360;
];

% An offer a + b*P is the cost b/2*P^2 + a*P.
%	model	startup	shutdown	n	b/2	a	0
mpc.gencost = [
	2	0	0	3	0.005	14	0;
	2	0	0	3	0.006	15	0;
	2	0	0	3	0.010	25	0;
	2	0	0	3	0.012	30	0;
	2	0	0	3	0.007	10	0;
];
