"""Plan, analyse and simulate sequential multiple assignment randomised trials (SMARTs).

``import smartsim`` reaches everything. A design is a built-in name, or a design file of your own.

>>> import smartsim
>>> len(smartsim.load_design("prototypical").regimes)
4

How many people does it take to screen out every regime that is 1.5 or more from the best?

>>> n = smartsim.plan("prototypical", min_delta=1.5).size(power=0.8).n_exact

What do a trial's data say? Give a file's name or a data frame, such as this simulated one.

>>> data = smartsim.simulate("prototypical", n, seed=1)
>>> analysis = smartsim.analyze(data, "Y", design="prototypical")
>>> len(analysis.to_frame())
4

Each result prints as a table. Bad input raises `InputError`, and a `Notice` is a warning to read.

To describe a trial      load_design, change_design, regime_moments
To plan it               plan, sweep, pilot_size; from a covariance matrix, power and sample_size
To analyse it            analyze, Estimator, best_set, plot, save_report
To check by simulation   simulate, validate, Study, run_study

``dir(smartsim)`` lists every name, and ``help(smartsim.analyze)`` explains one.
"""

from smartsim.face import attach

__getattr__, __dir__, __all__ = attach(__name__)
