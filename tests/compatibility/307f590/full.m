function mpc = full
% MATPOWER case written by Tiepoint.

mpc.version = '2';
mpc.baseMVA = 10;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0.0012598917117867556	0	1	1.02	5	33	1	1.1	0.9;
	2	1	0.3	0.1	0.0012100762322869178	0.007260054449215859	1	1.0365097418493434	-25.577621788934405	11	1	1.05	0.95;
	3	1	0.5104699222538462	0.20540967070342508	0.000363	0.00121	1	1.0296626709965184	-25.70272891268352	11	1	1.1	0.9;
	4	1	0.8	0.3	0.002	0.15	1	1.0188418845852196	-25.93086566675554	11	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	9999	-9999	1.02	10	1	9999	-9999	0	0	0	0	0	0	0	0	0	0	0;
	3	0.12	0.02	0.02	0.02	1	10	1	0.12	0.12	0	0	0	0	0	0	0	0	0	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status
mpc.branch = [
	1	2	0.008264462809917356	0.0743801652892562	0	0	0	0	0.98	30	1	-360	360;
	2	3	0.049586776859504134	0.03305785123966942	0.00048399999999999995	3.81051177665153	0	0	0	0	1	-360	360;
	3	4	0.12396694214876033	0.0743801652892562	0	0	0	0	0	0	1	-360	360;
	2	4	0.05785123966942148	0.04132231404958678	0.0007259999999999999	0	0	0	0	0	0	-360	360;
];
mpc.tiepoint.format_version = 2;
mpc.tiepoint.bus_label = {
	'Grid';
	'007';
	'7';
	'Mühle';
};
mpc.tiepoint.bus_load_class = {
	'';
	'homes';
	'';
	'';
};
mpc.tiepoint.branch_label = {
	'T';
	'L1';
	'L 2';
	'tie';
};
mpc.tiepoint.branch_open_at = {
	'';
	'';
	'';
	'to';
};
mpc.tiepoint.branch_g_us = [
	20;
	0;
	0;
	0;
];
mpc.tiepoint.branch_g_from_us = [
	0;
	0;
	3;
	0;
];
mpc.tiepoint.branch_b_from_us = [
	0;
	0;
	10;
	0;
];
mpc.tiepoint.bus_capacity_kva = [
	9000;
	NaN;
	NaN;
	NaN;
];
mpc.tiepoint.bus_x = [
	0;
	1;
	2;
	2;
];
mpc.tiepoint.bus_y = [
	0;
	0;
	1;
	-1;
];
mpc.tiepoint.bus_p_impedance_share = [
	0;
	0;
	0.2;
	0;
];
mpc.tiepoint.bus_p_current_share = [
	0;
	0;
	0.3;
	0;
];
mpc.tiepoint.bus_q_impedance_share = [
	0;
	0;
	0.4;
	0;
];
mpc.tiepoint.bus_q_current_share = [
	0;
	0;
	0.1;
	0;
];
mpc.tiepoint.bus_p_factor = [
	0;
	0;
	1.0209398445076925;
	0;
];
mpc.tiepoint.bus_q_factor = [
	0;
	0;
	1.0270483535171255;
	0;
];
mpc.tiepoint.branch_locked = [
	1;
	0;
	0;
	0;
];
mpc.tiepoint.bus_branch_gs = [
	0.0012598917117867556;
	0.0012100762322869178;
	0.000363;
	0;
];
mpc.tiepoint.bus_branch_bs = [
	0;
	0.007260054449215859;
	0.00121;
	0;
];
