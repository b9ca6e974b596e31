//! Log-likelihoods of the observed data at many parameter values, up to a constant.

mod conditional;
mod grid;
mod independent;
mod mixture;
mod nodes;
mod observed;
mod particle;
mod paths;
mod predictions;
mod smoother;
mod tuples;

pub use independent::Independent;
pub use observed::Observed;
pub use tuples::ObservedTuples;
