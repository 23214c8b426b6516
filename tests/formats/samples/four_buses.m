function mpc = four_buses
% Ohms and kW in the tables, as distribution cases have them. Ünïcode in a remark.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	33	1	1.1	0.9;
	2	1	100	60	0	0.3	1	1	0	11	1	1.1	0.9;
	3	1	2*450	400	0	0	1	1	0	11	1	1.1	0.9;
	4	2	120	-80	0	0	1	1	0	11	1	1.05	0.95;
];
mpc.gen = [
	1	0	0	10	-10	1.02	100	1	10	0;
	4	0.2	0	10	-10	1.03	100	1	10	0;
];
mpc.branch = [
	1	2	0.12	1.2	0	8	0	0	0.98	30	1	-360	360;
	2	3	0.9	0.5	0.002	0	0	0	0	0	1	-360	360;
	3	4	0.4	0.7	0	0	0	0	0	0	1	-360	360;
	2	3	1.5	1.5	0	0	0	0	0	0	0	-360	360;
];
define_constants;
Zbase = mpc.bus(2, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / Zbase;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
