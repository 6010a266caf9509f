"""The statistics of a fit to observations. It knows nothing of scenarios or of MPI.

Each row's count scatters about a linear predictor η, which is the model's offset plus the random
effects. The same symbols are used throughout:

    x   the model's parameters, each scaled to lie between 0 and 1
    u   the values of the random effects, and last the logarithm of the catch if that is fitted
    θ   the hyperparameters: the sizes and reaches of the effects, and the overdispersion
"""
