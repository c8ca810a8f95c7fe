function mpc = ohms
%OHMS  A synthetic feeder in ohms and kW.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	11	1	1.1	0.9;
	2	1	500	200	0	0.1	1	1	0	11	1	1.1	0.9;
	3	1	300	50/3	0	0	1	1	0	11	1	1.1	0.9;
	7	1	-20	10	0.01	0	1	1	0	11	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	10	-10	1.02	100	1	10	0;
	3	0.1	0	0.1	0	1	100	1	0.25	0;
];
mpc.branch = [
	1	2	0.12	0.24	0.001	5	0	0	0	0	1;
	3	2	0.25	0.2	0	0	0	0	1.01	0	1;
	3	7	0.3	0.1	0	0	0	0	0	0	1;
	1	3	0.2	0.2	0	0	0	0	0	0	0;
];
mpc.bus_name = {'a'; 'b'; 'c'; 'd'};
define_constants;
[PQ, PV, REF, NONE, BUS_I] = idx_bus;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(2:end, [PD, QD]) = mpc.bus(2:end, [PD, QD]) .* sin(acos(0.1)) / 1e3;
