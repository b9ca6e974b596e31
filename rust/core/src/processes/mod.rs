//! Latent Gaussian processes of mean zero.

pub(crate) mod autoregressive;
mod circulant;
mod exchangeable;
mod field;
mod given;
mod long_memory;
mod path;
mod stationary;

pub use circulant::Circulant;
pub(crate) use path::{Sampler, Start};

use crate::{Error, Result};

pub struct Process(pub(crate) Box<dyn Sampler>);

impl Process {
    /// `name` is that of the process's file, and `reach` is how many sites can be correlated.
    pub fn new(name: &str, reach: usize) -> Result<Self> {
        Ok(Self(match name {
            "autoregressive" => Box::new(autoregressive::Autoregressive),
            "exchangeable" => Box::new(exchangeable::Exchangeable { size: reach }),
            "field" => Box::new(field::Field),
            "given" => Box::new(given::Given),
            "long_memory" => Box::new(long_memory::LongMemory(Circulant::new(reach))),
            "stationary" => Box::new(stationary::Stationary(Circulant::new(reach))),
            _ => return Err(Error::Unknown(name.into())),
        }))
    }
}
