//! The numerics of mcsabc, with no Python.
//!
//! Kernels work on [`LANES`] data sets (or parameter values) at once, one to a vector lane. No lane
//! reads another, so a result never depends on its neighbours in a batch or on the thread count.

#[macro_use]
pub mod lanes;

pub mod batch;
pub mod bootstrap;
pub mod cells;
pub mod columns;
pub mod density_tables;
pub mod design;
mod expansion;
pub mod extremes;
mod laws;
pub mod likelihoods;
mod math;
pub mod mixture;
pub mod parameters;
pub mod processes;
mod quadrature;
pub mod random;
pub mod recursion;
pub mod resampling;
pub mod simulator;
pub mod statistics;
mod update;
pub mod vecchia;

pub use lanes::{Block, LANES, Level};

/// A description of a kernel whose parts do not fit together.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("inconsistent kernel description: {0}")]
    Inconsistent(&'static str),
    #[error("the kernel needs the parameter {0}")]
    Missing(&'static str),
    #[error("no law or process is called {0}")]
    Unknown(String),
}

pub type Result<T> = std::result::Result<T, Error>;

fn ensure(holds: bool, what: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Inconsistent(what)) }
}
