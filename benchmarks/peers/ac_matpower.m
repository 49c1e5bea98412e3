function ac_matpower(root, file, scales)
% Solve one AC OPF for each load scale in MATPOWER, and print the figures as one line of JSON.
for folder = {'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib', 'data'}
    addpath(fullfile(root, folder{1}));
end
cold = mpoption('verbose', 0, 'out.all', 0);
warm = mpoption(cold, 'opf.start', 2);
runopf('case9', cold);  % parsing MATPOWER's own code is start-up, which counts for nobody

% An untimed trial decides whether starting from the last hour helps.
use_warm = false;
if numel(scales) > 1
    base = loadcase(file);
    first = runopf(scaled(base, base, scales(1)), cold);
    from_cold = runopf(scaled(base, base, scales(2)), cold);
    from_last = runopf(scaled(first, base, scales(2)), warm);
    use_warm = from_last.success && from_last.et < from_cold.et;
end

started = tic; cpu = cputime;
base = loadcase(file);
objective = 0; failed = 0;
for hour = 1:numel(scales)
    if use_warm && hour > 1 && solved.success
        solved = runopf(scaled(solved, base, scales(hour)), warm);
    else
        solved = runopf(scaled(base, base, scales(hour)), cold);
    end
    objective = objective + solved.f;
    failed = failed + ~solved.success;
end
printf('{"wall": %.6f, "cpu": %.6f, "objective": "%.12g", "failed": %d, "warm": %d}\n', ...
       toc(started), cputime - cpu, objective, failed, use_warm);
end

function mpc = scaled(start, base, scale)
mpc = base;
mpc.bus(:, 8:9) = start.bus(:, 8:9);
mpc.gen(:, [2 3 6]) = start.gen(:, [2 3 6]);
mpc.bus(:, 3:4) = scale * base.bus(:, 3:4);
end
