"""Sizes past which input is refused before anything is allocated. docs/limits.md lists them."""

OBSERVATIONS = 10_000_000
FEWEST_OBSERVATIONS = 10
#: Of a field that is simulated, or whose exact likelihood is computed, from a dense matrix.
SITES = 5_000
#: Of a built-in field, and of its predictions.
FIELD_SITES = 2_000_000
#: Of arc from their middle, for anisotropic sites on the sphere.
ANISOTROPIC_DEGREES = 30
#: Of a max-stable model, whose simulations cost the square of the stations.
STATIONS, YEARS, FEWEST_YEARS = 1_000, 5_000, 5
#: Of one simulated max-stable field.
SIMULATED_SITES = 2_500
#: Stations times years.
MAXIMA = 1_000_000
COVARIATES = 200
#: Of an `Additive` model: rows, those times its coefficients, and the values of all its terms.
ROWS, DESIGN_VALUES, LATENT_VALUES = 2_000_000, 50_000_000, 500_000
#: In a term's precision, and in the factor of the whole.
PRECISION_ENTRIES, FACTOR_ENTRIES = 20_000_000, 50_000_000
#: Terms; a season's steps; sites of a field; and separate sets of areas that touch.
TERMS, PERIOD, TERM_SITES, CONNECTED_PARTS = 20, 1_000, 20_000, 100
#: Free parameters, less any coefficients that a solver carries.
SAMPLED_PARAMETERS = 50
#: Earlier returns in a mean equation, and terms of each kind in `ARFIMA`.
RETURN_LAGS, SHORT_MEMORY_TERMS = 10, 4
#: Of an `ARFIMA` series with such terms.
SHORT_MEMORY_LENGTH = 200_000
PARAMETERS = 40
COMPONENTS = 200
LAG = 10_000
LAGS = 2_000
TUPLE_SIZE = 21
#: Site entries in all the tuples of one component, where they are listed one by one.
TUPLE_ENTRIES = 40_000_000
#: Gaps times length, for the exact likelihood of long memory.
GAP_ENTRIES = 50_000_000
#: In a cross-validation: folds of several rows, and refits.
FOLDS = 1_000
#: There, for `ARFIMA`: the gaps and a fold's rows, times the length.
HELD_ENTRIES = 10_000_000
#: Of a backtest, in steps.
HORIZON = 1_000
ESS = 1_000_000
PARTICLES = 200_000
LATENT_DRAWS = 100_000
THREADS = 1_024
#: Single precision holds every whole number up to this one.
COUNT = 2**24
#: Results in a checkpoint, which is held in memory; past this the fit goes on without it.
CHECKPOINT_BYTES = 2**30
#: Values in an array of simulated data sets, paths or predictions.
RESULT_VALUES = 200_000_000
#: Columns of a `Simulator`'s summaries.
SUMMARIES = 200
#: `LatentGaussian` data is not rescaled, so single precision bounds its size.
USER_SCALE = 1e15
