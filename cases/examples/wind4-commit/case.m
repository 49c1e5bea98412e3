function mpc = wind4
% The 4-bus system of Zhao and Wu (2014). Gen 1 is G1, gen 2 is G2 and gen 3 is the wind farm.
mpc.version = '2';
mpc.baseMVA = 100;
%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	320	0	0	0	1	1	0	230	1	1.1	0.9;
	3	2	100	0	0	0	1	1	0	230	1	1.1	0.9;
	4	1	0	0	0	0	1	1	0	230	1	1.1	0.9;
];
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	2	0	0	200	-200	1	100	1	400	80;
	3	0	0	50	-50	1	100	1	100	30;
	1	0	0	40	-40	1	100	1	80	0;
];
%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.1	0	500	0	0	0	0	1	-360	360;
	1	4	0	0.1	0	50	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	500	0	0	0	0	1	-360	360;
	2	4	0	0.1	0	10	0	0	0	0	1	-360	360;
	3	4	0	0.1	0	500	0	0	0	0	1	-360	360;
];
%	model	startup	shutdown	n	price	no-load
mpc.gencost = [
	2	50	0	2	12	30;
	2	60	0	2	10	40;
	2	0	0	2	0	0;
];
