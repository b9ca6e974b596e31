//! The signal plus normal noise.

use super::density::{Density, Stretch};
use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Result};

pub(crate) struct Gaussian {
    variance: Block,
    constant: Block,
}

impl Gaussian {
    pub fn new(parameters: Lanes) -> Result<Self> {
        let constant = parameters.map("variance", |variance| -0.5 * variance.max(1e-30).ln())?;
        Ok(Self { variance: parameters.scalar("variance")?, constant })
    }
}

impl Density for Gaussian {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, _: V<I>) -> Site<I> {
        let scale = self.variance.load::<I>().recip();
        Site { origin: y, constant: self.constant.load(), scale, ..Site::zero() }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        let (d, zero) = (x - site.origin, V::splat(0.0));
        let first = -d * site.scale;
        let value = (first * d).mul_add(0.5, site.constant);
        Expansion { value, first, second: -site.scale, third: zero, fourth: zero }
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        dispatch!(streams.level, I => {
            let sd = self.variance.load::<I>().max(0.0).sqrt();
            for (value, &shock) in stretch.values.iter_mut().zip(stretch.shocks) {
                *value = sd.mul_add(shock, *value).block();
            }
        })
    }

    fn uses_shocks(&self) -> bool {
        self.variance != Block::ZERO
    }

    #[inline(always)]
    fn noise(&self) -> Option<Block> {
        Some(self.variance)
    }
}
