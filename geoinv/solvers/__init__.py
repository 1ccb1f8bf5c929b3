"""The inversion methods. They know forms of problem (see `geoinv.forms`), and no physics.

Start with `driver`, which orders the work, and with `methods`, which lists what it can run.

What goes in and comes out
    problem/           The five classes of problem: linear, nonlinear, soundings, few layers and counts.
    request, solution  What the user asks of a method, and the record that it returns.
    record             The cost of a run, and its history.

Running a method
    methods, method    The table of methods, and what an entry holds.
    defaults           Which method is the default, and when one linear solver gives way to the other.
    driver             The order of work: screening or outliers, IRLS, the method, its measures, the appraisal.
    pilot              A run of the default, which lends other methods a noise level or a weight.
    shared_work        Doing the screening and the pilot run once, for all that need them.
    screening/         Finding a survey's own effects and blunders, where its plan offers candidates.
    outliers, robust   Solving other problems without outliers; the robust estimate of the noise, and the robust loss.
    appraisal          Resolution and posterior spread. `fit_statistics` has the noise's interval.
    prior_samples      Simulated surveys, which the appraisal and the screening share where nothing is factorized.
    limits             How far bounds may move the weight, and the size past which a factorization is refused.

The methods. Each default is in the module of its name; `defaults` adds bounds to the two linear ones.
    linear/            `tikhonov` and `lanczos`; bounds by `active_set` and `admm`; Haber's (1997) linear methods.
    nonlinear/         `gcv_newton` and `gcv_cooling`; the nonlinear methods of Haber, Pes (2021) and Riccietti (2017).
    soundings/         `gcv_cooling` for many soundings at once; most nonlinear methods, through `stations`; `riesz`.
    few_layers/        `multistart`, for soundings as a few layers with free thicknesses.
    emission           FBP, MLEM and OSEM.

What they share
    regularization/    The penalty on a tensor mesh or by any matrix; IRLS norms; lateral constraints.
    parameter_choice/  GCV and the other rules for the regularization parameter; stopping rules; the cooling schedule;
                       the test for correlated errors.
    linalg/            Standard form and GSVD, data space, Krylov processes, conjugate gradients, trace estimates,
                       multigrid, the secular equation, the line search, and the `stationary` preconditioner of maps.
    discretization     Quadrature and difference matrices, for problems of the user's own.
"""
