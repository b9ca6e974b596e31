//! Max-stable processes on the Gumbel scale. Within one data set, lanes run over sites or years.
//!
//! A pair's dependence is its semivariogram `g`. With infinite `freedom` the process is Brown and
//! Resnick's; otherwise it is the extremal-t with correlation `exp(-g)`.

mod density;
mod fields;
mod tables;

pub use density::{Tail, log_densities, log_likelihood};
pub use fields::simulate;
pub use tables::PairTables;
