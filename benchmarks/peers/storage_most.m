function storage_most(root, efficiency, commits)
% MOST's storage example, without what gridclear has no model of: leakage, prices on ramping and
% on stored energy. Prints the objective, and then each period's prices.
for folder = {'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib', 'most/lib', 'most/examples'}
    addpath(fullfile(root, folder{1}));
end
mpc = rmfield(loadcase('ex_case3b'), 'reserves');
xgd = loadxgendata('ex_xgd_uc', mpc);
[wind, mpc, xgd] = addwind('ex_wind_uc', mpc, xgd);
profiles = getprofiles('ex_load_profile', getprofiles('ex_wind_profile_d', wind));
[~, mpc, xgd, stores] = addstorage('ex_storage', mpc, xgd);
for name = fieldnames(xgd)'
    if ~isempty(strfind(name{1}, 'Price'))
        xgd.(name{1})(:) = 0;
    elseif ~isempty(strfind(name{1}, 'Quantity'))
        xgd.(name{1})(:) = 1e4;
    end
end
mpc.gen(:, 18:19) = 1e4;
if ~commits
    xgd.CommitKey(:) = 2;
end
[stores.LossFactor, stores.InitialStorageCost, stores.TerminalStoragePrice] = deal(0);
[stores.InEff, stores.OutEff] = deal(efficiency);
options = mpoption('verbose', 0, 'out.all', 0, 'most.solver', 'GLPK', 'most.storage.cyclic', 1);
periods = size(profiles(1).values, 1);
result = most(loadmd(mpc, periods, xgd, stores, [], profiles), options);
printf('%.10f ', result.QP.f);
for t = 1:periods
    printf('%.10f ', result.flow(t).mpc.bus(:, 14));
end
end
