//! Any stationary series, given its `autocovariance` at each lag of the embedding.

use super::circulant::Circulant;
use super::path::{Path, Sampler, Start};
use crate::{Result, ensure};

pub(super) struct Stationary(pub Circulant);

impl Sampler for Stationary {
    fn start(&self, from: Start) -> Result<Path> {
        let given = from.point.process.rows("autocovariance")?;
        ensure(given(0).len() == self.0.lags() + 1, "an autocovariance for each lag")?;
        self.0.simulate(from, |lane, out| {
            out.iter_mut().zip(given(lane)).for_each(|(value, &given)| *value = given)
        })
    }
}
