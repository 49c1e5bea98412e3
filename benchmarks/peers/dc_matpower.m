function dc_matpower(file, root, solver)
% The DC day in MATPOWER. Prints the seconds from the loaded case to the last hour's prices, and
% the day's cost.
for folder = {'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}
    addpath(fullfile(root, folder{1}));
end
day = load(file);
mpc = rmfield(day, 'scales');
mpc.version = '2';
options = mpoption('verbose', 0, 'out.all', 0, 'opf.dc.solver', solver, 'exp.use_legacy_core', 1);
result = rundcopf(mpc, options);  % Octave parses each function when it is first called
cost = 0;
started = tic;
for scale = day.scales(:)'
    mpc.bus(:, 3) = scale * day.bus(:, 3);
    result = rundcopf(mpc, options);
    cost = cost + merge(result.success == 1, result.f, NaN);
end
printf('%.6f %.6f\n', toc(started), cost);
end
