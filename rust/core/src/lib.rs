//! The numerics of mcsabc, with no Python.
//!
//! Kernels work on [`LANES`] data sets (or parameter values) at once, one to a vector lane. No lane
//! reads another, so a result never depends on its neighbours in a batch or on the thread count.

#[macro_use]
pub mod lanes;

pub mod batch;
pub mod bootstrap;
pub mod cells;
pub mod design;
pub mod law;
pub mod likelihoods;
mod math;
pub mod mixture;
mod observe;
pub mod process;
pub mod random;
pub mod simulator;
mod spectral;
pub mod statistics;
pub mod tabulated;
mod update;

pub use lanes::{Block, LANES, Level};

/// A description of a kernel whose parts do not fit together.
#[derive(Debug, thiserror::Error)]
#[error("inconsistent kernel description: {0}")]
pub struct Error(&'static str);

pub type Result<T> = std::result::Result<T, Error>;

fn ensure(holds: bool, what: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error(what)) }
}
