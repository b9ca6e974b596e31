//! A process whose `latent` values were drawn elsewhere.

use super::path::{Path, Sampler, Start, whole};
use crate::{Result, ensure};

pub(super) struct Given;

impl Sampler for Given {
    fn start(&self, from: Start) -> Result<Path> {
        let values = from.point.process.vector("latent")?;
        ensure(values.len() == from.sites, "one value for each site")?;
        Ok(whole(values))
    }
}
